// The route that follows the definition.

#ifndef CORE_AUTO_EXACT_ROUTE_H_
#define CORE_AUTO_EXACT_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kExactRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_EXACT_ROUTE_H_
