// What is learnt by filtering a sample of the input again: how far a result is from the clean
// image, and which sigma_range brings it nearest. It stands around the methods, and calls them as a
// user would. Requests must be valid.

#ifndef CORE_ASSESS_ASSESS_H_
#define CORE_ASSESS_ASSESS_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/tiles/job.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

// Sets the assessment of the call's `report`, or warns that there can be none.
absl::Status Assess(const Call& call, Report& report);

struct Choice {
  std::vector<double> sigma_range{};
  // Empty if there is nothing to say.
  std::string warning{};
};

absl::StatusOr<Choice> ChooseSigmaRange(const Call& call);

// The options of a Bilateral or Nlm, with this in place of auto_sigma_range.
Options WithSigmaRange(Options options, const std::vector<double>& sigma_range);

// Of those of the two that the options ask for. All its memory counts as shared.
Cost AssessingCost(const Inputs& inputs, const Options& options, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_ASSESS_ASSESS_H_
