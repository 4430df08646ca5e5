// What the low-rank engine costs, and the tiles that suit it.

#ifndef CORE_LOW_RANK_COST_H_
#define CORE_LOW_RANK_COST_H_

#include <cstdint>

#include "core/low_rank/axis_blur.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// The memory of an engine, its block and its changes, on a tile of the given size.
double LowRankBytes(const Spec& spec, const Vec3& tile, const Steps& steps, int64_t landmarks);

// The memory that a BlurCache keeps for tiles of this size and one grid, beside those at borders.
double KeptBlurBytes(const Spec& spec, const Vec3& tile, const Steps& steps);

// The operations of LowRankEngine::Filter on such a tile, for each landmark.
struct LowRankCounts {
  // The kernels of the sources, and their sums on the grid.
  double gather = 0;
  // The window's matrices along each axis, and the way back to pixels.
  double blur = 0;
  // The kernels of the tile's own pixels, and their sums.
  double evaluate = 0;
  // For each pair of landmarks: the triangular products on the grid and at each pixel.
  double mix = 0;
};

LowRankCounts CountLowRank(const Spec& spec, const Vec3& tile, const Steps& steps);

// Their sum, in the units of ExactPixelWork.
double LowRankWork(const Spec& spec, const Vec3& tile, const Steps& steps, int64_t landmarks);

// A tile large enough that its halo is a fixed share of the work, whatever the window.
Vec3 LowRankTile(const Spec& spec, const Steps& steps, int64_t landmarks);

}  // namespace hdfilter::internal

#endif  // CORE_LOW_RANK_COST_H_
