#ifndef CORE_DENOISE_DESCRIBE_H_
#define CORE_DENOISE_DESCRIBE_H_

#include "core/denoise/model/stripes.h"
#include "core/denoise/stages/treatment.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

// What Denoise found, in numbers and in words, and how it treats that.
Parameters Describe(const Treatment& treatment, const Vec3& halo, const Stripes& stripes);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_DESCRIBE_H_
