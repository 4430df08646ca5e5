#ifndef CORE_DENOISE_STAGES_PROJECTION_H_
#define CORE_DENOISE_STAGES_PROJECTION_H_

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/denoise/model/model.h"
#include "core/io/source.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Moves rows of pixels between a group's channels, in the units of `source`, and its components,
// whose noise is 1. Widths are multiples of kLanes. Thread-safe.
class Projection {
 public:
  Projection(const Source& source, const DenoiseModel& model, const Subspace& subspace);

  const Range& planes() const { return planes_; }
  int64_t dims() const { return dims_; }
  // The dimensions with noise that the subspace leaves out.
  int64_t missed_dims() const { return std::max<int64_t>(noisy_channels_ - dims_, 0); }
  // The variance of that noise at the lowest frequency.
  float coarse_variance() const { return coarse_variance_; }
  bool has_noise(int64_t channel) const { return has_noise_[channel]; }

  void ToComponents(Rows<const float> channels, int64_t width, Rows<float> components) const;
  void ToChannels(Rows<const float> components, int64_t width, Rows<float> channels) const;

 private:
  Range planes_;
  int64_t dims_;
  int64_t noisy_channels_ = 0;
  float coarse_variance_ = 1;
  std::vector<bool> has_noise_;
  std::vector<float> analysis_;
  std::vector<float> synthesis_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_PROJECTION_H_
