// The inner loops of the low-rank engine. Counts of pixels are rounded up to whole vectors.

#ifndef CORE_KERNELS_LOW_RANK_H_
#define CORE_KERNELS_LOW_RANK_H_

#include <cstdint>
#include <span>

#include "core/kernels/matrix.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

// Points in the guide's space: a row for each, in the units of Block::guide.
struct Landmarks {
  Rows<const float> points{};
  int64_t count = 0;
};

// The landmarks that GatherCell takes at once.
inline constexpr int kLandmarkGroup = 4;

// Writes to row k of `out` the range kernel between landmark k and `pixels` pixels from `first`.
// The relative error is below 3e-7.
void EvaluateKernel(RangeKernel kernel, std::span<const float* const> guide, int64_t first,
                    int64_t pixels, const Landmarks& landmarks, Rows<float> out);

// The rows of a block that lie between two nodes of the grid.
struct Cell {
  // From EvaluateKernel, for up to kLandmarkGroup landmarks.
  Rows<const float> kernels{};
  int64_t landmarks = 0;
  // The rows start at `first` in each plane of `values`, and at 0 in `kernels`.
  std::span<const float* const> values{};
  int64_t first = 0;
  int64_t row_stride = 0;
  // A multiple of kLanes.
  int64_t width = 0;
  // For each row, the weight of the second node.
  std::span<const float> upper{};
};

// Sums the kernel, and its product with each value, down the cell's rows. Row k of `nodes` has
// landmark k's C + 1 sums for the first node one after another, and then those for the second.
// The first node's are added to, and the second's are added to if `continued`, else overwritten.
void GatherCell(const Cell& cell, bool continued, Rows<float> nodes);

// A row of a tile, between two rows of nodes.
struct RowBetween {
  Rows<const float> features{};
  int64_t count = 0;
  // Row k * (C + 1) + i has sum i of feature k.
  Rows<const float> lower{};
  Rows<const float> upper{};
  float upper_weight = 0;
  // The row starts at `first` in each plane of `values`.
  std::span<const float* const> values{};
  int64_t first = 0;
  int64_t width = 0;
};

// Writes the C + 1 sums of each pixel, as kernels/taps.h defines them.
void SumFeatures(const RowBetween& row, Rows<float> sums);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_LOW_RANK_H_
