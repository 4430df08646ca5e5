// The sizes with which Denoise works. They follow from the tensor's info, and from the kind of its
// noise.

#ifndef CORE_DENOISE_SETTINGS_H_
#define CORE_DENOISE_SETTINGS_H_

#include "core/denoise/model.h"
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
  // That of the pilot's non-local means along y and x, or 0 if there are none.
  int64_t alike_radius = 0;
  // The radius over which what the subspace misses is pooled.
  Vec3 pool{};
  Vec3 tile{};

  // Holes are filled this far from valid pixels, so that each of those lies in a full patch.
  Vec3 fill() const { return {patch[kZ] / 2, patch[kY] / 2, patch[kX] / 2}; }

  // The radius of the tent filter that leads to the coarse pass and back.
  Vec3 tent() const;

  // How far from a tile the pilot is read.
  Vec3 PilotReach() const;

  // How far from a tile the passes read, with the `coarse` one or without.
  Vec3 Reach(bool coarse) const;
};

// A `model` changes the windows and the tiles, but not the patches. Without one, the settings are
// those that cost most.
DenoiseSettings MakeDenoiseSettings(const TensorInfo& input, const Options& options,
                                    const DenoiseModel* model = nullptr);

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_SETTINGS_H_
