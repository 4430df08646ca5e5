#ifndef CORE_DENOISE_DESCRIBE_H_
#define CORE_DENOISE_DESCRIBE_H_

#include "core/denoise/model.h"
#include "core/denoise/settings.h"
#include "core/denoise/stripes.h"
#include "core/io/source.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

// Fills in what Denoise found, in numbers and in words. `source` is in units of the noise to
// remove.
void Describe(const DenoiseModel& model, const Stripes& stripes, const DenoiseSettings& settings,
              const Source& source, Parameters& parameters);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_DESCRIBE_H_
