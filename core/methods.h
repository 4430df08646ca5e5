// The table of methods: for each, what it costs and how it runs. Requests must be valid.

#ifndef CORE_METHODS_H_
#define CORE_METHODS_H_

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

struct MethodEntry {
  // Whether a request with these options is this method's.
  bool (*serves)(const Options& options);
  // Reads only the tensors' `info`.
  Cost (*cost)(const Inputs& inputs, const Options& options, int threads);
  // Leaves the report's operation, shape, channels and timing to the caller.
  absl::StatusOr<Report> (*run)(const Call& call);
};

const MethodEntry& FindMethod(const Options& options);

}  // namespace hdfilter::internal

#endif  // CORE_METHODS_H_
