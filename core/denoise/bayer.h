// Denoise for a raw mosaic: its four phases become the channels of an image of half the size.
// Requests must be valid.

#ifndef CORE_DENOISE_BAYER_H_
#define CORE_DENOISE_BAYER_H_

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

Cost BayerCost(const Inputs& inputs, const Options& options, int threads);
absl::StatusOr<Report> RunBayer(const Call& call);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_BAYER_H_
