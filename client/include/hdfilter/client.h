// The C++ client of an hdfilter server. It takes and returns the core's types.
//
//   absl::StatusOr<Client> client = Client::Connect({.address = "filters.example:50051"});
//   absl::StatusOr<Result> result = client->Filter({.input = image.view()}, options);

#ifndef HDFILTER_CLIENT_H_
#define HDFILTER_CLIENT_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "hdfilter/filter.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace hdfilter {

struct ClientOptions {
  // "host:port" or "unix:path". Calls take turns over all the addresses that the host has.
  std::string address = "127.0.0.1:50051";
  // Each of the next four turns TLS on too.
  bool tls = false;
  // The PEM file of the CA that signed the server's certificate. The system's CAs if empty.
  std::string tls_ca_file{};
  // The name that the server's certificate must have, if that is not the address's host.
  std::string tls_server_name{};
  // PEM files, for a server that asks for a certificate.
  std::string client_cert_file{};
  std::string client_key_file{};
  // A file that holds the server's bearer token. It is read again for each call.
  std::string token_file{};
  // For a whole call, its retries included. No limit if unset.
  std::optional<double> timeout_seconds{};
  // How often Filter tries again if the server is unreachable or busy. The pauses start at about
  // 0.1 s and double up to 5 s. A request that can never fit is not repeated.
  int retries = 6;
};

// What a server accepts. The proto's Limits explains each.
struct ServerLimits {
  int64_t max_unary_bytes = 0;
  int64_t max_chunk_bytes = 0;
  int64_t memory_budget_bytes = 0;
  int max_queued_jobs = 0;
  double max_work = 0;
};

struct ServerInfo {
  std::string version{};
  std::string instruction_set{};
  int threads = 0;
  ServerLimits limits{};
};

// Thread-safe, and cheap to copy: copies share one connection.
class Client {
 public:
  // Connects on the first call, so this fails only for bad options.
  static absl::StatusOr<Client> Connect(const ClientOptions& options);

  // Calls over a channel that the caller made. The options' TLS settings play no part, and the
  // address only names the server in errors.
  static absl::StatusOr<Client> Over(std::shared_ptr<grpc::Channel> channel,
                                     const ClientOptions& options);

  // The same with the default options.
  explicit Client(std::shared_ptr<grpc::Channel> channel);

  // As hdfilter::Filter, on the server. `hook` runs on the calling thread, at least every 50 ms,
  // and its progress starts again with each retry. `request_id` names the request in the report
  // and the server's log. If it is empty the server makes one.
  absl::StatusOr<Result> Filter(const Inputs& inputs, const Options& options,
                                const ProgressHook& hook = {},
                                const std::string& request_id = {}) const;

  absl::StatusOr<ServerInfo> GetServerInfo() const;

  // OK if the server is ready for requests.
  absl::Status CheckHealth() const;

 private:
  struct Connection;
  explicit Client(std::shared_ptr<const Connection> connection);

  std::shared_ptr<const Connection> connection_;
};

// The report as a JSON object with the proto's field names, zeros included.
std::string ToJson(const Report& report);

}  // namespace hdfilter

#endif  // HDFILTER_CLIENT_H_
