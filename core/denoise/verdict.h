// Tests what Denoise removed, and warns of what does not look like the noise that it found.

#ifndef CORE_DENOISE_VERDICT_H_
#define CORE_DENOISE_VERDICT_H_

#include "core/denoise/stages/evidence.h"
#include "core/denoise/stages/treatment.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

// Sets the report's `residual`, and adds to its warnings.
void Judge(const Evidence& evidence, const Treatment& treatment, Report& report);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_VERDICT_H_
