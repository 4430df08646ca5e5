// The route for wide windows: it sums cells in place of pixels, for a few landmarks of each patch.

#ifndef CORE_AUTO_CELL_ROUTE_H_
#define CORE_AUTO_CELL_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kCellRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELL_ROUTE_H_
