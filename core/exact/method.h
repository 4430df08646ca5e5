// The method "exact".

#ifndef CORE_EXACT_METHOD_H_
#define CORE_EXACT_METHOD_H_

#include "core/plan/spec.h"
#include "core/tiles/job.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

// The operations for one tap and for one pixel, given the loaded block.
double TapWork(const Spec& spec);
double ExactPixelWork(const Spec& spec);

// The same for a pixel of `tile` that is filtered by itself, on average.
double SinglePixelWork(const Spec& spec, const Box& tile);

Vec3 ExactTile(const Spec& spec);
Cost ExactCost(const Spec& spec, const Options& options);
void RunExact(const Job& job, Report& report);

}  // namespace hdfilter::internal

#endif  // CORE_EXACT_METHOD_H_
