// A gRPC server and the address on which it is reached.

#ifndef HDFILTER_SERVER_NETWORK_PORT_H_
#define HDFILTER_SERVER_NETWORK_PORT_H_

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/network/relay.h"

namespace grpc {
class Server;
class ServerBuilder;
}  // namespace grpc

namespace hdfilter::server {

struct PortOptions {
  // As Bind takes it. Empty for a server that is reached only from inside the process.
  std::string address{};
  // The share of the process's file descriptors that its connections may take.
  double share_of_files = 0;
  // The memory may allow fewer.
  size_t max_connections = 0;
  int threads = 1;
  // Calls at a time on one connection.
  int max_streams = 0;
  // What a stream may send beyond the message that is being read.
  size_t window_bytes = 0;
  size_t max_message_bytes = 0;
  // All that gRPC may hold. Beyond it, gRPC resets streams and closes connections.
  size_t max_held_bytes = 0;
  // Clients are then asked to reconnect. Their calls go on.
  double max_connection_age_seconds = 0;
  // Asked for each new connection. It returns null for no TLS.
  std::function<TlsContext()> tls = [] { return nullptr; };
  Warn warn{};
};

// Destroying it cancels the calls that are under way, and sends what has been written.
class Port {
 public:
  // Starts the services that `builder` has. `streams` must outlive the port.
  static absl::StatusOr<std::unique_ptr<Port>> Open(grpc::ServerBuilder& builder,
                                                    const PortOptions& options,
                                                    StreamTable& streams);
  ~Port();

  grpc::Server& server() const { return *server_; }
  // With the port number that was taken.
  std::string address() const { return listener_ ? listener_->address() : ""; }

  // Frees the address, and asks the connected clients to start their next calls elsewhere.
  void SendClientsAway();
  bool has_clients() { return listener_ && !listener_->connections().empty(); }
  // Cancels the calls that are under way, and takes no more. What has been written is still sent.
  void EndCalls();
  // After that, true until the clients have their results.
  bool delivering();

 private:
  Port(const PortOptions& options, StreamTable& streams);
  void Attach(Descriptor socket);

  const RelayOptions relay_options_;
  std::unique_ptr<grpc::Server> server_;
  std::mutex mutex_;
  bool closing_ = false;
  std::optional<Listener> listener_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_PORT_H_
