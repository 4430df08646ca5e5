// The API's description, from which the page also builds its controls.

#ifndef HDFILTER_CLIENT_GATEWAY_OPENAPI_H_
#define HDFILTER_CLIENT_GATEWAY_OPENAPI_H_

#include <string>

namespace hdfilter::gateway {

// An OpenAPI 3.0 document. A parameter's x-flag, x-group and x-slider are those of its cli::Flag.
std::string OpenApi();

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_OPENAPI_H_
