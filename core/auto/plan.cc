#include "core/auto/plan.h"

#include <algorithm>
#include <limits>

#include "core/auto/cell_route.h"
#include "core/auto/cost_model.h"
#include "core/auto/low_rank_route.h"
#include "core/auto/subspace_route.h"
#include "core/auto/thin_route.h"
#include "core/base/tiling.h"
#include "core/exact/far_pixels.h"
#include "core/exact/method.h"
#include "core/low_rank/cost.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
// About a millisecond.
constexpr double kTrivialWork = 1e8;
// Beyond this float32 rounding in the approximate routes could miss the target.
constexpr double kHighestTargetDb = 85;
// For the estimate of the work: what a detailed tile of a photograph takes.
constexpr int64_t kUsualLandmarks = 48;
constexpr double kUsualRepairs = 0.01;
// What is kept of each tile for the audit.
constexpr double kBytesPerTile = 128;
// Fewer bands are hardly more than the components that they would need.
constexpr int64_t kFewestBands = 10;
// Pairs across a tile's edge serve only one pixel, so the routes with pairs want large tiles. They
// shrink until their planes have about this size, since memory that is new to a call is slow.
constexpr Vec3 kPairImageTile = {1, 128, 256};
constexpr Vec3 kPairVolumeTile = {16, 48, 128};
constexpr double kPairTileBytes = 16 << 20;
// A smaller tile of a cube holds fewer materials, and so needs fewer components.
constexpr Vec3 kCubeTile = {1, 64, 128};
// Such a route is not worth more memory than this.
constexpr double kMostPairBytes = 96 << 20;

bool IsCube(const Spec& spec) { return spec.self_guided && spec.value_planes >= kFewestBands; }
Box FirstTile(const Spec& spec, const Vec3& size) { return Tiling(spec.region, size)[0]; }
double CountTiles(const Spec& spec, const Vec3& size) {
  return static_cast<double>(Tiling(spec.region, size).count());
}

// What the routes of a plan that sum taps or pairs cost for a tile.
struct Sums {
  // The price of the cheapest that serves any samples, and that of the subspace at best.
  double sure = kInfinity;
  double hoped = kInfinity;
  double bytes = 0;
};

// Allows each of those routes that beats the direct ones on tiles of this size.
Sums ChooseSums(const Spec& spec, const Options& options, const Vec3& size, AutoPlan& plan) {
  Sums sums = {.sure = RowsPrice(spec, size)};
  if (!spec.upsamples()) {
    sums.sure = std::min(
        sums.sure, PixelPrice(spec, FirstTile(spec, size)) * static_cast<double>(Volume(size)));
  }
  const bool fits = spec.kernel == RangeKernel::kGaussian && !spec.weighted &&
                    options.target_psnr_db <= kHighestTargetDb;
  const auto allow = [&](double price, int64_t planes, double& best) {
    const double bytes = PairBytes(spec, size, planes);
    if (!fits || price >= sums.sure || bytes > kMostPairBytes) return false;
    best = price;
    sums.bytes += bytes;
    return true;
  };
  const int64_t channels = spec.value_planes;
  plan.thin =
      allow(UsualThinPrice(spec, options.target_psnr_db, size).value_or(kInfinity), 0, sums.sure);
  plan.patches = spec.patch_pixels() > 1 && spec.guide_planes == spec.patch_samples &&
                 spec.pca_dims == 0 &&
                 allow(PatchesPrice(spec, size),
                       spec.patch_samples / spec.patch_pixels() + 2 * channels + 4, sums.sure);
  plan.pairs = allow(PairsPrice(spec, size, spec.guide_planes, channels),
                     spec.guide_planes * 3 / 2 + 2 * channels + 3, sums.sure);
  plan.subspace = IsCube(spec) && allow(LeastSubspacePrice(spec, size),
                                        2 * std::min(channels, kMostComponents) + 4, sums.hoped);
  if (plan.subspace) sums.bytes += SubspaceBytes(channels);
  return sums;
}

