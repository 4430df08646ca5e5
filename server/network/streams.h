// What a call learns from the relay, and gRPC does not tell: the size of a message before it is
// read, and how the connection is doing.

#ifndef HDFILTER_SERVER_NETWORK_STREAMS_H_
#define HDFILTER_SERVER_NETWORK_STREAMS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <utility>

#include "server/pace.h"

namespace hdfilter::server {

// The metadata that a port adds to each call, after any of that name that the client sent. It is
// the stream's key in the StreamTable.
inline constexpr char kStreamKey[] = "hdfilter-stream";

// gRPC's default for a client's metadata, and room for that entry.
inline constexpr size_t kMaxMetadataBytes = 8192 + 256;

// Each message follows a flag byte and its length.
inline constexpr size_t kMessagePrefixBytes = 5;

// The messages that a client has begun to send on a stream.
struct Messages {
  uint64_t count = 0;
  size_t first_bytes = 0;
  size_t largest_later_bytes = 0;
  // With their prefixes.
  uint64_t total_bytes = 0;
  // No more will come, or they come from inside the process.
  bool complete = false;

  // True if these figures cover the read that follows `reads` earlier ones.
  bool Cover(uint64_t reads) const { return complete || count > reads; }
  // Two threads may bring their news out of order.
  void Update(const Messages& news) {
    if (!complete && news.count >= count) *this = news;
  }
};

// What the streams of one connection share.
struct Link {
  explicit Link(std::string address) : peer(std::move(address)) {}

  const std::string peer;
  // The bytes of messages, both ways.
  std::atomic<uint64_t> bytes = 0;
  std::atomic<int> streams = 0;
  std::atomic<double> round_trip_seconds = 0;
  // Set once a call has passed the check of the token.
  std::atomic<bool> trusted = false;
  std::atomic<int> small_calls = 0;
};

// Thread-safe.
class Stream {
 public:
  using Listener = std::function<void(const Messages&)>;

  explicit Stream(std::shared_ptr<Link> link) : link_(std::move(link)) {}

  // For a call that crosses no network, or whose stream has gone.
  static std::shared_ptr<Stream> Detached(std::string peer);

  // For the relay.
  void Announce(size_t message_bytes);
  void Complete();
  void Count(size_t bytes);

  // Calls `listener` now, and from the relay's thread at each change.
  void Listen(Listener listener);
  Link& link() const { return *link_; }
  Traffic traffic() const;

 private:
  void Tell(std::unique_lock<std::mutex> lock);

  const std::shared_ptr<Link> link_;
  std::atomic<uint64_t> bytes_ = 0;
  std::mutex mutex_;
  Messages messages_;
  Listener listener_;
};

// The open streams of all connections. Thread-safe.
class StreamTable {
 public:
  StreamTable();

  // Returns a key that no client can guess, so that none can pass its call off as another.
  uint64_t Add(std::shared_ptr<Stream> stream);
  void Remove(uint64_t key);
  // Null if there is none.
  std::shared_ptr<Stream> Find(uint64_t key);

 private:
  std::mutex mutex_;
  // It starts at random, and no key is ever sent to a client.
  uint64_t next_key_;
  std::unordered_map<uint64_t, std::shared_ptr<Stream>> streams_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_STREAMS_H_
