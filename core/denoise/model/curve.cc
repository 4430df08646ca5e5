#include "core/denoise/model/curve.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace hdfilter::internal {
namespace {

// Anscombe's transform of a count n is 2 sqrt(n + kAnscombe).
constexpr float kAnscombe = 3.0F / 8;
// Speckle's logarithm is straight below this share of the pivot, so that a 0 is no wild outlier.
constexpr float kSpeckleKnee = 0.003F;
// Keeps the sums and squares of later steps finite.
constexpr float kLargest = 1e15F;

// What the algebraic inverse of Anscombe's transform misses of the mean count, where the transform
// has the mean `d`. This is the closed form of Makitalo and Foi. It is 0 at no counts.
float AnscombeBias(float d) {
  constexpr float kRoot = 1.2247449F;  // Of 3 / 2.
  const float inverse = 1 / std::max(d, kRoot);
  return 0.25F + inverse * (kRoot / 4 + inverse * (-11.0F / 8 + inverse * (5 * kRoot / 8)));
}

float Scaled(double value, double unit, double least = -kLargest) {
  return static_cast<float>(std::clamp<double>(value / unit, least, kLargest));
}

}  // namespace

Curve::Curve(const ChannelModel& channel, double centre, double unit)
    : law_(channel.noise > 0 ? channel.law : NoiseModel::kWhite),
      pivot_(Scaled(channel.pivot - centre, unit)),
      span_(Scaled(channel.pivot - channel.zero, unit, 1 / kLargest)),
      noise_(Scaled(channel.noise, unit, 1 / kLargest)),
      lift_(static_cast<float>(channel.lift)),
      sparse_(channel.sparse) {
  if (law_ == NoiseModel::kPoisson) {
    const float spread = std::clamp(noise_ / span_, 1e-6F, 1e3F);
    gain_ = spread * spread * span_;
    knee_ = std::min(kAnscombe * spread * spread, 1.0F);
    slope_ = 1 / std::sqrt(knee_);
  } else if (law_ == NoiseModel::kSpeckle) {
    knee_ = kSpeckleKnee;
    slope_ = 1 / knee_;
  }
}

void Curve::Apply(std::span<float> samples) const {
  if (!bends()) return;
  const float least = (knee_ - 1) * span_;
  for (float& sample : samples) {
    const float above = std::max(sample - pivot_, least);
    const float ratio = std::clamp(1 + above / span_, knee_, kLargest);
    const float curved =
        law_ == NoiseModel::kPoisson ? 2 * above / (1 + std::sqrt(ratio)) : span_ * std::log(ratio);
    sample = std::max(pivot_ + curved + (sample - pivot_ - above) * slope_, -kLargest);
  }
}

void Curve::Restore(std::span<float> means, const float* scale) const {
  if (law_ == NoiseModel::kPoisson) {
    const float least = 2 * span_ * (std::sqrt(knee_) - 1);
    const float at_pivot = 2 * std::sqrt(span_ / gain_);
    for (float& mean : means) {
      const float above = std::max(mean - pivot_, least);
      const float root = std::min(1 + above / (2 * span_), kLargest);
      mean = pivot_ + above * (1 + root) / 2 + (mean - pivot_ - above) / slope_ +
             gain_ * AnscombeBias(root * at_pivot);
    }
  } else if (law_ == NoiseModel::kSpeckle) {
    const float least = std::log(knee_);
    for (float& mean : means) {
      const float logarithm = std::min((mean - pivot_) / span_, std::log(kLargest));
      const float ratio = logarithm > least ? std::exp(logarithm) : knee_ * (1 + logarithm - least);
      mean = pivot_ + span_ * (lift_ * ratio - 1);
    }
  } else if (law_ == NoiseModel::kRician) {
    // Beyond this many deviations the bias is lost in rounding.
    constexpr float kUnbiased = 1e3F;
    // The square root would magnify what is left of the noise in air, so it fades in up to here.
    constexpr float kFaintest = 0.5F;
    const float zero = pivot_ - span_;
    for (float& mean : means) {
      const float noise = noise_ * *scale++;
      const float level = std::max((mean - zero) / noise, 0.0F);
      if (level > kUnbiased) continue;
      const float squared = std::max(RicianSignalSquared(level), 0.0F);
      mean = zero + noise * std::sqrt(squared) * std::min(squared / kFaintest, 1.0F);
    }
  }
}

float Curve::NoiseAt(float level) const {
  const float ratio = 1 + (level - pivot_) / span_;
  if (law_ == NoiseModel::kPoisson) return std::sqrt(std::max(ratio - knee_, 0.0F));
  return law_ == NoiseModel::kSpeckle ? std::max(ratio, 0.0F) : 1;
}

// The squared mean exceeds the squared signal by pi / 2 in air and by 1 in bright tissue. The
// fraction joins the two, with the right slope in air.
float RicianSignalSquared(float mean) {
  constexpr float kInAir = std::numbers::pi_v<float> / 2;
  const float excess = mean * mean - kInAir;
  return excess + (kInAir - 1) * excess / (excess + 2.1F);
}

}  // namespace hdfilter::internal
