// The route for guides of many dimensions: it takes their distances from dot products.

#ifndef CORE_AUTO_PAIR_ROUTE_H_
#define CORE_AUTO_PAIR_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kPairRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PAIR_ROUTE_H_
