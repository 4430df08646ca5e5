// The guide of an upsampled input's own pixels.

#ifndef CORE_GUIDE_INTERPOLATE_H_
#define CORE_GUIDE_INTERPOLATE_H_

#include <functional>

#include "core/base/block.h"
#include "core/kernels/matrix.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// Loads the guide of a box of the output's pixels.
using GuideLoader = std::function<void(const Box&, Block&)>;

// Writes to `out` the guide at the centre of each coarse pixel of `layout`, interpolated linearly
// between the valid pixels around it. If there are none, its first plane gets kFarAway.
void InterpolateGuide(const Window& window, const GuideLoader& load, const Layout& layout,
                      Rows<float> out);

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_INTERPOLATE_H_
