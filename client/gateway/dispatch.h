// Takes each request through the checks, to its route, and into the log.

#ifndef HDFILTER_CLIENT_GATEWAY_DISPATCH_H_
#define HDFILTER_CLIENT_GATEWAY_DISPATCH_H_

#include <memory>
#include <vector>

#include "client/gateway/http/server.h"
#include "client/gateway/routes.h"

namespace hdfilter::gateway {

// All three arguments must outlive the result.
std::unique_ptr<Exchange> Dispatch(Gateway& gateway, const std::vector<Route>& routes,
                                   const Request& request);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_DISPATCH_H_
