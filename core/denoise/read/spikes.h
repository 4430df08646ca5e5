// Hot pixels and impulses: samples far outside the range of their neighbours.

#ifndef CORE_DENOISE_READ_SPIKES_H_
#define CORE_DENOISE_READ_SPIKES_H_

#include "core/base/planes.h"

namespace hdfilter::internal {

// How far a sample's neighbours are in an image of `shape`. They are the 8 around it along the last
// two axes that have any, or the 6 nearest in a signal.
Vec3 SpikeReach(const Vec3& shape);

// Replaces each spike in `box` by the median of its valid neighbours within `layout`.
void ReplaceSpikes(const Layout& layout, const Box& box, const Vec3& reach, float noise,
                   const float* holes, float* samples);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_READ_SPIKES_H_
