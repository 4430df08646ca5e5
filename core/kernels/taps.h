// The sums of the filter's definition, over any list of taps.
//
// For each pixel x they are C + 1 numbers: sum_y weight(x, y), and for each channel
// sum_y weight(x, y) (f(y) - f(x)). In a weighted block each weight is times Block::gives.

#ifndef CORE_KERNELS_TAPS_H_
#define CORE_KERNELS_TAPS_H_

#include <array>
#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// The most channels for which a plain bilateral filter stays in registers.
inline constexpr int kFewChannels = 4;

// More taps in one float32 sum would lose digits.
inline constexpr int64_t kMaxTaps = 4096;

// A window with more is never made into a list.
inline constexpr int64_t kMostListedTaps = 1 << 18;

// Beside a smaller sum of weights, those that underflow could matter. Only a pixel of a weighted
// block can have one.
inline constexpr float kLeastTotal = 0x1p-60F;

struct Tap {
  // From a pixel to its neighbour, in the planes of the block.
  int32_t offset = 0;
  // The base-2 logarithm of the spatial weight.
  float log_weight = 0;
};

// Rows of pixels that share their taps. The vectors run across the pixels.
struct TapRows {
  // Where the first row starts in the block.
  int64_t first = 0;
  int64_t width = 0;
  int64_t rows = 1;
  std::span<const Tap> taps{};
  // Lets each weight be off by up to 4%, which about halves the work.
  bool rough = false;
  // Whether the pixel itself counts as a tap that `taps` does not list.
  bool adds_own = false;
};

// Planes whose rows are `row_stride` apart, and padded to kLanes.
struct TapSums {
  float* totals = nullptr;
  Rows<float> channels{};
  int64_t row_stride = 0;
};

// Writes the sums. It polls `monitor`, however many the taps are.
void SumTaps(const Block& block, const TapRows& rows, const TapSums& sums, Monitor& monitor);

// Turns the C + 1 sums of a row into changes, which are 0 where `receivers` is kFarAway.
void DivideSums(Rows<const float> sums, int64_t channels, const float* receivers, int64_t width,
                Rows<float> changes);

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
};

// Adds to the sums of the one pixel at `centre`. The vectors run across taps, so those are followed
// by kNoWeight up to a multiple of kLanes. `scratch` has room for (C + 1) * kLanes floats.
void AddPixelSums(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                  double* sums);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_TAPS_H_
