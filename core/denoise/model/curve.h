// Makes noise that depends on the brightness the same at every brightness, and undoes that.

#ifndef CORE_DENOISE_MODEL_CURVE_H_
#define CORE_DENOISE_MODEL_CURVE_H_

#include <span>

#include "core/denoise/model/model.h"

namespace hdfilter::internal {

// For Poisson noise this is the generalised Anscombe transform, a square root, and for speckle the
// logarithm. Each is scaled to pass through the pivot with a slope of 1, so that the noise keeps
// the channel's units. Near its zero, where it would grow too steep, it goes on as a straight line.
// Rician noise is even enough as it is, and only its bias is removed on the way back.
class Curve {
 public:
  // Works on samples that are measured from `centre` in steps of `unit`.
  Curve(const ChannelModel& channel, double centre, double unit);

  // Whether Apply changes anything.
  bool bends() const { return law_ == NoiseModel::kPoisson || law_ == NoiseModel::kSpeckle; }

  void Apply(std::span<float> samples) const;

  // Turns means of curved samples into the signal that would cause them. That is more than the
  // inverse of Apply, because the mean of a curve is not the curve of the mean. `scale` has the
  // noise at each, over the channel's.
  void Restore(std::span<float> means, const float* scale) const;

  // The noise where the signal is `level`, over the channel's.
  float NoiseAt(float level) const;

  // See ChannelModel.
  bool sparse() const { return sparse_; }

 private:
  NoiseModel law_;
  float pivot_;
  // From the zero to the pivot.
  float span_;
  float noise_;
  float lift_;
  bool sparse_;
  // What one photon adds.
  float gain_ = 0;
  // Where the straight line begins, as a share of the span, and its slope.
  float knee_ = 1;
  float slope_ = 1;
};

// The signal, squared, whose magnitude with Rician noise of deviation 1 has the mean `mean`. It is
// negative for a mean below that of air.
float RicianSignalSquared(float mean);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_CURVE_H_
