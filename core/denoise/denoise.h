// The operation Denoise. Requests must be valid.
//
//   estimate/  learns a model of the noise from a sample of the image
//   stages/    takes each tile from its samples to its changes, with that model
//   model/     what the first hands to the second
//   read/      how both read the image
//   vector/    the loops that only Denoise needs

#ifndef CORE_DENOISE_DENOISE_H_
#define CORE_DENOISE_DENOISE_H_

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads);
absl::StatusOr<Report> RunDenoise(const Call& call);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_DENOISE_H_
