#include "core/auto/plan.h"

#include <algorithm>
#include <cmath>

#include "core/base/tiling.h"
#include "core/exact/exact.h"
#include "core/exact/method.h"
#include "core/low_rank/cost.h"

namespace hdfilter::internal {
namespace {

// Beyond this float32 rounding in the low-rank route could miss the target.
constexpr double kHighestTargetDb = 85;
// The GridError of steps of about one sigma. Coarser grids meet low targets too, but leave ripples.
constexpr double kCoarsestGrid = 0.035;
// Finer grids are chosen where the noise of dithering would matter.
constexpr double kFinestDitheredGrid = 0.01;
// About a millisecond.
constexpr double kTrivialWork = 1e8;
constexpr int64_t kMaxLandmarks = 256;
constexpr double kCacheBytes = 1.5e6;
constexpr double kBytesPerThread = 80 << 20;

// In budgets. The rest is a margin for the check's own noise.
constexpr double kAccepted = 0.65;
// The check takes this share of a tile's cost, and at least these samples: in the whole image, for
// the report's sake, and in each tile. A volume's error sits in a smaller share of its pixels.
constexpr double kCheckShare = 0.03;
constexpr int64_t kImageSamples = 400;
constexpr int64_t kVolumeSamples = 1200;
constexpr int64_t kTileSamples = 6;

// Rough weights alone leave photographs above 72 dB.
constexpr double kHighestRoughTargetDb = 65;
// Their price over that of the true ones. These gave the least total time beside the low-rank
// route.
constexpr double kRoughRows = 0.7;
constexpr double kRoughPixel = 0.45;
// Larger windows have next to no taps that are light enough to skip.
constexpr double kMostSortedTaps = 2500;
// The work of exact rows that share their weights, over that of rows that do not.
constexpr double kSharedWork = 0.8;

// Skips the lightest taps, as far as their sum is small beside two things: the window's, which
// keeps the mean error 10 dB within the budget, and a pixel's own weight, which is all that a rare
// colour has.
Rough SkipLightTaps(const Window& window, double budget) {
  const auto taps = [&](int axis) { return 2.0 * window[axis].radius() + 1; };
  if (taps(kZ) * taps(kY) * taps(kX) > kMostSortedTaps) return {};
  std::vector<float> logs;
  for (const float z : window[kZ].log_weights()) {
    for (const float y : window[kY].log_weights()) {
      for (const float x : window[kX].log_weights()) logs.push_back(z + y + x);
    }
  }
  std::ranges::sort(logs);
  const double total = window[kZ].total() * window[kY].total() * window[kX].total();
  double spare = std::min(std::min(6 * std::sqrt(budget), 0.02) * total, 0.6);
  auto lightest = logs.begin();
  while ((spare -= std::exp2(*lightest)) > 0) ++lightest;
  // Taps of equal weight stay or go together, whatever the rounding.
  const float least = *lightest - 1e-3F;
  const auto kept = static_cast<float>(logs.end() - std::ranges::lower_bound(logs, least));
  return {least, kept / static_cast<float>(logs.size())};
}

}  // namespace

TilePrices::TilePrices(const Spec& spec, const Vec3& size, const Steps& steps,
                       std::optional<Rough> rough)
    : pixels_(static_cast<double>(Volume(size))) {
  const Window& window = spec.window;
  const auto lanes = static_cast<double>(size[kZ] * size[kY] * RoundUp(size[kX], kLanes));
  rows_ = lanes * ExactPixelWork(spec);
  if (rough) {
    rows_ *= kRoughRows * rough->kept;
  } else if (SharesWeights(window, spec.value_planes, size)) {
    rows_ *= kSharedWork;
  }
  // A lone pixel's vectors run along its window and share no loads, which hurts most once the
  // window has outgrown the second-level cache.
  const double taps = static_cast<double>(window[kZ].MaxSources(1) * window[kY].MaxSources(1)) *
                      static_cast<double>(RoundUp(window[kX].MaxSources(1), kLanes));
  const bool cached = taps * spec.stored_planes * sizeof(float) < kCacheBytes;
  const double slowdown = (IsPlain(spec) ? 1.15 : 1.5) * (cached ? 1 : 1.8);
  const double sums = slowdown * taps * TapWork(spec);
  sample_ = sums + 2000;
  repair_ = sums * (rough ? kRoughPixel : 1) + 2000;

  const double one = LowRankWork(spec, size, steps, 1);
  quadratic_ = LowRankWork(spec, size, steps, 2) / 2 - one;
  // Choosing a landmark costs the same in any tile.
  linear_ = one - quadratic_ + 1500.0 * spec.guide_planes + 25000;
  fixed_ = lanes * (60 + 10.0 * spec.value_planes) + 8 * sample_ + 1e5;
  // Fitting the grid to the window, which all but the outermost tiles share. It matters for a
  // signal, whose tiles are a single row.
  const double sharing = static_cast<double>(Volume(Size(spec.region))) / pixels_ / 3;
  fixed_ += 600.0 * CountNodes(size[kX], steps[kX], kX) * window[kX].MaxSources(size[kX]) /
            std::max(sharing, 1.0);
}

double AutoPlan::Accepted(int64_t pixels) const {
  return kAccepted * budget * static_cast<double>(pixels);
}

int64_t AutoPlan::Samples(double work, const TilePrices& prices) const {
  return std::max<int64_t>(least_samples, kCheckShare * work / prices.sample());
}

AutoPlan MakeAutoPlan(const Spec& spec, double target_psnr_db) {
  AutoPlan plan = {.budget = std::pow(10, -target_psnr_db / 10)};
  const bool gaussian = spec.kernel == RangeKernel::kGaussian;
  for (double tolerance = kCoarsestGrid; plan.grids.empty() || plan.grids.back().error > 0;
       tolerance /= 2) {
    Grid grid = {.steps = ChooseSteps(spec.window, tolerance)};
    for (const int axis : {kZ, kY, kX}) {
      grid.error = std::max(grid.error, GridError(spec.window[axis], grid.steps[axis]));
    }
    grid.dithered = spec.self_guided && gaussian && grid.error > kFinestDitheredGrid;
    plan.grids.push_back(grid);
  }
  const Steps& coarsest = plan.grids[0].steps;
  plan.tile = LowRankTile(spec, coarsest, 32);
  plan.max_landmarks = kMaxLandmarks;
  const auto bytes = [&](const Steps& steps, int64_t landmarks) {
    return LowRankBytes(spec, plan.tile, steps, landmarks);
  };
  // A window can be so large that its block alone is over the budget.
  const double allowed = std::max(kBytesPerThread, 2 * bytes(coarsest, 32));
  while (plan.grids.size() > 1 && bytes(plan.grids.back().steps, 32) > allowed)
    plan.grids.pop_back();
  const size_t finest_usual = std::min<size_t>(2, plan.grids.size() - 1);
  while (bytes(plan.grids[finest_usual].steps, plan.max_landmarks) > allowed)
    plan.max_landmarks -= 16;
  while (bytes(plan.grids.back().steps, plan.max_landmarks) > allowed) plan.grids.pop_back();

  if (IsPlain(spec) && gaussian && target_psnr_db <= kHighestRoughTargetDb) {
    plan.rough = SkipLightTaps(spec.window, plan.budget);
  }
  if (target_psnr_db > kHighestTargetDb) plan.max_landmarks = 0;
  if (ExactCost(spec, {}).work <= kTrivialWork) return plan;

  // The fewest landmarks that a tile with any detail needs.
  const int64_t fewest = std::min<int64_t>(4 + 2 * spec.guide_planes, 16);
  const TilePrices prices(spec, plan.tile, coarsest, plan.rough);
  const bool may_pay = plan.max_landmarks > 0 && prices.LowRank(fewest) < 0.7 * prices.direct();
  // Where the window dwarfs the image, the tiles turn to single pixels, which need no more than
  // the low-rank route loads.
  if (may_pay || prices.direct() < prices.rows()) {
    plan.route = Route::kLowRank;
  } else if (plan.rough) {
    plan.route = Route::kDirect;
    plan.tile = ExactTile(spec);
  }
  const int64_t samples = Size(spec.region)[kZ] > 1 ? kVolumeSamples : kImageSamples;
  plan.least_samples = std::max(kTileSamples, samples / Tiling(spec.region, plan.tile).count());
  return plan;
}

}  // namespace hdfilter::internal
