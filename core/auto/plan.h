// What "auto" decides from a request alone, before it sees a sample.

#ifndef CORE_AUTO_PLAN_H_
#define CORE_AUTO_PLAN_H_

#include <optional>
#include <span>
#include <vector>

#include "core/auto/route.h"

namespace hdfilter::internal {

struct AutoPlan {
  // Those that may pay. The exact route is the last.
  struct Entry {
    const RouteKind* kind = nullptr;
    Offer offer{};
  };
  std::vector<Entry> routes{};
  Vec3 tile{};
  Vec3 part{};
  // See Offer::unfolds.
  bool unfolds = false;
  // A guess, since the work depends on the samples.
  Cost cost{};
};

// Every kind of route. The exact one is the last.
std::span<const RouteKind* const> AllRoutes();

// Nothing if the request is so small that it is best left to the method "exact".
std::optional<AutoPlan> MakeAutoPlan(const Spec& spec, const Options& options);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PLAN_H_
