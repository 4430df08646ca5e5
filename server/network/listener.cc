#include "server/network/listener.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <cerrno>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"

namespace hdfilter::server {
namespace {

using Clock = std::chrono::steady_clock;

// While the listener is full: how often it looks again, how long a client may stay silent, and how
// often the operator is told.
constexpr int kRetryMilliseconds = 50;
constexpr auto kSilenceAllowed = std::chrono::seconds(1);
constexpr auto kWarningInterval = std::chrono::seconds(10);

}  // namespace

Listener::Listener(BoundAddress bound, Options options)
    : bound_(std::move(bound)),
      options_(std::move(options)),
      stop_event_(eventfd(0, EFD_CLOEXEC)),
      context_(std::make_unique<asio::io_context>(options_.threads)) {
  for (int i = 0; i < options_.threads; ++i) {
    workers_.emplace_back([this, stay = asio::make_work_guard(*context_)] { context_->run(); });
  }
  acceptor_ = std::jthread([this] { AcceptUntilStopped(); });
}

Listener::~Listener() {
  StopAccepting();
  context_->stop();
}

void Listener::StopAccepting() {
  if (!acceptor_.joinable()) return;
  eventfd_write(stop_event_.get(), 1);
  acceptor_.join();
  // The file goes first, so that it cannot be a successor's.
  if (!bound_.path.empty()) unlink(bound_.path.c_str());
  AcceptWaiting();
  bound_.sockets.clear();
}

void Listener::AcceptUntilStopped() {
  std::vector<pollfd> watched = {{stop_event_.get(), POLLIN, 0}};
  for (const Descriptor& socket : bound_.sockets) watched.push_back({socket.get(), POLLIN, 0});
  Clock::time_point next_warning;
  while (poll(watched.data(), watched.size(), -1) < 0 || watched.front().revents == 0) {
    const std::string obstacle = AcceptWaiting();
    if (obstacle.empty()) continue;
    const Clock::time_point now = Clock::now();
    if (now >= next_warning && options_.warn) {
      options_.warn(absl::StrCat("new connections to ", address(), " must wait: ", obstacle));
      next_warning = now + kWarningInterval;
    }
    for (const auto& connection : connections()) connection->DropIfSilent(now - kSilenceAllowed);
    poll(watched.data(), 1, kRetryMilliseconds);
  }
}

std::string Listener::AcceptWaiting() {
  for (const Descriptor& listening : bound_.sockets) {
    while (true) {
      if (connections_.CountLive() >= options_.max_connections) {
        return absl::StrCat("it has ", options_.max_connections,
                            ", which is all that the limit on open files and the memory allow");
      }
      Descriptor socket(accept4(listening.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
      if (!socket && (errno == EAGAIN || errno == ECONNABORTED || errno == EINTR)) break;
      if (!socket) return std::generic_category().message(errno);
      try {
        connections_.Add(options_.serve(*context_, std::move(socket)));
      } catch (const std::exception& error) {
        return error.what();
      }
    }
  }
  return "";
}

}  // namespace hdfilter::server
