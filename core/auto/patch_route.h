// The route for NLM on whole patches: running sums, whose cost hardly grows with the patch.

#ifndef CORE_AUTO_PATCH_ROUTE_H_
#define CORE_AUTO_PATCH_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kPatchRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PATCH_ROUTE_H_
