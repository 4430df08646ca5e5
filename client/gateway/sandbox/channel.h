// Messages between the gateway and its child processes, over a Unix socket.

#ifndef HDFILTER_CLIENT_GATEWAY_SANDBOX_CHANNEL_H_
#define HDFILTER_CLIENT_GATEWAY_SANDBOX_CHANNEL_H_

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "hdfilter/tensor.h"
#include "server/network/sockets.h"

namespace hdfilter::gateway {

using server::Descriptor;
using Words = std::vector<std::string>;

// Trusts nothing that it receives. Calls fail with Aborted if the other end has gone or makes no
// sense.
class Channel {
 public:
  // Asked at least every 50 ms while a call lasts. An error ends the call.
  using Patience = std::function<absl::Status()>;

  explicit Channel(int socket, Patience patience = {})
      : socket_(socket), patience_(std::move(patience)) {}

  absl::Status Send(const Words& words) const;
  absl::StatusOr<Words> Receive() const;

  absl::Status SendTensor(const TensorView& tensor) const;
  absl::StatusOr<Tensor> ReceiveTensor(size_t max_bytes) const;

  absl::Status SendDescriptor(const Descriptor& descriptor) const;
  absl::StatusOr<Descriptor> ReceiveDescriptor() const;

 private:
  // Repeats `call` until the socket is ready for it, and returns the bytes that it moved.
  absl::StatusOr<size_t> Try(int16_t events, const std::function<ssize_t()>& call) const;
  absl::Status Write(std::span<const std::byte> bytes) const;
  absl::Status Read(std::span<std::byte> bytes) const;

  int socket_;
  Patience patience_;
};

// The two ends of a new Unix socket.
absl::StatusOr<std::pair<Descriptor, Descriptor>> SocketPair();

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_SANDBOX_CHANNEL_H_
