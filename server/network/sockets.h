// Listening sockets, from addresses as gRPC spells them.

#ifndef HDFILTER_SERVER_NETWORK_SOCKETS_H_
#define HDFILTER_SERVER_NETWORK_SOCKETS_H_

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"

namespace hdfilter::server {

// Owns a file descriptor, or none if it is below 0.
class Descriptor {
 public:
  explicit Descriptor(int number = -1) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(other.Release()) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }
  int Release() { return std::exchange(number_, -1); }

 private:
  int number_;
};

struct BoundAddress {
  // One for each address of the host. They listen, and do not block.
  std::vector<Descriptor> sockets;
  // As given, with the port that was taken in place of port 0.
  std::string address;
  // The file of a Unix socket, which its owner should remove.
  std::string path;
};

// Takes "HOST:PORT", "unix:PATH" or "unix-abstract:NAME". Fails with the system's reason if
// another program listens there. A socket file that nobody listens on is replaced.
absl::StatusOr<BoundAddress> Bind(const std::string& address);

// "ipv4:127.0.0.1:38620", "ipv6:%5B::1%5D:38620" or "unix:".
std::string PeerName(const Descriptor& socket);

// How many files the process may have open.
size_t OpenFileLimit();
// Raises that as far as the process may.
void RaiseOpenFileLimit();

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_SOCKETS_H_
