// What "auto" decides from a request alone, before it sees a sample.

#ifndef CORE_AUTO_PLAN_H_
#define CORE_AUTO_PLAN_H_

#include <optional>

#include "core/auto/grids.h"
#include "core/plan/spec.h"
#include "core/tiles/job.h"

namespace hdfilter::internal {

struct AutoPlan {
  // The approximate routes that may pay.
  std::optional<LowRankPlan> low_rank{};
  bool thin = false;
  bool pairs = false;
  bool patches = false;
  bool subspace = false;
  bool cells = false;
  Vec3 tile{};
  // A guess: how many landmarks and repairs the tiles need depends on their samples.
  Cost cost{};
};

// Nothing if the request is so small that it is best left to the method "exact".
std::optional<AutoPlan> MakeAutoPlan(const Spec& spec, const Options& options);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PLAN_H_
