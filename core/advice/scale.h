#ifndef CORE_ADVICE_SCALE_H_
#define CORE_ADVICE_SCALE_H_

#include <string>
#include <vector>

#include "core/guide/scene.h"
#include "core/tiles/job.h"

namespace hdfilter::internal {

// What WarnOfScale may take.
Cost ScaleWarningCost(const Spec& spec);

// If sigma_range is so far from the guide's scale that the filter does nothing or only blurs.
void WarnOfScale(const Scene& scene, std::vector<std::string>& warnings);

}  // namespace hdfilter::internal

#endif  // CORE_ADVICE_SCALE_H_
