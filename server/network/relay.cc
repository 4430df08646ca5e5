#include "server/network/relay.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/redirect_error.hpp>
#include <asio/ssl/context.hpp>
#include <asio/ssl/stream.hpp>
#include <asio/steady_timer.hpp>
#include <asio/strand.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>
#include <atomic>
#include <optional>
#include <utility>

#include "server/network/frames.h"
#include "server/network/old_grpc.h"

namespace hdfilter::server {
namespace {

using Clock = std::chrono::steady_clock;
using Socket = asio::generic::stream_protocol::socket;
using Task = asio::awaitable<void>;

// How long a client has for TLS and its first frame. It is gRPC's own default.
constexpr auto kGreetingAllowed = std::chrono::seconds(120);
// How long a client may take nothing of what is waiting for it, once gRPC has closed its end or
// if it has shown no token.
constexpr auto kWatchInterval = std::chrono::seconds(10);
// A result that has left this machine may still be on a slow link. Its client says so, by opening
// its window further, and closes the connection at the end. It may be silent for this long.
constexpr auto kSilenceWhileDelivering = std::chrono::seconds(3);
// Clients without the token can together open and reset streams no faster than gRPC gets rid of
// them. The first few of each connection are free, so that a probe never waits for a flood.
constexpr auto kTimePerStrangersStream = std::chrono::microseconds(200);
constexpr auto kStrangersHeadStart = std::chrono::milliseconds(20);
constexpr uint64_t kFreeStreams = 16;

// Large while bytes are flowing, to save system calls, and small on an idle connection.
class ReadBuffer {
 public:
  asio::mutable_buffer Next(bool may_be_large = true) {
    const size_t size = may_be_large && filled_ >= kSmall ? kLarge : kSmall;
    if (std::exchange(size_, size) != size) data_ = std::make_unique_for_overwrite<char[]>(size);
    return {data_.get(), size};
  }

  std::string_view Filled(size_t bytes) { return {data_.get(), filled_ = bytes}; }

 private:
  static constexpr size_t kSmall = 4 << 10;
  static constexpr size_t kLarge = 128 << 10;
  std::unique_ptr<char[]> data_;
  size_t size_ = 0;
  size_t filled_ = 0;
};

auto ReportTo(asio::error_code& error) { return asio::redirect_error(asio::use_awaitable, error); }

void Adopt(Descriptor descriptor, Socket& socket) {
  // Nothing that is used here depends on the family.
  socket.assign({AF_UNSPEC, 0}, descriptor.get());
  descriptor.Release();
}

// All its work runs on one strand.
class Relay : public Connection, public std::enable_shared_from_this<Relay> {
 public:
  Relay(asio::io_context& context, Descriptor socket, const TlsContext& tls,
        const RelayOptions& options)
      : options_(options),
        watcher_(PeerName(socket), options.max_streams, options.streams),
        strand_(asio::make_strand(context)) {
    Adopt(std::move(socket), client_);
    if (options.old_grpc_window_bytes) guard_.emplace(*options.old_grpc_window_bytes);
    if (tls == nullptr) return;
    // The wrapper gives up a reference when it goes, and the stream takes one of its own.
    SSL_CTX_up_ref(tls.get());
    asio::ssl::context wrapper(tls.get());
    tls_.emplace(client_, wrapper);
  }

  void Start() {
    Spawn(&Relay::Watch);
    Spawn(&Relay::Greet);
  }

  void DropIfSilent(Clock::time_point time) override {
    asio::post(strand_, [this, self = shared_from_this(), time] {
      if (!trusted() && opened_ < time) Close();
    });
  }

  void SendClientAway() override {
    asio::post(strand_, [this, self = shared_from_this()] {
      watcher_.SendClientAway();
      interrupt_.emit(asio::cancellation_type::total);
    });
  }

  bool sending() const override { return sending_; }
  bool delivering() const override { return delivering_ && trusted(); }

 private:
  bool trusted() const { return watcher_.link().trusted; }

  // The bytes in the client's socket that the other machine has not taken yet.
  int Unsent() {
    int bytes = 0;
    return ioctl(client_.native_handle(), TIOCOUTQ, &bytes) == 0 ? bytes : 0;
  }

  Task SleepUntil(Clock::time_point time) {
    asio::steady_timer timer(strand_, time);
    co_await timer.async_wait(asio::use_awaitable);
  }

  // An exception, such as for want of memory, ends this connection alone.
  void Spawn(Task (Relay::*work)()) {
    asio::co_spawn(strand_, (this->*work)(),
                   [self = shared_from_this()](const std::exception_ptr& fault) {
                     if (fault) self->Close();
                   });
  }

  Task Greet() {
    // A client that never speaks costs no more than its socket.
    asio::error_code error;
    co_await client_.async_wait(Socket::wait_read, ReportTo(error));
    if (!error && tls_) {
      co_await tls_->async_handshake(asio::ssl::stream_base::server, ReportTo(error));
      if (error.category() == asio::error::get_ssl_category() && options_.warn) {
        options_.warn("the TLS handshake with " + watcher_.link().peer +
                      " failed: " + error.message());
      }
    }
    std::array<int, 2> pair{};
    if (error || !client_.is_open() ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair.data()) != 0) {
      co_return Close();
    }
    Descriptor far_end(pair[1]);
    Adopt(Descriptor(pair[0]), server_);
    sending_ = delivering_ = true;
    options_.attach(std::move(far_end));
    Spawn(&Relay::PassRequests);
    Spawn(&Relay::PassResponses);
  }

