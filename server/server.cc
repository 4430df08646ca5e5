#include "server/server.h"

#include <grpcpp/health_check_service_interface.h>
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
// The health port takes only short messages, so it needs no more than HTTP/2's default window.
constexpr StreamLimits kHealthLimits = {64 << 10, 64 << 10, 64 << 10};

StreamLimits StreamLimitsFor(const Limits& limits) {
  const size_t window = WaitingRoomFor(limits).window_bytes;
  // gRPC refuses any message above the second figure in its own words. Ours name the limit's flag,
  // so that figure is not below anything that a call may read.
  const size_t first = std::max({limits.max_unary_bytes, window, proto::kMaxChunkMessageBytes + 1});
  return {static_cast<uint32_t>(window), static_cast<uint32_t>(first),
          proto::kMaxChunkMessageBytes};
}

absl::Status Open(grpc::ServerBuilder& builder, const PortOptions& options,
                  FirstMessages& first_messages, std::unique_ptr<Port>& port) {
  absl::StatusOr<std::unique_ptr<Port>> opened = Port::Open(builder, options, first_messages);
  if (!opened.ok()) return opened.status();
  port = *std::move(opened);
  port->server().GetHealthCheckService()->SetServingStatus("hdfilter.v1.FilterService", true);
  return absl::OkStatus();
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
  server->first_messages_ = std::make_unique<FirstMessages>();
  FirstMessages& first_messages = *server->first_messages_;
  server->service_ =
      std::make_unique<Service>(options.limits, credentials, first_messages, std::move(observer));

  grpc::EnableDefaultHealthCheckService(true);
  grpc::ServerBuilder builder;
  server->service_->RegisterWith(builder);
  status = Open(builder,
                {.address = options.listen,
                 .share_of_files = kServiceShareOfFiles,
                 .threads = std::max(options.limits.threads / kFilterThreadsPerNetworkThread, 1),
                 .limits = StreamLimitsFor(options.limits),
                 .max_connection_age_seconds = options.max_connection_age_seconds,
                 .tls = [&credentials] { return credentials.tls(); },
                 .warn = warn},
                first_messages, server->port_);
  if (status.ok() && !options.health_listen.empty()) {
    grpc::ServerBuilder health_builder;
    status = Open(health_builder,
                  {.address = options.health_listen,
                   .share_of_files = kHealthShareOfFiles,
                   .limits = kHealthLimits,
                   .max_connection_age_seconds = options.max_connection_age_seconds,
                   .warn = warn},
                  first_messages, server->health_port_);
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

void Server::SetNotReady() {
  port_->server().GetHealthCheckService()->Shutdown();
  if (health_port_) health_port_->server().GetHealthCheckService()->Shutdown();
}

void Server::SendClientsAway() { port_->SendClientsAway(); }

bool Server::has_clients() const { return port_->has_clients(); }

void Server::RefuseNewCalls() { service_->Close(); }

bool Server::idle() const { return service_->idle(); }

Load Server::load() const { return service_->load(); }

}  // namespace hdfilter::server
