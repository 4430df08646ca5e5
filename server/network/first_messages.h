// Tells a call how large its first message is, before the call reads it.

#ifndef HDFILTER_SERVER_NETWORK_FIRST_MESSAGES_H_
#define HDFILTER_SERVER_NETWORK_FIRST_MESSAGES_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <unordered_map>

namespace hdfilter::server {

// The metadata that a port adds to each call: its number here, and the client's address. Each
// comes after any entry of the same name that the client sent.
inline constexpr char kStreamKey[] = "hdfilter-stream";
inline constexpr char kPeerKey[] = "hdfilter-peer";

// Thread-safe.
class FirstMessages {
 public:
  using Callback = std::function<void(size_t bytes)>;

  // For the network. Open returns a new number, above 0. Close says that the client will send
  // nothing more.
  uint64_t Open();
  void Announce(uint64_t stream, size_t bytes);
  void Close(uint64_t stream);

  // Calls `callback` once, now or from the network's thread. It gets 0 for a stream that is closed
  // or unknown, since reading that takes no more memory than it has taken already.
  void Await(uint64_t stream, Callback callback);

 private:
  struct Entry {
    std::optional<size_t> bytes;
    Callback callback;
  };

  std::mutex mutex_;
  uint64_t last_ = 0;
  std::unordered_map<uint64_t, Entry> entries_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_FIRST_MESSAGES_H_
