// A pixel's risk is a guess at its squared error, in units of the working peak.

#ifndef CORE_KERNELS_RISK_H_
#define CORE_KERNELS_RISK_H_

#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

inline constexpr float kMinRisk = 1e-20F;
inline constexpr float kMaxRisk = 1e20F;

// constant + linear r + square r^2.
struct ResidualRisk {
  float constant = 0;
  float linear = 0;
  float square = 0;

  float operator()(float r) const { return constant + r * (linear + square * r); }
};

// A quadratic in the residual for each power of 1 / density.
struct Misweight {
  ResidualRisk alone{};
  ResidualRisk over_density{};
  ResidualRisk over_squared_density{};

  ResidualRisk At(float density) const {
    const auto sum = [&](float ResidualRisk::*term) {
      return alone.*term + (over_density.*term + over_squared_density.*term / density) / density;
    };
    return {sum(&ResidualRisk::constant), sum(&ResidualRisk::linear), sum(&ResidualRisk::square)};
  }
};

// risk = contrast x misweight, with r the pixel's residual and d its density, the sum of its
// weights:
//
//   spread    = variance + exposure + |value - mean|^2
//   contrast  = 1 / (1 / spread + 1 / contrast_limit) + by_change |change|^2
//   misweight = Misweight::At(d)(r)
//
// |.|^2 sums over the channels with `channel_weights`. In a weighted block d is relative to
// `mean_gives`. A pixel's own value may then count for nothing, so the result stands in for it, and
// its distance from the mean for the change.
struct RiskModel {
  float own_weight = 0;
  float mean_gives = 1;
  std::span<const float> channel_weights{};
  std::span<const float> mean{};
  float variance = 0;
  float contrast_limit = 0;
  float by_change = 0;
  Misweight misweight{};
};

struct ApproximateRow {
  // Orthonormal ones.
  Rows<const float> features{};
  int64_t count = 0;
  Rows<const float> sums{};
  // The row starts at `first` in this block.
  const Block* block = nullptr;
  int64_t first = 0;
  int64_t width = 0;
  // See Contrast::Exposure.
  const float* exposure = nullptr;
};

// Turns the sums of a row into changes and risks. Both are 0 for holes and padding.
void FinishRow(const ApproximateRow& row, const RiskModel& model, Rows<float> changes,
               float* risks);

struct RoughRow {
  Rows<const float> changes{};
  std::span<const float> channel_weights{};
  const float* exposure = nullptr;
  // See Block::receivers.
  const float* receivers = nullptr;
  int64_t width = 0;
};

// Writes scale x (|change|^2 + exposure), or 0 for holes and padding.
void RateRoughRow(const RoughRow& row, float scale, float* risks);

// A pixel's excess is by how much min(|value - mean|^2, most) is above `least`, times what the
// pixel gives over the mean of that.
struct ExcessRule {
  std::span<const float> channel_weights{};
  std::span<const float> mean{};
  float least = 0;
  float most = 0;
};

struct Excess {
  float sum = 0;
  float largest = 0;
};

// Writes the excess of each pixel of `block` to `out`, whose layout is Layout::Padded. It is 0 for
// holes and padding.
Excess FindExcess(const Block& block, const ExcessRule& rule, float* out);

// How the risks that are not 0 fall around a threshold.
struct Census {
  float sum_below = 0;
  int32_t below = 0;  // Or equal.
  int32_t above = 0;
};

// Here and below, `count` is a multiple of kLanes.
Census TakeCensus(const float* risks, int64_t count, float threshold);

// Writes weights x features^2 to `out`, and returns its sum.
float WeighSquares(const float* weights, const float* features, int64_t count, float* out);

// Takes features^2 from `residuals`, and returns the sum of what is left.
float SubtractSquares(const float* features, int64_t count, float* residuals);

struct Needs {
  // Of the squares, which count a pixel little unless it is close to needing repair.
  float total = 0;
  // Where need x residual x luck is largest.
  int32_t neediest = 0;
};

// Writes each candidate's need, min(1, scale x risk(residual)), without the risk's constant.
// `count` is at most 1024.
Needs FindNeeds(const float* residuals, const float* scales, ResidualRisk risk, const float* luck,
                int64_t count, float* needs);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_RISK_H_
