// What all methods for the operations Bilateral and Nlm share. Requests must be valid.

#ifndef CORE_KERNEL_FILTER_H_
#define CORE_KERNEL_FILTER_H_

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

// The parts that are a method's own.
using KernelCost = Cost (*)(const Spec&, const Options&);
using KernelRun = void (*)(const Job&, Report&);

Cost KernelFilterCost(KernelCost method, const Inputs& inputs, const Options& options, int threads);
absl::StatusOr<Report> RunKernelFilter(KernelRun method, const Call& call);

}  // namespace hdfilter::internal

#endif  // CORE_KERNEL_FILTER_H_
