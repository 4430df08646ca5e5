// Accepts the connections of one address, and gives them threads. Unlike gRPC's own listener, it
// outlasts a shortage of file descriptors.

#ifndef HDFILTER_SERVER_NETWORK_LISTENER_H_
#define HDFILTER_SERVER_NETWORK_LISTENER_H_

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "server/network/sockets.h"
#include "server/weak_list.h"

namespace asio {
class io_context;
}  // namespace asio

namespace hdfilter::server {

// Takes a sentence for the operator, from any thread.
using Warn = std::function<void(const std::string&)>;

// It keeps itself alive while it is open. Its methods may be called from any thread.
class Connection {
 public:
  virtual ~Connection() = default;
  // Closes it if it was opened before `time` and its client has still asked for no work.
  virtual void DropIfSilent(std::chrono::steady_clock::time_point time) = 0;
  // Asks its client to go elsewhere with further requests.
  virtual void SendClientAway() {}
  // True while it may have bytes for its client.
  virtual bool sending() const { return false; }
  // True while a result may be on its way, which would be lost if the process ended.
  virtual bool delivering() const { return false; }
};

// Thread-safe, but for StopAccepting. Destroying it closes its connections.
class Listener {
 public:
  struct Options {
    // Further clients wait to be accepted, and silent ones are dropped to make room for them.
    size_t max_connections = 0;
    int threads = 1;
    // Starts to serve a new socket. It must not block.
    std::function<std::shared_ptr<Connection>(asio::io_context&, Descriptor)> serve{};
    Warn warn{};
  };

  Listener(BoundAddress bound, Options options);
  ~Listener();

  const std::string& address() const { return bound_.address; }

  // Accepts those that are waiting, and frees the address. Open connections go on.
  void StopAccepting();

  std::vector<std::shared_ptr<Connection>> connections() { return connections_.Live(); }

 private:
  void AcceptUntilStopped();
  // Returns why it had to leave clients waiting, or "".
  std::string AcceptWaiting();

  BoundAddress bound_;
  const Options options_;
  const Descriptor stop_event_;
  std::unique_ptr<asio::io_context> context_;
  WeakList<Connection> connections_;
  std::vector<std::jthread> workers_;
  std::jthread acceptor_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_LISTENER_H_