  Task PassRequests() {
    ReadBuffer buffer;
    asio::error_code error;
    while (true) {
      size_t size = 0;
      if (tls_) {
        size = co_await tls_->async_read_some(buffer.Next(trusted()), ReportTo(error));
      } else {
        size = co_await client_.async_read_some(buffer.Next(trusted()), ReportTo(error));
      }
      if (error) co_return Close();
      ++reads_;
      const uint64_t opened_before = watcher_.opened();
      const std::optional<std::string> bytes = FromClient(buffer.Filled(size));
      if (!bytes) co_return Close();
      // If gRPC has gone, the reading goes on. To close a socket with unread bytes would reset the
      // connection, and the client could lose the end of its result.
      co_await asio::async_write(server_, asio::buffer(*bytes), ReportTo(error));
      if (!trusted() && watcher_.opened() > std::max(opened_before, kFreeStreams)) {
        co_await SleepUntil(PayForStreams(static_cast<int>(watcher_.opened() - opened_before)));
      }
    }
  }

  Clock::time_point PayForStreams(int count) {
    Clock::time_point before = options_.strangers_paid_until;
    Clock::time_point after;
    do {
      after =
          std::max(before, Clock::now() - kStrangersHeadStart) + count * kTimePerStrangersStream;
    } while (!options_.strangers_paid_until.compare_exchange_weak(before, after));
    return after;
  }

  std::optional<std::string> FromClient(std::string_view bytes) {
    if (!guard_) return watcher_.FromClient(bytes);
    const std::optional<std::string> guarded = guard_->FromClient(bytes);
    return guarded ? watcher_.FromClient(*guarded) : std::nullopt;
  }

  std::string FromServer(std::string_view bytes) {
    return guard_ ? watcher_.FromServer(guard_->FromServer(bytes)) : watcher_.FromServer(bytes);
  }

  Task PassResponses() {
    ReadBuffer buffer;
    asio::error_code error;
    Clock::time_point message_sent;
    while (!error || error == asio::error::operation_aborted) {
      std::string bytes = FromServer({});
      bool has_message = false;
      if (bytes.empty()) {
        const size_t size = co_await server_.async_read_some(
            buffer.Next(), asio::bind_cancellation_slot(interrupt_.slot(), ReportTo(error)));
        interrupt_.slot().clear();
        if (error) continue;
        const uint64_t bytes_before = watcher_.link().bytes;
        bytes = FromServer(buffer.Filled(size));
        has_message = watcher_.link().bytes > bytes_before;
      }
      writing_ = true;
      if (tls_) {
        co_await asio::async_write(*tls_, asio::buffer(bytes), ReportTo(error));
      } else {
        co_await asio::async_write(client_, asio::buffer(bytes), ReportTo(error));
      }
      if (error) co_return Close();
      writing_ = false;
      ++writes_;
      if (has_message) message_sent = Clock::now();
    }
    shutdown(client_.native_handle(), SHUT_WR);
    sending_ = false;
    co_await AwaitDelivery(message_sent);
  }

  // `heard` is the last sign that a result is on its way.
  Task AwaitDelivery(Clock::time_point heard) {
    constexpr auto kStep = std::chrono::milliseconds(20);
    // The end of the stream counts as a byte.
    const auto holds_bytes = [&] { return Unsent() > 1; };
    uint64_t reads = reads_;
    while (client_.is_open()) {
      if (holds_bytes() || std::exchange(reads, reads_) != reads_) heard = Clock::now();
      if (Clock::now() - heard > kSilenceWhileDelivering) break;
      co_await SleepUntil(Clock::now() + kStep);
    }
    delivering_ = false;
  }

  Task Watch() {
    while (client_.is_open()) {
      const std::pair sent_before(writes_, Unsent());
      const uint64_t reads_before = reads_;
      pollfd server = {server_.native_handle(), POLLRDHUP, 0};
      const bool server_gone = poll(&server, 1, 0) > 0;
      const bool stranger_blocks = writing_ && !trusted();
      asio::error_code ignored;
      timer_.expires_after(kWatchInterval);
      co_await timer_.async_wait(ReportTo(ignored));
      const bool silent = !watcher_.greeted() && Clock::now() - opened_ > kGreetingAllowed;
      // Once all has left this machine, what the client says shows that it is still arriving.
      const bool stuck = sent_before == std::pair(writes_, Unsent()) &&
                         (reads_ == reads_before || Unsent() > 0 || !delivering());
      if (silent || (stuck && (server_gone || stranger_blocks))) Close();
    }
  }

  void Close() {
    client_ = Socket(strand_);
    server_ = Socket(strand_);
    timer_.cancel();
    sending_ = delivering_ = false;
  }

  const RelayOptions& options_;
  const Clock::time_point opened_ = Clock::now();
  FrameWatcher watcher_;
  std::optional<OldGrpcGuard> guard_;
  asio::strand<asio::io_context::executor_type> strand_;
  Socket client_{strand_};
  Socket server_{strand_};
  std::optional<asio::ssl::stream<Socket&>> tls_;
  asio::steady_timer timer_{strand_};
  // Ends the wait for gRPC's next bytes, so that a GOAWAY can be sent.
  asio::cancellation_signal interrupt_;
  uint64_t reads_ = 0;
  uint64_t writes_ = 0;
  bool writing_ = false;
  std::atomic<bool> sending_ = false;
  std::atomic<bool> delivering_ = false;
};

}  // namespace

std::shared_ptr<Connection> StartRelay(asio::io_context& context, Descriptor socket,
                                       const TlsContext& tls, const RelayOptions& options) {
  const auto relay = std::make_shared<Relay>(context, std::move(socket), tls, options);
  relay->Start();
  return relay;
}

}  // namespace hdfilter::server
