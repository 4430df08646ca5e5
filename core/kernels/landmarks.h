// The loops that filter a patch of pixels from cells, by way of landmarks and nodes.
//
// The sums over the cells are made for a few colours, the landmarks, and at a few places, the
// nodes. A pixel's own sums are interpolated between both.

#ifndef CORE_KERNELS_LANDMARKS_H_
#define CORE_KERNELS_LANDMARKS_H_

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "core/kernels/cells.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Writes 1 for each pixel that receives, and 0 for the others and for the padding of each row.
// Returns the number of the first. See Block::receivers.
int64_t StartResiduals(Rows<const float> receivers, int64_t rows, int64_t width, float* residuals);

// Pixels, and a Cholesky factorisation of the kernel between them. With b a pixel's kernels to the
// landmarks and L the factor of those between the landmarks, its features are L^-1 b. Its residual
// is what their squares leave of 1.
struct Factored {
  RangeKernel kernel = RangeKernel::kGaussian;
  Rows<const float> guide{};
  int64_t dims = 0;
  // A multiple of kLanes.
  int64_t pixels = 0;
  Rows<float> features{};
  float* residuals = nullptr;
};

// Writes the features of the landmarks in `added`, and takes their squares from the residuals. A
// row of `landmarks` has one's guide, and then its row of L, with the inverse of the diagonal
// entry.
void AddFeatures(const Factored& pixels, Rows<const float> landmarks, const Range& added);

struct Leftover {
  // Of the residuals, and how many of them exceed the threshold.
  float sum = 0;
  int64_t above = 0;
  // Where residual x luck is largest.
  int64_t next = 0;
};

inline constexpr int64_t kMaxCandidates = 512;

// For a multiple of kLanes, up to kMaxCandidates.
Leftover FindLeftover(const float* residuals, const float* luck, int64_t count, float threshold);

// The window along one axis, from the blocks around a patch to its nodes, and on to its pixels.
struct AxisMap {
  int64_t blocks = 0;
  // For each node and block, the weights of a sum and of its moment. For each node, the blocks
  // whose weights count, both ends of which ascend.
  std::vector<std::array<float, 2>> weights{};
  std::vector<Range> bands{};
  // The pixels from each node to the next. For each pixel, the node before it and the weight of the
  // one after. A patch of one pixel has one node, which is its own next.
  std::vector<Range> spans{};
  std::vector<int32_t> lower{};
  std::vector<float> upper{};
  // For each node, its weight at each pixel.
  Planes tents{};

  int64_t nodes() const { return std::ssize(bands); }
  int64_t Next(int64_t node) const { return std::min(node + 1, nodes() - 1); }
};

using PatchMaps = std::array<const AxisMap*, 3>;

// The cells that reach a patch.
struct NearCells {
  RangeKernel kernel = RangeKernel::kGaussian;
  CellFormat format{};
  bool self_guided = false;
  // Where each record starts in `records`, block by block in C order, and how many come before each
  // block and before the end.
  const float* records = nullptr;
  const int32_t* starts = nullptr;
  const int32_t* before = nullptr;
  // A cell is skipped where the logarithm of its mass times its kernel is below this.
  float least_log = 0;
};

struct GatheringScratch {
  Planes kernels{};
  std::vector<int32_t> kept{};
  std::vector<int32_t> kept_before{};
  std::array<Planes, 3> stages{};
};

// Writes the C + 1 sums of weight, and of weight x value, for up to kLanes colours. `points` has a
// row for each dimension, and `out` for each node and sum. Both have a column for each colour.
void SumAtNodes(const NearCells& cells, const PatchMaps& maps, Rows<const float> points,
                int64_t count, GatheringScratch& scratch, Rows<float> out);

struct InterpolatingScratch {
  Planes slice{};
  Planes rows{};
};

// Writes the C + 1 sums of each pixel, as planes with the layout of the features. `nodes` has a row
// for each node and sum, and a column for each of `count` features.
void Interpolate(const PatchMaps& maps, Rows<const float> nodes, Rows<const float> features,
                 int64_t count, int64_t sums, InterpolatingScratch& scratch, Rows<float> out);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_LANDMARKS_H_
