// A pixel's risk is a guess at its squared error, in units of the working peak. It is 0 for
// padding, and for pixels that are exact or receive nothing.
//
// Below, |.|^2 sums over the channels, each times its `channel_weights`.

#ifndef CORE_KERNELS_RISK_H_
#define CORE_KERNELS_RISK_H_

#include <array>
#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

inline constexpr float kMinRisk = 1e-20F;
inline constexpr float kMaxRisk = 1e20F;

// Rows of pixels, from `first` in a block. Their changes and risks have rows `row_stride` apart.
struct RatedRows {
  const Block* block = nullptr;
  int64_t first = 0;
  int64_t width = 0;
  int64_t rows = 0;
  std::span<const float> channel_weights{};
  Rows<float> changes{};
  float* risks = nullptr;
  int64_t row_stride = 0;
};

// With t the total of a pixel's weights, risk = by_change |change|^2 + noise / t, where
// noise = noise_by_change |change|^2 + least_noise.
struct TapRisk {
  float by_change = 0;
  float noise_by_change = 0;
  float least_noise = 0;
};

// Turns the sums of kernels/taps.h into changes and risks. The risks hold the totals at first.
void FinishTapSums(const RatedRows& rows, const TapRisk& risk);

// Writes risk = scale |change|^2.
void RateChanges(const RatedRows& rows, float scale);

// The squared relative error of a pixel's weights. With r its residual and d its density, it is
// even[i] + r by_residual[i], over d^i and summed over i.
struct Misweight {
  std::array<float, 3> even{};
  std::array<float, 3> by_residual{};
};

// risk = min(variance + |result - mean|^2, limit) by_spread + |change|^2 by_change. A pixel's
// density is its total over `mean_gives`.
struct CellRisk {
  std::span<const float> mean{};
  float mean_gives = 1;
  float variance = 0;
  float limit = 0;
  Misweight by_spread{};
  Misweight by_change{};
  // If not, the values that pixels start from mean nothing, and the spread stands in for the
  // change.
  bool has_changes = true;
  float worst = 0;
};

// Writes changes and risks from the C + 1 sums of weight, and of weight x value. Those and the
// residuals have rows of `rows.width`, padded to kLanes. Returns the number of risks above
// the worst.
int64_t FinishCellSums(const RatedRows& rows, Rows<const float> sums, const float* residuals,
                       const CellRisk& risk);

// How the risks that are not 0 fall around a threshold.
struct Census {
  float sum_below = 0;
  int32_t below = 0;  // Or equal.
  int32_t above = 0;
};

// Here and below, `count` is a multiple of kLanes.
Census TakeCensus(const float* risks, int64_t count, float threshold);

// Writes kLanes sums, each of every kLanes-th risk. Those that are not 0 count `extra` more.
void SumColumns(const float* risks, int64_t count, float extra, float* sums);

// Writes the index of each value above `threshold`, and returns their number. `indices` has room
// for kLanes more.
int64_t ListAbove(const float* values, int64_t count, float threshold, int32_t* indices);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_RISK_H_
