// Keeps other sites' pages out, which a visitor's browser would let call the gateway.

#ifndef HDFILTER_CLIENT_GATEWAY_HTTP_HOSTS_H_
#define HDFILTER_CLIENT_GATEWAY_HTTP_HOSTS_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "client/gateway/http/messages.h"

namespace hdfilter::gateway {

// Whether only this machine can reach the address.
bool IsLoopback(const server::BoundAddress& bound);

struct Hosts {
  // Fails with PermissionDenied.
  absl::Status Check(const Request& request) const;

  // Any site can point a name of its own at 127.0.0.1, so there the Host must be loopback's.
  bool loopback = true;
  // Further names for Host and Origin. If there are any, the Host is checked on every address.
  std::vector<std::string> allowed{};
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_HTTP_HOSTS_H_
