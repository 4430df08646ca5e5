// The sizes with which Denoise works. They follow from the tensor's shape and channels.

#ifndef CORE_DENOISE_MODEL_SIZES_H_
#define CORE_DENOISE_MODEL_SIZES_H_

#include "core/base/geometry.h"

namespace hdfilter::internal {

// Along an axis that is too short for a patch, each size is 1 and each radius 0.
struct Sizes {
  Vec3 shape{};
  // The DCT's size, and the largest that the Wiener pass uses.
  Vec3 patch{};
  Vec3 wide_patch{};
  // Between the pixels of the coarse pass's patches, or 1 if there is no such pass.
  int64_t coarse_spacing = 1;
  // The noise that shrinkage is set for, where the true noise is 1.
  float noise = 1;
  // The bilateral filter's window.
  Vec3 radius{};
  double sigma_space = 0;
  // That of the pilot's non-local means along y and x, or 0 if there are none.
  int64_t alike_radius = 0;
  // The radius over which what the subspace misses is pooled.
  Vec3 pool{};
  // That of the boxes in which a map of the noise is measured.
  Vec3 map_radius{};
  // The tile, if memory allows.
  Vec3 tile{};

  // Whether the tensor is flat, has few channels, and is large enough for the wide patches.
  bool is_picture() const { return alike_radius > 0; }

  // Holes are filled this far from valid pixels, so that each of those lies in a full patch.
  Vec3 fill() const { return {patch[kZ] / 2, patch[kY] / 2, patch[kX] / 2}; }

  // `radius` along each axis that is filtered.
  Vec3 Along(int64_t radius) const {
    return {patch[kZ] > 1 ? radius : 0, patch[kY] > 1 ? radius : 0, patch[kX] > 1 ? radius : 0};
  }
};

// Whether the noise is `white` changes the window, which is otherwise larger, and nothing else.
Sizes ChooseSizes(const Vec3& shape, int64_t channels, bool white = false);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_SIZES_H_
