// Removes noise from a plane, by shrinking the DCT of every patch that fits in it and
// averaging the patches that overlap.

#ifndef CORE_DENOISE_VECTOR_SHRINK_H_
#define CORE_DENOISE_VECTOR_SHRINK_H_

#include <vector>

#include "core/base/monitor.h"
#include "core/base/planes.h"

namespace hdfilter::internal {

// The patches of one pass, and the noise in them.
struct Pass {
  // 1, 4, 8 or 16 along each axis, and at most 256 pixels in all.
  Vec3 patch{};
  // The distance between a patch's pixels.
  int64_t spacing = 1;
  // The deviation that the gains are set for, at each frequency in C order.
  std::vector<float> noise{};
  // How many of the highest frequencies along x keep their earlier estimate, or else stay as they
  // are. That saves their share of the time. It needs a patch of one slice.
  int64_t skipped = 0;

  // How far a patch's last pixel is from its first.
  int64_t reach(int axis) const { return (patch[axis] - 1) * spacing; }
};

// All planes share `layout`, whose rows end in at least kLanes floats of padding.
struct Shrinkage {
  Layout layout{};
  const Pass& pass;
  // The pixels to estimate.
  Box box{};
  // 1 at the first pixel of each patch that may be used, and 0 elsewhere, padding included.
  const float* usable = nullptr;
  // If set, what the noise of each patch is multiplied by, at its first pixel. It is above 0.
  const float* scale = nullptr;
  const float* noisy = nullptr;
  // An earlier estimate, which gives each coefficient its Wiener gain. Without one, coefficients
  // are kept if they stand out from the noise.
  const float* earlier = nullptr;
  // Is overwritten everywhere. A pixel of `box` that is in no usable patch gets its earlier
  // estimate, or else its noisy value.
  float* estimate = nullptr;
};

struct ShrinkScratch {
  // After a pass, it is above 0 at the pixels that lay in a usable patch.
  Planes weights{};
  Planes strips{};
};

void Shrink(const Shrinkage& task, ShrinkScratch& scratch, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_VECTOR_SHRINK_H_
