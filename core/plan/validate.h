#ifndef CORE_PLAN_VALIDATE_H_
#define CORE_PLAN_VALIDATE_H_

#include "absl/status/status.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

// Whether the operation has auto_sigma_range set.
bool ChoosesSigmaRange(const Options& options);

// Checks all of a request but its bytes.
absl::Status ValidateRequest(const Inputs& inputs, const Options& options);

// Checks that each tensor has the bytes that its info calls for.
absl::Status ValidateBytes(const Inputs& inputs);

}  // namespace hdfilter::internal

#endif  // CORE_PLAN_VALIDATE_H_
