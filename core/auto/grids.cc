#include "core/auto/grids.h"

#include <algorithm>

#include "core/low_rank/cost.h"

namespace hdfilter::internal {
namespace {

// The GridError of steps of about one sigma. Coarser grids meet low targets too, but leave ripples.
constexpr double kCoarsestGrid = 0.035;
// Finer grids are chosen where the noise of dithering would matter.
constexpr double kFinestDitheredGrid = 0.01;
// Tiles are sized for this many landmarks, about what a photograph takes.
constexpr int64_t kSizingLandmarks = 32;
// Beyond this the cost of mixing, which grows as the square, makes repairs cheaper.
constexpr int64_t kMaxLandmarks = 256;
// Two threads and the rest of a call stay within 256 MiB.
constexpr double kBytesPerThread = 80 << 20;
// If memory is short, landmarks give way to the grids up to this one, and finer grids to landmarks.
constexpr size_t kFinestUsualGrid = 2;

// Each has half the error of the one before, down to the pixels themselves.
std::vector<Grid> ListGrids(const Spec& spec) {
  std::vector<Grid> grids;
  for (double tolerance = kCoarsestGrid; grids.empty() || grids.back().error > 0; tolerance /= 2) {
    Grid grid = {.steps = ChooseSteps(spec.window, tolerance)};
    for (const int axis : {kZ, kY, kX}) {
      grid.error = std::max(grid.error, GridError(spec.window[axis], grid.steps[axis]));
    }
    grid.dithered = spec.self_guided && spec.kernel == RangeKernel::kGaussian &&
                    grid.error > kFinestDitheredGrid;
    grids.push_back(grid);
  }
  return grids;
}

}  // namespace

LowRankPlan MakeLowRankPlan(const Spec& spec) {
  LowRankPlan plan = {.grids = ListGrids(spec), .max_landmarks = kMaxLandmarks};
  std::vector<Grid>& grids = plan.grids;
  plan.tile = LowRankTile(spec, grids[0].steps, kSizingLandmarks);
  const auto bytes = [&](const Grid& grid, int64_t landmarks) {
    return LowRankBytes(spec, plan.tile, grid.steps, landmarks);
  };
  // A window can be so large that its block alone is over the budget.
  const double allowed = std::max(kBytesPerThread, 2 * bytes(grids[0], kSizingLandmarks));
  while (grids.size() > 1 && bytes(grids.back(), kSizingLandmarks) > allowed) grids.pop_back();
  const Grid& usual = grids[std::min(kFinestUsualGrid, grids.size() - 1)];
  while (bytes(usual, plan.max_landmarks) > allowed) plan.max_landmarks -= kLanes;
  while (bytes(grids.back(), plan.max_landmarks) > allowed) grids.pop_back();
  return plan;
}

}  // namespace hdfilter::internal
