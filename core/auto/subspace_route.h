// The route for cubes: it filters a few principal components of each part in place of its bands.
//
// What the components miss of a pixel is its residual. Both pixels' squared residuals are added to
// their squared distance, and a pixel keeps as much of its residual as its own weight is of all.

#ifndef CORE_AUTO_SUBSPACE_ROUTE_H_
#define CORE_AUTO_SUBSPACE_ROUTE_H_

#include "core/auto/route.h"

namespace hdfilter::internal {

extern const RouteKind kSubspaceRoute;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_SUBSPACE_ROUTE_H_
