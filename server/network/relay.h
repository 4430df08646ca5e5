// One client's connection. It ends TLS, and passes the bytes through a FrameWatcher to and from
// gRPC, which holds the other end of a socket pair.

#ifndef HDFILTER_SERVER_NETWORK_RELAY_H_
#define HDFILTER_SERVER_NETWORK_RELAY_H_

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>

#include "server/network/listener.h"
#include "server/network/streams.h"
#include "server/network/tls.h"

namespace hdfilter::server {

// The client's socket and both ends of the pair.
inline constexpr int kFilesPerRelay = 3;

// What the relays of one port share. It must outlive them.
struct RelayOptions {
  int max_streams = 0;
  // The window for an OldGrpcGuard, if gRPC needs one.
  std::optional<uint32_t> old_grpc_window_bytes;
  StreamTable& streams;
  // Hands gRPC its end.
  std::function<void(Descriptor)> attach;
  Warn warn;
  // When the streams that clients without the token have opened will have had their time.
  mutable std::atomic<std::chrono::steady_clock::time_point> strangers_paid_until{};
};

// `tls` is null for a port without TLS.
std::shared_ptr<Connection> StartRelay(asio::io_context& context, Descriptor socket,
                                       const TlsContext& tls, const RelayOptions& options);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_RELAY_H_
