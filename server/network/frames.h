// Follows one connection's HTTP/2 frames to and from gRPC, and keeps a Stream for each call.
//
// It changes no message and no window. It adds just two things: the stream's key to a call's
// metadata, and a GOAWAY on request. gRPC sends its own only as it shuts down.

#ifndef HDFILTER_SERVER_NETWORK_FRAMES_H_
#define HDFILTER_SERVER_NETWORK_FRAMES_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "server/network/http2.h"
#include "server/network/streams.h"

namespace hdfilter::server {

// Not thread-safe.
class FrameWatcher {
 public:
  // `table` must outlive it. `max_streams` is the limit that gRPC tells the client.
  FrameWatcher(std::string peer, int max_streams, StreamTable& table);
  FrameWatcher(const FrameWatcher&) = delete;
  FrameWatcher& operator=(const FrameWatcher&) = delete;
  ~FrameWatcher();

  // Each takes the next bytes of its direction, however few, and returns what to pass on. Nothing
  // means that the client has broken the protocol in a way that gRPC lets pass, and must be cut
  // off. Whatever else is malformed is left for gRPC to refuse.
  std::optional<std::string> FromClient(std::string_view bytes);
  std::string FromServer(std::string_view bytes);

  // Has FromServer add a GOAWAY where it next can, which may be in a call with no bytes. The client
  // then starts its new calls elsewhere. gRPC still serves any that are on their way.
  void SendClientAway() { goaway_wanted_ = true; }

  const Link& link() const { return *link_; }
  // How many streams the client has opened so far.
  uint64_t opened() const { return opened_; }
  // True once the client has begun its first frame.
  bool greeted() const { return greeted_; }

 private:
  // A stream, and where it stands among the client's messages.
  struct Entry {
    std::shared_ptr<Stream> stream;
    uint64_t key = 0;
    size_t prefix_bytes = 0;
    uint32_t length = 0;
    size_t unread_bytes = 0;
  };

  void BeginFromClient(http2::Frame frame, std::string& out);
  void EndFromClient(const http2::Frame& frame, std::string& out);
  void EndFromServer(const http2::Frame& frame, std::string& out);
  static void FindMessages(std::string_view content, Entry& entry);
  void AddGoaway(std::string& out);
  Entry* Find(uint32_t id);
  void Open(uint32_t id);
  void Close(uint32_t id);

  const std::shared_ptr<Link> link_;
  const size_t max_streams_;
  StreamTable& table_;
  std::unordered_map<uint32_t, Entry> entries_;
  uint32_t last_id_ = 0;
  uint64_t opened_ = 0;

  http2::FrameReader inbound_{http2::kPrefaceBytes};
  bool greeted_ = false;
  bool broken_ = false;
  // The key that the headers under way are to end with.
  std::optional<uint64_t> owed_key_;

  http2::FrameReader outbound_{0};
  std::optional<std::chrono::steady_clock::time_point> first_settings_sent_;
  bool goaway_fits_ = false;
  bool goaway_wanted_ = false;
  bool goaway_sent_ = false;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_FRAMES_H_
