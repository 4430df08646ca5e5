// The operation Denoise. Requests must be valid.

#ifndef CORE_DENOISE_DENOISE_H_
#define CORE_DENOISE_DENOISE_H_

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

absl::StatusOr<Report> RunDenoise(const Call& call);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_DENOISE_H_
