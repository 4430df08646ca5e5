#include "server/server.h"

#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <utility>

#include "server/credentials.h"
#include "server/network/port.h"
#include "server/service.h"

namespace hdfilter::server {
namespace {

// A thread relays over a gigabyte a second, which is more than eight can filter.
constexpr int kFilterThreadsPerNetworkThread = 8;
// A connection holds up to half a megabyte, and may take its part of the quarter of the memory that
// the budget leaves.
constexpr size_t kBudgetPerConnection = 2 << 20;
constexpr size_t kLeastConnections = 4096;
// What gRPC may hold beside messages, for its connections and calls.
constexpr size_t kGrpcOwnBytes = 256 << 20;
constexpr int64_t kLeastStreams = 1024;

PortOptions ServicePort(const Limits& limits) {
  const size_t window = WaitingRoomFor(limits).window_bytes;
  // gRPC refuses a longer message in its own words. Ours name the limit's flag, so this is not
  // below anything that a call may read.
  const size_t message = std::max({limits.max_unary_bytes, window, proto::kMaxChunkMessageBytes});
  // One connection can fill the queue of every lane and of the intake, and more can run meanwhile.
  const int64_t streams = int64_t{kLanes + 3} * limits.max_queued_jobs;
  return {.share_of_files = kServiceShareOfFiles,
          .max_connections =
              std::max(limits.memory_budget_bytes / kBudgetPerConnection, kLeastConnections),
          .threads = std::max(limits.threads / kFilterThreadsPerNetworkThread, 1),
          .max_streams = static_cast<int>(std::clamp<int64_t>(streams, kLeastStreams, 1 << 20)),
          .window_bytes = window,
          .max_message_bytes = message,
          .max_held_bytes = limits.memory_budget_bytes + message + kGrpcOwnBytes};
}

// It takes only short messages, so it needs no more than HTTP/2's default window.
PortOptions HealthPort() {
  return {.share_of_files = kHealthShareOfFiles,
          .max_connections = kLeastConnections,
          .max_streams = kLeastStreams,
          .window_bytes = 64 << 10,
          .max_message_bytes = 64 << 10,
          .max_held_bytes = kGrpcOwnBytes};
}

}  // namespace

Server::Server() = default;
Server::~Server() = default;

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const ServerOptions& options,
                                                      Observer observer, const Warn& warn) {
  std::unique_ptr<Server> server(new Server);
  server->credentials_ = std::make_unique<Credentials>(CredentialFiles{
      options.tls_cert, options.tls_key, options.tls_client_ca, options.token_file});
  Credentials& credentials = *server->credentials_;
  absl::Status status = credentials.Reload().status();
  if (!status.ok()) return status;
  server->streams_ = std::make_unique<StreamTable>();
  server->service_ = std::make_unique<Service>(options.limits, credentials, *server->streams_,
                                               std::move(observer));

  const auto open = [&](grpc::ServerBuilder& builder, const std::string& address,
                        PortOptions settings, std::unique_ptr<Port>& port) {
    settings.address = address;
    settings.max_connection_age_seconds = options.max_connection_age_seconds;
    settings.warn = warn;
    absl::StatusOr<std::unique_ptr<Port>> opened = Port::Open(builder, settings, *server->streams_);
    if (opened.ok()) port = std::move(*opened);
    return opened.status();
  };
  grpc::ServerBuilder builder;
  server->service_->RegisterWith(builder);
  PortOptions settings = ServicePort(options.limits);
  settings.tls = [&credentials] { return credentials.tls(); };
  status = open(builder, options.listen, settings, server->port_);
  if (status.ok() && !options.health_listen.empty()) {
    grpc::ServerBuilder health_builder;
    server->service_->RegisterHealthWith(health_builder);
    status = open(health_builder, options.health_listen, HealthPort(), server->health_port_);
  }
  if (!status.ok()) return status;
  return server;
}

std::string Server::address() const { return port_->address(); }

std::string Server::health_address() const { return health_port_ ? health_port_->address() : ""; }

std::shared_ptr<grpc::Channel> Server::InProcessChannel() const {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  return port_->server().InProcessChannel(arguments);
}

absl::StatusOr<bool> Server::ReloadCredentials() { return credentials_->Reload(); }

void Server::SetNotReady() { service_->SetNotReady(); }

void Server::SendClientsAway() { port_->SendClientsAway(); }

bool Server::has_clients() const { return port_->has_clients(); }

void Server::RefuseNewCalls() { service_->Close(); }

bool Server::idle() const { return service_->idle(); }

void Server::EndCalls() { port_->EndCalls(); }

bool Server::delivering() const { return port_->delivering(); }

Load Server::load() const { return service_->load(); }

}  // namespace hdfilter::server
