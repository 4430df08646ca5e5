// The sums of the filter's definition.
//
// For each pixel x they are C + 1 numbers: sum_y weight(x, y), and for each channel
// sum_y weight(x, y) (f(y) - f(x)). Both functions add to what is there, so that the caller can
// split a large window.

#ifndef CORE_KERNELS_EXACT_H_
#define CORE_KERNELS_EXACT_H_

#include <array>
#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/kernels/matrix.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// The most channels for which a plain bilateral filter stays in registers.
inline constexpr int kFewChannels = 4;

// The most taps, and rows x taps, in one call.
inline constexpr int64_t kMaxTaps = 256;
inline constexpr int64_t kMaxPairs = 4096;

// A row of neighbours, with the base-2 logarithm of its spatial weight for each of two rows of
// pixels.
struct NeighbourRow {
  int64_t offset = 0;
  std::array<float, 2> log_weights{};
};

// A part of a window. For the first pixel, tap t of a row is at first + row.offset + t.
struct WindowPart {
  int64_t first = 0;
  std::span<const NeighbourRow> rows{};
  std::span<const float> log_taps{};
  // Lets a single pixel of a plain filter with the Gaussian kernel take rough weights, which about
  // halves its work. Each is then within 4% of the true one, up to a common factor.
  bool rough = false;
};

// For `width` pixels from each of `centres`, which share the loads of their part. Sum i of
// centre r is row r * (C + 1) + i of `sums`, whose rows are padded to kLanes. The vectors run
// across pixels.
void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums);

// The same for one row of neighbours that is in the tile too, and gets the sums of the two rows in
// return: each weight serves both of its pixels. `log_taps` is the whole window along x, and the
// block has at most kFewChannels.
void AddMutualSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                   const NeighbourRow& row, std::span<const float> log_taps, Rows<float> sums,
                   Rows<float> neighbour_sums, Planes& scratch);

// For the one pixel at `centre`. The vectors run across taps, so those are padded to kLanes with
// kNoWeight. `scratch` has room for (C + 1) * kLanes floats.
void AddPixelSums(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                  double* sums);

struct RoughTap {
  int32_t offset;
  float log_weight;
};

// Writes the changes of `width` pixels from `centre` by rough weights, for a plain filter with the
// Gaussian kernel. `taps` lists all neighbours but the pixel itself.
void FilterRoughly(const Block& block, int64_t centre, int64_t width,
                   std::span<const RoughTap> taps, Rows<float> changes);

// Turns a row of sums into changes: the channels' sums over the weight, or 0 for a hole.
// `first_guide` is the block's first guide plane at the row's first pixel.
void DivideSums(Rows<const float> sums, int64_t channels, const float* first_guide, int64_t width,
                Rows<float> changes);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_EXACT_H_
