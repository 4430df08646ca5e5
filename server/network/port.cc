#include "server/network/port.h"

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

// No memory quota is set. FrameEditor bounds each stream, and the queues bound their number.
void ConfigureTransport(const PortOptions& options, grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(static_cast<int>(options.limits.first_message_bytes));
  // A small compressed message could unpack to any size.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  // gRPC's default for the client, and room for the two entries that FrameEditor adds.
  builder.AddChannelArgument(GRPC_ARG_MAX_METADATA_SIZE, 8192 + 256);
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

Port::Port(const PortOptions& options, FirstMessages& first_messages)
    : relay_options_{options.limits, first_messages,
                     [this](Descriptor socket) { Attach(std::move(socket)); }, options.warn} {}

absl::StatusOr<std::unique_ptr<Port>> Port::Open(grpc::ServerBuilder& builder,
                                                 const PortOptions& options,
                                                 FirstMessages& first_messages) {
  std::unique_ptr<Port> port(new Port(options, first_messages));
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
  port->listener_.emplace(*std::move(bound),
                          Listener::Options{std::max<size_t>(files / kFilesPerRelay, 1),
                                            options.threads, serve, options.warn});
  return port;
}

Port::~Port() {
  if (listener_) listener_->StopAccepting();
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  if (server_) server_->Shutdown(std::chrono::system_clock::now());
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

void Port::Attach(Descriptor socket) {
  const std::lock_guard lock(mutex_);
  if (!closing_) grpc::AddInsecureChannelFromFd(server_.get(), socket.Release());
}

}  // namespace hdfilter::server
