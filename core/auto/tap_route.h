// The route for small windows: it sums a thin window with rough weights.

#ifndef CORE_AUTO_TAP_ROUTE_H_
#define CORE_AUTO_TAP_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kTapRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TAP_ROUTE_H_
