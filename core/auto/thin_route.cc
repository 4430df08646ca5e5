#include "core/auto/thin_route.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/auto/cost_model.h"
#include "core/auto/risk_model.h"
#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// With more, the low-rank route is far cheaper, and float32 sums would lose digits.
constexpr double kMostTaps = 1 << 15;
// The RMS error that a window is thinned to, over the RMS change and the square root of the budget.
// At 50 dB that is half of what passes the check.
constexpr double kErrorOverChange = 27;
// A large sigma_range makes changes so large that the budget is the stricter bound. This limit, in
// square roots of the budget over Contrast::limit, keeps busy tiles of photographs within it.
constexpr double kLimitByContrast = 12.5;
// No tap gets more weight than the pixel itself.
constexpr double kHighestLimit = 1;
// A second attempt aims this many times below the squared error that passes.
constexpr double kRetryMargin = 3;
// A few milliseconds of pixels x taps, between two polls. Threads share the parts of a larger tile.
constexpr int64_t kPartTaps = 1 << 23;

double UsualLimit(const Window& window, double target_psnr_db) {
  return std::min(kErrorOverChange * std::sqrt(Budget(target_psnr_db)) / Roughness(window),
                  kHighestLimit);
}

double Limit(const Tile& tile) {
  return std::min(UsualLimit(tile.job.scene.spec().window, tile.job.options.target_psnr_db),
                  kLimitByContrast * std::sqrt(tile.target.budget() / tile.contrast.limit()));
}

// The taps of the row at `start`, without those that a clipped border takes from it.
std::vector<RoughTap> PlaceTaps(const Tile& tile, std::span<const ThinTap> taps,
                                const Vec3& start) {
  const Spec& spec = tile.job.scene.spec();
  const Layout& layout = tile.block.layout;
  std::vector<RoughTap> placed;
  placed.reserve(taps.size());
  for (const auto& [shift, log_weight] : taps) {
    if (spec.Clips({start[kZ] + shift[kZ], start[kY] + shift[kY], 0})) continue;
    placed.push_back({static_cast<int32_t>(shift[kZ] * layout.slice_stride +
                                           shift[kY] * layout.row_stride + shift[kX]),
                      log_weight});
  }
  return placed;
}

void FilterPart(Tile& tile, std::span<const ThinTap> taps, const Box& part) {
  const Spec& spec = tile.job.scene.spec();
  const bool clipped = spec.border == Border::kClip && (spec.window[kZ].MeetsBorder(part[kZ]) ||
                                                        spec.window[kY].MeetsBorder(part[kY]));
  Planes& changes = tile.changes->planes;
  std::vector<RoughTap> placed;
  tile.job.monitor.Poll();
  ForEachRow(part, [&](const Vec3& start) {
    if (clipped || placed.empty()) placed = PlaceTaps(tile, taps, start);
    FilterRoughly(tile.block, tile.block.layout.Offset(start), part[kX].size(), placed,
                  {changes[0] + tile.layout().Offset(start), changes.stride()});
  });
}

}  // namespace

bool AllowsRoughSums(const Spec& spec, double target_psnr_db) {
  return IsPlain(spec) && !spec.weighted && spec.kernel == RangeKernel::kGaussian &&
         AllowsRoughWeights(target_psnr_db);
}

std::optional<double> UsualThinPrice(const Spec& spec, double target_psnr_db, const Vec3& size) {
  const Window& window = spec.window;
  if (!AllowsRoughSums(spec, target_psnr_db) || CountTaps(window) > kMostTaps) return {};
  return ThinPrice(spec, size, CountThinTaps(window, UsualLimit(window, target_psnr_db)));
}

Box ThinRoute::Needs(const Tile& tile) const {
  return Grown(tile.box(), Radii(tile.job.scene.spec().window));
}

double ThinRoute::Price(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  return ThinPrice(spec, Size(tile.box()), CountThinTaps(spec.window, Limit(tile)));
}

std::optional<Outcome> ThinRoute::Run(Tile& tile, const Attempt& attempt) {
  if (attempt.failures > 1) return std::nullopt;
  const Spec& spec = tile.job.scene.spec();
  const Vec3 size = Size(tile.box());
  const double limit =
      Limit(tile) / (attempt.failures == 0 ? 1 : std::sqrt(kRetryMargin * attempt.excess));
  const double price = ThinPrice(spec, size, CountThinTaps(spec.window, limit));
  if (price > attempt.rival_price) return std::nullopt;
  tile.job.monitor.Spend(price);
  tile.Survey();
  if (std::exchange(limit_, limit) != limit) taps_ = ThinWindow(spec.window, limit);

  const int64_t rows = DivideUp(kPartTaps, size[kX] * (std::ssize(taps_) + 1));
  const Tiling parts(tile.box(), {DivideUp(rows, size[kY]), rows, size[kX]});
  ParallelFor(parts.count(), [&](int64_t index, int /*worker*/) {
    const FlushSubnormals flush;
    FilterPart(tile, taps_, parts[index]);
  });
  RiskConstants constants;
  constants.rough += static_cast<float>(std::pow(limit * Roughness(spec.window), 2));
  SetRoughRisks(tile, constants);
  tile.clock->Lap("filter");
  return Outcome{.work = price, .tally = {.direct_pixels = tile.valid}};
}

}  // namespace hdfilter::internal
