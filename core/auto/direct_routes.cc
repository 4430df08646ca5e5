#include "core/auto/direct_routes.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/auto/cost_model.h"
#include "core/auto/risk_model.h"
#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// Rough weights alone leave photographs above 72 dB.
constexpr double kHighestRoughTargetDb = 65;
// Larger windows have next to no taps that are light enough to skip.
constexpr double kMostSortedTaps = 2500;
// The taps that are skipped weigh at most these shares of the window: one that keeps the mean error
// of photographs 10 dB within the budget, per unit of its square root, and a fixed one.
constexpr double kSkippedPerBudget = 6;
constexpr double kMostSkipped = 0.02;
// And at most this much of a pixel's own weight, which is all that a rare colour has.
constexpr double kMostSkippedOfOwn = 0.6;
// Taps of equal weight stay or go together, whatever the rounding of their logarithms.
constexpr float kLogRounding = 1e-3F;

// A tile that was cut for a wide window may be one of very few. From this many of the exact
// method's tiles on, it is shared among the threads as that method would share it.
constexpr int64_t kFewestParts = 4;

// Calls `filter(exact, changes)` on the tile, or on parts of it in parallel.
template <class Filter>
void InParts(Tile& tile, const Filter& filter) {
  const Spec& spec = tile.job.scene.spec();
  const Vec3 part = ExactTile(spec);
  if (Volume(Size(tile.box())) < kFewestParts * Volume(part)) {
    return filter(tile.exact, *tile.changes);
  }
  const Tiling parts(tile.box(), part);
  ParallelFor(parts.count(), [&](int64_t index, int /*worker*/) {
    const FlushSubnormals flush;
    ExactFilter exact(spec.window, tile.job.monitor);
    Changes changes;
    changes.Reset(parts[index], tile.block.channels());
    filter(exact, changes);
    ForEachRow(parts[index], [&](const Vec3& row) {
      for (int64_t c = 0; c < tile.block.channels(); ++c) {
        std::copy_n(changes.planes[c] + changes.layout.Offset(row), parts[index][kX].size(),
                    tile.changes->planes[c] + tile.layout().Offset(row));
      }
    });
  });
}

}  // namespace

Box RowsRoute::Needs(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  return spec.weighted ? Sources(spec.window, tile.box()) : tile.exact.TileSources(tile.box());
}

double RowsRoute::Price(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  if (!spec.weighted || !tile.loaded) return RowsPrice(spec, Size(tile.box()), rough_);
  return GiversPrice(spec, CountSquares(tile.block, tile.box()), tile.block.givers().giving.share);
}

std::optional<Outcome> RowsRoute::Run(Tile& tile, const Attempt& attempt) {
  if (attempt.failures > 0) return std::nullopt;
  const double price = Price(tile);
  tile.job.monitor.Spend(price);
  if (rough_) tile.Survey();
  InParts(tile, [&](ExactFilter& exact, Changes& changes) {
    exact.FilterTile(tile.block, changes, rough_);
  });
  if (rough_) SetRoughRisks(tile);
  tile.clock->Lap("filter");
  return Outcome{.exact = !rough_, .work = price, .tally = {.direct_pixels = tile.valid}};
}

Box PixelsRoute::Needs(const Tile& tile) const {
  // Any route's block covers the sources.
  return tile.loaded ? tile.block.layout.box : Sources(tile.job.scene.spec().window, tile.box());
}

double PixelsRoute::Price(const Tile& tile) const {
  return PixelPrice(tile.job.scene.spec(), tile.box()) * static_cast<double>(tile.valid);
}

std::optional<Outcome> PixelsRoute::Run(Tile& tile, const Attempt& /*attempt*/) {
  tile.job.monitor.Spend(Price(tile));
  const Block& block = tile.block;
  InParts(tile, [&](ExactFilter& exact, Changes& changes) {
    const Box& box = changes.layout.box;
    changes.planes.Fill(0);
    ForEachRow(box, [&](Vec3 pixel) {
      for (; pixel[kX] < box[kX].end; ++pixel[kX]) {
        if (block.Receives(block.layout.Offset(pixel))) exact.Repair(block, pixel, changes);
      }
    });
  });
  tile.clock->Lap("filter");
  return Outcome{.exact = true, .tally = {.direct_pixels = tile.valid}};
}

bool AllowsRoughWeights(double target_psnr_db) { return target_psnr_db <= kHighestRoughTargetDb; }

std::optional<Rough> ChooseShortCuts(const Spec& spec, double target_psnr_db) {
  if (!IsPlain(spec) || spec.kernel != RangeKernel::kGaussian ||
      !AllowsRoughWeights(target_psnr_db)) {
    return std::nullopt;
  }
  const Window& window = spec.window;
  const auto taps = [&](int axis) { return 2.0 * window[axis].radius() + 1; };
  if (taps(kZ) * taps(kY) * taps(kX) > kMostSortedTaps) return Rough{};
  std::vector<float> logs;
  for (const float z : window[kZ].log_weights()) {
    for (const float y : window[kY].log_weights()) {
      for (const float x : window[kX].log_weights()) logs.push_back(z + y + x);
    }
  }
  std::ranges::sort(logs);
  const double total = window[kZ].total() * window[kY].total() * window[kX].total();
  const double share =
      std::min(kSkippedPerBudget * std::sqrt(Budget(target_psnr_db)), kMostSkipped);
  double spare = std::min(share * total, kMostSkippedOfOwn);
  auto lightest = logs.begin();
  while ((spare -= std::exp2(*lightest)) > 0) ++lightest;
  const float least = *lightest - kLogRounding;
  const auto kept = static_cast<float>(logs.end() - std::ranges::lower_bound(logs, least));
  return Rough{least, kept / static_cast<float>(logs.size())};
}

}  // namespace hdfilter::internal
