#include "core/auto/plan.h"

#include <algorithm>

#include "core/auto/cost_model.h"
#include "core/auto/direct_routes.h"
#include "core/auto/low_rank_route.h"
#include "core/base/tiling.h"
#include "core/exact/far_pixels.h"
#include "core/exact/method.h"
#include "core/low_rank/cost.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// About a millisecond.
constexpr double kTrivialWork = 1e8;
// Beyond this float32 rounding in the low-rank route could miss the target.
constexpr double kHighestLowRankTargetDb = 85;
// For the estimate of the work: what a detailed tile of a photograph takes.
constexpr int64_t kUsualLandmarks = 48;
constexpr double kUsualRepairs = 0.01;
// What is kept of each tile for the audit.
constexpr double kBytesPerTile = 128;

Box FirstTile(const Spec& spec, const Vec3& size) { return Tiling(spec.region, size)[0]; }

}  // namespace

std::optional<AutoPlan> MakeAutoPlan(const Spec& spec, const Options& options) {
  AutoPlan plan = {.tile = ExactTile(spec), .cost = ExactCost(spec, options)};
  if (plan.cost.work <= kTrivialWork) return std::nullopt;
  plan.rough = ChooseShortCuts(spec, options.target_psnr_db);

  const LowRankPlan low_rank = MakeLowRankPlan(spec);
  const Vec3& size = low_rank.tile;
  const double rows = RowsPrice(spec, size, plan.rough);
  const double pixels = PixelPrice(spec, FirstTile(spec, size)) * static_cast<double>(Volume(size));
  const double direct = std::min(rows, pixels);
  const bool may_pay = options.target_psnr_db <= kHighestLowRankTargetDb && !spec.upsamples() &&
                       LeastLowRankPrice(spec, low_rank, size) < direct;
  if (may_pay) {
    plan.low_rank = low_rank;
    plan.tile = size;
    const double usual =
        LowRankPrice(spec, size, low_rank.grids[0].steps)(kUsualLandmarks) + kUsualRepairs * direct;
    plan.cost = {
        .work = std::min(usual, direct) * static_cast<double>(Tiling(spec.region, size).count()),
        .bytes_per_thread =
            LowRankBytes(spec, size, low_rank.grids.back().steps, low_rank.max_landmarks) +
            ChooserBytes(spec, low_rank.max_landmarks) + FarPixelBytes(spec, size) +
            plan.cost.bytes_per_thread,
        .shared_bytes = BlurCache::kMostBorderBytes};
    for (const Grid& grid : low_rank.grids) {
      plan.cost.shared_bytes += KeptBlurBytes(spec, size, grid.steps);
    }
  } else if (!plan.rough && rows <= pixels && !spec.weighted && !options.fill) {
    return std::nullopt;
  }
  // The risks and the exposure, which are no larger than the changes and the block of one channel.
  plan.cost.bytes_per_thread += TileBytes(spec, plan.tile) / spec.value_planes;
  plan.cost.shared_bytes +=
      kBytesPerTile * static_cast<double>(Tiling(spec.region, plan.tile).count());
  return plan;
}

}  // namespace hdfilter::internal
