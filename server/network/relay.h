// One client's connection. It ends TLS, and passes the bytes through a FrameEditor to and from
// gRPC, which holds the other end of a socket pair.

#ifndef HDFILTER_SERVER_NETWORK_RELAY_H_
#define HDFILTER_SERVER_NETWORK_RELAY_H_

#include <functional>
#include <memory>

#include "server/network/frames.h"
#include "server/network/listener.h"
#include "server/network/tls.h"

namespace hdfilter::server {

// The client's socket and both ends of the pair.
inline constexpr int kFilesPerRelay = 3;

// What the relays of one port share. It must outlive them.
struct RelayOptions {
  StreamLimits limits;
  FirstMessages& first_messages;
  // Hands gRPC its end.
  std::function<void(Descriptor)> attach;
  Warn warn;
};

// `tls` is null for a port without TLS.
std::shared_ptr<Connection> StartRelay(asio::io_context& context, Descriptor socket,
                                       const TlsContext& tls, const RelayOptions& options);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_RELAY_H_