Vec3 PairTile(const Spec& spec) {
  const Vec3 flat = IsCube(spec) ? kCubeTile : kPairImageTile;
  return FitTile(
      spec, Size(spec.region)[kZ] > 1 ? kPairVolumeTile : flat,
      [&](const Vec3& tile) { return TileBytes(spec, tile); }, kPairTileBytes);
}

// The plan whose routes all sum taps or pairs.
AutoPlan PlanSums(const Spec& spec, const Options& options, double& hoped_work) {
  AutoPlan plan = {.tile = PairTile(spec)};
  Sums sums = ChooseSums(spec, options, plan.tile, plan);
  // A weighted block's halo is dear to load, and may hold few givers.
  if (!plan.patches && !plan.pairs && !plan.subspace && !spec.weighted) {
    plan.tile = ExactTile(spec);
    sums = ChooseSums(spec, options, plan.tile, plan);
  }
  const double tiles = CountTiles(spec, plan.tile);
  const auto pixels = static_cast<double>(Volume(Size(spec.region)));
  plan.cost = {.work = sums.sure * tiles + 2 * LoadWork(spec) * pixels,
               .bytes_per_thread = sums.bytes};
  hoped_work = std::min(sums.sure, sums.hoped) * tiles;
  return plan;
}

// Changes `plan` to the tiles of the routes for wide windows, if one of them may beat `work`.
void PlanWideWindows(const Spec& spec, const Options& options, double work, AutoPlan& plan) {
  LowRankPlan low_rank;
  if (spec.upsamples()) {
    low_rank.tile = CellTile(spec);
  } else {
    low_rank = MakeLowRankPlan(spec);
  }
  const Vec3 size = low_rank.tile;
  const double tiles = CountTiles(spec, size);
  const double cells = UsualCellsPrice(spec, size).value_or(kInfinity);
  const double least = spec.upsamples() ? kInfinity : LeastLowRankPrice(spec, low_rank, size);
  if (std::min(cells, least) * tiles >= work) return;

  plan.tile = size;
  const Sums sums = ChooseSums(spec, options, size, plan);
  plan.cells = cells < sums.sure;
  plan.cost = {.work = std::min(sums.sure, cells) * tiles,
               .bytes_per_thread = sums.bytes + (plan.cells ? CellBytes(spec) : 0)};
  if (least >= sums.sure) return;
  const double usual = LowRankPrice(spec, size, low_rank.grids[0].steps)(kUsualLandmarks) +
                       kUsualRepairs * sums.sure;
  plan.cost.work = std::min(plan.cost.work, usual * tiles);
  plan.cost.bytes_per_thread +=
      LowRankBytes(spec, size, low_rank.grids.back().steps, low_rank.max_landmarks) -
      TileBytes(spec, size) + ChooserBytes(spec, low_rank.max_landmarks);
  plan.cost.shared_bytes = BlurCache::kMostBorderBytes;
  for (const Grid& grid : low_rank.grids)
    plan.cost.shared_bytes += KeptBlurBytes(spec, size, grid.steps);
  plan.low_rank = std::move(low_rank);
}

}  // namespace

std::optional<AutoPlan> MakeAutoPlan(const Spec& spec, const Options& options) {
  const Cost exact = ExactCost(spec, options);
  if (exact.work <= kTrivialWork) return std::nullopt;
  double work = 0;
  AutoPlan plan = PlanSums(spec, options, work);
  if (options.target_psnr_db <= kHighestTargetDb) PlanWideWindows(spec, options, work, plan);

  // The direct routes may each take the exact method's tiles in turn. The risks and the exposure
  // are no larger than the changes and the block of one channel.
  const double tile = TileBytes(spec, plan.tile);
  plan.cost.bytes_per_thread +=
      tile + tile / spec.value_planes + FarPixelBytes(spec, plan.tile) + exact.bytes_per_thread;
  plan.cost.shared_bytes += kBytesPerTile * CountTiles(spec, plan.tile);
  return plan;
}

}  // namespace hdfilter::internal
