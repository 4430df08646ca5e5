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
  // The largest that the Wiener pass uses.
  Vec3 wide_patch{};
  // Between the pixels of the coarse pass's patches, or 1 if there is no such pass.
  int64_t coarse_spacing = 1;
  // The noise that shrinkage is set for, where the true noise is 1.
  float noise = 1;
  // The window's radius.
  Vec3 radius{};
  // The radius over which what the subspace misses is pooled.
  Vec3 pool{};
  Vec3 tile{};

  // Holes are filled this far from valid pixels, so that each of those lies in a full patch.
  Vec3 fill() const { return {patch[kZ] / 2, patch[kY] / 2, patch[kX] / 2}; }

  // The radius of the tent filter that leads to the coarse pass and back.
  Vec3 tent() const;

  // How far from a tile the passes read, with the `coarse` one or without.
  Vec3 Reach(bool coarse) const;
};

DenoiseSettings MakeDenoiseSettings(const TensorInfo& input, const Options& options);

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_SETTINGS_H_
