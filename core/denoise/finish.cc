#include "core/denoise/finish.h"

#include <algorithm>

namespace hdfilter::internal {
namespace {

// Noise that was clipped at 0 has raised the mean to `mean` deviations. Returns by how much, to
// within 0.01: the inverse of t -> t Phi(t) + phi(t), taken from `mean`.
float ClippingBias(float mean) {
  constexpr float kAtZero = 0.399F;
  float fade = std::min(std::max(1 - (mean - kAtZero) * (1 / 3.75F), 0.0F), 1.0F);
  fade *= fade;
  fade *= fade;
  return kAtZero * fade * fade;
}

float Scaled(double value, double unit) {
  return static_cast<float>(std::clamp(value / unit, -1e20, 1e20));
}

}  // namespace

Finisher::Finisher(const ChannelModel& channel, double unit)
    : curve_(channel, channel.mean, unit),
      noise_(HasNoise(channel, unit) ? Scaled(channel.noise, unit) : 0),
      limits_{Scaled(channel.floor - channel.mean, unit),
              Scaled(channel.ceiling - channel.mean, unit)},
      curved_limits_(limits_) {
  curve_.Apply(curved_limits_);
}

void Finisher::ToChanges(const float* original, const float* prepared,
                         std::span<float> results) const {
  // Noise is never larger, but the rounding error beside a huge outlier can be.
  constexpr float kLargestChange = 8;
  const int64_t count = std::ssize(results);
  if (noise_ == 0) {
    for (int64_t x = 0; x < count; ++x) results[x] = prepared[x] - original[x];
    return;
  }
  // Members would be read again after every store.
  const float noise = noise_;
  const float inverse = 1 / noise;
  const auto [low, high] = curved_limits_;
  for (int64_t x = 0; x < count; ++x) {
    const float biased = results[x];
    const float result = biased + noise * (ClippingBias((high - biased) * inverse) -
                                           ClippingBias((biased - low) * inverse));
    results[x] =
        std::min(std::max(result, prepared[x] - kLargestChange), prepared[x] + kLargestChange);
  }
  curve_.Restore(results);
  const auto [floor, ceiling] = limits_;
  for (int64_t x = 0; x < count; ++x) {
    // A sample beyond a level shows that it holds only where the model was learnt.
    const float sample = original[x];
    results[x] =
        std::min(std::max(results[x], std::min(floor, sample)), std::max(ceiling, sample)) - sample;
  }
}

}  // namespace hdfilter::internal
