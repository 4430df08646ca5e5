// The sizes with which Denoise works. They follow from the tensor's info alone.

#ifndef CORE_DENOISE_SETTINGS_H_
#define CORE_DENOISE_SETTINGS_H_

#include "core/plan/spec.h"
#include "core/tiles/job.h"

namespace hdfilter::internal {

struct DenoiseSettings {
  // The last pass: its shape, region and window. The parameters' halo is that of all passes.
  Spec spec{};
  // The DCT's size. It is 1 along an axis that is too short.
  Vec3 patch{};
  // Shrinkage::noise, where the true noise is 1.
  float noise = 1;
  // The window's radius.
  Vec3 radius{};
  Vec3 tile{};

  // Holes are filled this far from valid pixels, so that each of those lies in a full patch.
  Vec3 fill() const { return {patch[kZ] / 2, patch[kY] / 2, patch[kX] / 2}; }

  // How far from a tile the last pass and `shrinkages` passes before it read.
  Vec3 Reach(int shrinkages) const;
  Vec3 halo() const;
};

DenoiseSettings MakeDenoiseSettings(const TensorInfo& input, const Options& options);

// The last pass's sigma_range for a guide of `dims` components, in units of the noise.
double DenoiseSigmaRange(int64_t dims);

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_SETTINGS_H_
