#ifndef CORE_DENOISE_FINISH_H_
#define CORE_DENOISE_FINISH_H_

#include <array>
#include <span>

#include "core/denoise/curve.h"
#include "core/denoise/model.h"

namespace hdfilter::internal {

// Turns a channel's denoised samples into changes of its original ones, with the biases of clipping
// and of the curve undone. Thread-safe.
class Finisher {
 public:
  // Samples are measured from the channel's mean in steps of `unit`.
  Finisher(const ChannelModel& channel, double unit);

  // Replaces `results`, which were made from `prepared`, by what must be added to `original`.
  void ToChanges(const float* original, const float* prepared, std::span<float> results) const;

 private:
  Curve curve_;
  // 0 if the channel is copied.
  float noise_;
  // The levels of clipping, before the curve and after it.
  std::array<float, 2> limits_;
  std::array<float, 2> curved_limits_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_FINISH_H_
