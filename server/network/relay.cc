#include "server/network/relay.h"

#include <poll.h>
#include <sys/socket.h>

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

namespace hdfilter::server {
namespace {

using Clock = std::chrono::steady_clock;
using Socket = asio::generic::stream_protocol::socket;
using Task = asio::awaitable<void>;

// How long a client has for TLS and its first frame. It is gRPC's own default.
constexpr auto kGreetingAllowed = std::chrono::seconds(120);
// How long a client may read nothing of what is left, once gRPC has closed its end.
constexpr auto kWatchInterval = std::chrono::seconds(10);

// Large while bytes are flowing, to save system calls, and small on an idle connection.
class ReadBuffer {
 public:
  asio::mutable_buffer Next() {
    const size_t size = filled_ >= kSmall ? kLarge : kSmall;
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
        peer_(PeerName(socket)),
        editor_(options.limits, peer_, options.first_messages),
        strand_(asio::make_strand(context)) {
    Adopt(std::move(socket), client_);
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
      if (!editor_.greeted() && opened_ < time) Close();
    });
  }

  void SendClientAway() override {
    asio::post(strand_, [this, self = shared_from_this()] {
      editor_.SendClientAway();
      interrupt_.emit(asio::cancellation_type::total);
    });
  }

  bool sending() const override { return sending_; }

 private:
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
        options_.warn("the TLS handshake with " + peer_ + " failed: " + error.message());
      }
    }
    std::array<int, 2> pair{};
    if (error || !client_.is_open() ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair.data()) != 0) {
      co_return Close();
    }
    Descriptor far_end(pair[1]);
    Adopt(Descriptor(pair[0]), server_);
    sending_ = true;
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
        size = co_await tls_->async_read_some(buffer.Next(), ReportTo(error));
      } else {
        size = co_await client_.async_read_some(buffer.Next(), ReportTo(error));
      }
      if (error) co_return Close();
      const std::string bytes = editor_.FromClient(buffer.Filled(size));
      // If gRPC has gone, the reading goes on. To close a socket with unread bytes would reset the
      // connection, and the client could lose the end of its result.
      co_await asio::async_write(server_, asio::buffer(bytes), ReportTo(error));
    }
  }

  Task PassResponses() {
    ReadBuffer buffer;
    asio::error_code error;
    while (!error || error == asio::error::operation_aborted) {
      std::string bytes = editor_.FromServer({});
      if (bytes.empty()) {
        const size_t size = co_await server_.async_read_some(
            buffer.Next(), asio::bind_cancellation_slot(interrupt_.slot(), ReportTo(error)));
        interrupt_.slot().clear();
        if (error) continue;
        bytes = editor_.FromServer(buffer.Filled(size));
      }
      if (tls_) {
        co_await asio::async_write(*tls_, asio::buffer(bytes), ReportTo(error));
      } else {
        co_await asio::async_write(client_, asio::buffer(bytes), ReportTo(error));
      }
      if (error) co_return Close();
      ++writes_;
    }
    shutdown(client_.native_handle(), SHUT_WR);
    sending_ = false;
  }

  Task Watch() {
    while (client_.is_open()) {
      const uint64_t writes_before = writes_;
      pollfd server = {server_.native_handle(), POLLRDHUP, 0};
      const bool server_gone = poll(&server, 1, 0) > 0;
      asio::error_code ignored;
      timer_.expires_after(kWatchInterval);
      co_await timer_.async_wait(ReportTo(ignored));
      const bool silent = !editor_.greeted() && Clock::now() - opened_ > kGreetingAllowed;
      if (silent || (server_gone && writes_ == writes_before)) Close();
    }
  }

  void Close() {
    client_ = Socket(strand_);
    server_ = Socket(strand_);
    timer_.cancel();
    sending_ = false;
  }

  const RelayOptions& options_;
  const Clock::time_point opened_ = Clock::now();
  const std::string peer_;
  FrameEditor editor_;
  asio::strand<asio::io_context::executor_type> strand_;
  Socket client_{strand_};
  Socket server_{strand_};
  std::optional<asio::ssl::stream<Socket&>> tls_;
  asio::steady_timer timer_{strand_};
  // Ends the wait for gRPC's next bytes, so that a GOAWAY can be sent.
  asio::cancellation_signal interrupt_;
  uint64_t writes_ = 0;
  std::atomic<bool> sending_ = false;
};

}  // namespace

std::shared_ptr<Connection> StartRelay(asio::io_context& context, Descriptor socket,
                                       const TlsContext& tls, const RelayOptions& options) {
  const auto relay = std::make_shared<Relay>(context, std::move(socket), tls, options);
  relay->Start();
  return relay;
}

}  // namespace hdfilter::server
