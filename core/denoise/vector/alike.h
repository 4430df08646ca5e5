// Non-local means of a pilot estimate. Shrinkage sees one patch at a time, so this is the only pass
// that gains from a pattern being repeated.

#ifndef CORE_DENOISE_VECTOR_ALIKE_H_
#define CORE_DENOISE_VECTOR_ALIKE_H_

#include "core/base/monitor.h"
#include "core/base/planes.h"

namespace hdfilter::internal {

struct AlikeTask {
  // It reaches radius + 1 pixels past the box. Above and below the image, 4 rows are enough.
  Layout layout{};
  // Is kFarAway at holes and outside the image.
  const float* plane = nullptr;
  Box box{};
  // Of the disc in which neighbours are sought.
  int64_t radius = 0;
  // A neighbour's weight is 2^(-sharpness x the mean squared difference of two patches of 3 x 3).
  float sharpness = 1;
  // If set, each pixel's differences are divided by its entry in this plane first.
  const float* scale = nullptr;
};

// Adds `factor` times each pixel's weighted mean to `sums`, whose layout is Layout::Padded(box).
void AddAlikeMeans(const AlikeTask& task, float factor, float* sums, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_VECTOR_ALIKE_H_
