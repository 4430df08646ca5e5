// The service with its ports, credentials and health.

#ifndef HDFILTER_SERVER_SERVER_H_
#define HDFILTER_SERVER_SERVER_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/admission.h"
#include "server/limits.h"
#include "server/network/listener.h"
#include "server/outcome.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace hdfilter::server {

class Credentials;
class Port;
class Service;
class StreamTable;

struct ServerOptions {
  Limits limits{};
  // "host:port", where port 0 takes a free one, or "unix:path". Empty for no port at all.
  std::string listen{};
  // A second port with nothing but health and without TLS, for probes that cannot do TLS.
  std::string health_listen{};
  // Paths. A certificate and its key turn on TLS, and a client CA makes it mutual.
  std::string tls_cert{};
  std::string tls_key{};
  std::string tls_client_ca{};
  std::string token_file{};
  // Clients are then asked to reconnect, which is when they find new replicas. Calls go on.
  double max_connection_age_seconds = 300;
};

// Thread-safe, but for the steps of a drain. Destroying it cancels the calls that are under way.
class Server {
 public:
  static absl::StatusOr<std::unique_ptr<Server>> Start(const ServerOptions& options,
                                                       Observer observer = {},
                                                       const Warn& warn = {});
  ~Server();

  // With the ports that were bound.
  std::string address() const;
  std::string health_address() const;

  // A channel that does not leave the process.
  std::shared_ptr<grpc::Channel> InProcessChannel() const;

  // As Credentials::Reload.
  absl::StatusOr<bool> ReloadCredentials();

  // The steps of a drain. Fail health checks but go on serving. Free the address and send clients
  // elsewhere, but serve the calls that they have begun. Refuse new calls. Wait until idle. End the
  // calls that are left, and wait while results are on their way.
  void SetNotReady();
  void SendClientsAway();
  bool has_clients() const;
  void RefuseNewCalls();
  bool idle() const;
  void EndCalls();
  bool delivering() const;

  Load load() const;

 private:
  Server();

  std::unique_ptr<Credentials> credentials_;
  std::unique_ptr<StreamTable> streams_;
  std::unique_ptr<Service> service_;
  std::unique_ptr<Port> health_port_;
  std::unique_ptr<Port> port_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_SERVER_H_
