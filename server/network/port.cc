#include "server/network/port.h"

#include <grpcpp/resource_quota.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_posix.h>

#include <algorithm>
#include <climits>
#include <utility>

#include "absl/strings/str_cat.h"

namespace hdfilter::server {
namespace {

// How long a closing port waits for its clients to take the last bytes.
constexpr auto kFlushAllowed = std::chrono::seconds(5);

// HDFILTER_OLD_GRPC comes from the build.
constexpr bool kOldGrpc = HDFILTER_OLD_GRPC;

// With the old gRPC, OldGrpcGuard and the service keep these two limits.
void LimitWindowAndMetadata(const PortOptions& options, grpc::ServerBuilder& builder) {
  if (kOldGrpc) {
    // More than what is left after the guard's cut unpacks to.
    builder.AddChannelArgument(GRPC_ARG_MAX_METADATA_SIZE, 256 << 10);
    return;
  }
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES,
                             static_cast<int>(options.window_bytes));
  // Between two different limits, it would refuse calls at random.
  for (const char* limit : {GRPC_ARG_MAX_METADATA_SIZE, "grpc.absolute_max_metadata_size"}) {
    builder.AddChannelArgument(limit, static_cast<int>(kMaxMetadataBytes));
  }
}

void ConfigureTransport(const PortOptions& options, grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(static_cast<int>(options.max_message_bytes));
  builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, options.max_streams);
  LimitWindowAndMetadata(options, builder);
  if (!options.address.empty()) {
    builder.SetResourceQuota(grpc::ResourceQuota().Resize(options.max_held_bytes));
  }
  // A small compressed message could unpack to any size.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  // Finds clients that vanished while their jobs wait or run, and lets clients do the same.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 5'000);
  builder.AddChannelArgument(
      GRPC_ARG_MAX_CONNECTION_AGE_MS,
      static_cast<int>(std::min<double>(options.max_connection_age_seconds * 1000, INT_MAX)));
}

}  // namespace

Port::Port(const PortOptions& options, StreamTable& streams)
    : relay_options_{options.max_streams,
                     kOldGrpc ? std::optional<uint32_t>(options.window_bytes) : std::nullopt,
                     streams, [this](Descriptor socket) { Attach(std::move(socket)); },
                     options.warn} {}

absl::StatusOr<std::unique_ptr<Port>> Port::Open(grpc::ServerBuilder& builder,
                                                 const PortOptions& options, StreamTable& streams) {
  std::unique_ptr<Port> port(new Port(options, streams));
  ConfigureTransport(options, builder);
  port->server_ = builder.BuildAndStart();
  if (port->server_ == nullptr) return absl::InternalError("gRPC did not start");
  if (options.address.empty()) return port;

  absl::StatusOr<BoundAddress> bound = Bind(options.address);
  if (!bound.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot listen on ", options.address, " (", bound.status().message(),
                     "): it must be a free HOST:PORT or unix:PATH"));
  }
  const auto serve = [&relay = port->relay_options_, tls = options.tls](asio::io_context& context,
                                                                        Descriptor socket) {
    return StartRelay(context, std::move(socket), tls(), relay);
  };
  const auto files = static_cast<size_t>(options.share_of_files * OpenFileLimit());
  port->listener_.emplace(
      *std::move(bound),
      Listener::Options{std::clamp<size_t>(files / kFilesPerRelay, 1, options.max_connections),
                        options.threads, serve, options.warn});
  return port;
}

Port::~Port() {
  EndCalls();
  const auto end = std::chrono::steady_clock::now() + kFlushAllowed;
  while (listener_ && std::ranges::any_of(listener_->connections(), &Connection::sending) &&
         std::chrono::steady_clock::now() < end) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void Port::SendClientsAway() {
  if (!listener_) return;
  listener_->StopAccepting();
  for (const auto& connection : listener_->connections()) connection->SendClientAway();
}

void Port::EndCalls() {
  if (listener_) listener_->StopAccepting();
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(closing_, true)) return;
  }
  if (server_) server_->Shutdown(std::chrono::system_clock::now());
}

bool Port::delivering() {
  return listener_ && std::ranges::any_of(listener_->connections(), &Connection::delivering);
}

void Port::Attach(Descriptor socket) {
  const std::lock_guard lock(mutex_);
  if (!closing_) grpc::AddInsecureChannelFromFd(server_.get(), socket.Release());
}

}  // namespace hdfilter::server
