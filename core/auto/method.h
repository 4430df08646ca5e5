// The method "auto": each tile takes the cheapest route that reaches the target.

#ifndef CORE_AUTO_METHOD_H_
#define CORE_AUTO_METHOD_H_

#include "core/plan/spec.h"
#include "core/tiles/job.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

Cost AutoCost(const Spec& spec, const Options& options);
void RunAuto(const Job& job, Report& report);

// If not, the result is exact whatever the samples are.
bool MayApproximate(const Spec& spec, const Options& options);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_METHOD_H_
