// How a scene's samples are scaled to float32, and against what its errors are measured.

#ifndef CORE_GUIDE_SCALES_H_
#define CORE_GUIDE_SCALES_H_

#include <vector>

#include "core/io/source.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// Block::guide holds the guide in units of sigma_range, times this.
double GuideScale(RangeKernel kernel);

// Reads a tensor in which likeness is measured, whether or not it is the input too.
Source GuideSource(const TensorView& tensor, ChannelScan scan, const std::vector<double>& sigmas,
                   const Spec& spec);

// Reads an input that has a separate guide. If it is for filling, it has the same centres in every
// frame, since a filled pixel has no value of its own for its result to be relative to.
Source ValueSource(const TensorView& tensor, ChannelScan scan, double working_peak,
                   const Spec& spec, bool for_filling = false);

// The peak, or less where values that take no part in each other's averages inflate it: a sky at
// 1e10 must not widen the tolerance for the scene below it. `sigmas` is empty unless the input is
// its own guide.
double WorkingPeak(const TensorInfo& input, const ChannelScan& scan, double peak,
                   const std::vector<double>& sigmas);

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_SCALES_H_
