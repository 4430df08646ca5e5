// Edits one connection's HTTP/2 frames on their way to and from gRPC, to bound what gRPC holds.
//
// gRPC 1.51 cannot be told to do that. It checks a message's size only when it has all of it, up
// to 4 GiB. It lets every stream send 4 to 32 MiB ahead, unless the window of the whole connection
// is fixed at 64 KiB too. Its memory quota resets streams at random. And it sends GOAWAY only as it
// shuts down, when it also cancels the calls that cross the GOAWAY on the wire.
//
// No edit changes the length of a DATA frame or HPACK's table, so both ends stay in step. Whatever
// is malformed is passed on for gRPC to refuse. The frames are those of RFC 9113.

#ifndef HDFILTER_SERVER_NETWORK_FRAMES_H_
#define HDFILTER_SERVER_NETWORK_FRAMES_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>

#include "server/network/first_messages.h"

namespace hdfilter::server {

struct StreamLimits {
  // What a stream may send beyond the message that is being read.
  uint32_t window_bytes = 0;
  // A longer message reaches gRPC cut to one byte more than this, which its reader can refuse.
  uint32_t first_message_bytes = 0;
  uint32_t later_message_bytes = 0;
};

// Not thread-safe.
class FrameEditor {
 public:
  FrameEditor(const StreamLimits& limits, std::string peer, FirstMessages& first_messages);
  FrameEditor(const FrameEditor&) = delete;
  FrameEditor& operator=(const FrameEditor&) = delete;
  ~FrameEditor();

  // Each takes the next bytes of its direction, however few, and returns what to pass on.
  std::string FromClient(std::string_view bytes);
  std::string FromServer(std::string_view bytes);

  // Has FromServer add a GOAWAY where it next can, which may be in a call with no bytes. The client
  // then starts its new calls elsewhere. gRPC still serves any that are on their way.
  void SendClientAway() { goaway_wanted_ = true; }

  // True once the client has begun its first frame.
  bool greeted() const { return greeted_; }

 private:
  // Where one direction stands among its frames.
  struct Frame {
    std::string header;  // As much of it as has come.
    uint8_t type = 0;
    uint8_t flags = 0;
    uint32_t stream = 0;
    size_t unread_bytes = 0;  // Of the payload.
  };

  // Where a stream stands among its messages. Each has a prefix of a flag byte and a length.
  struct Stream {
    uint64_t number = 0;
    bool first = true;
    int prefix_bytes = 0;
    uint32_t length = 0;
    size_t unread_bytes = 0;
  };

  template <class Begin, class Edit, class End>
  static std::string Walk(std::string_view bytes, Frame& frame, Begin begin, Edit edit, End end);

  void LimitMessages(std::span<char> payload, Stream& stream);
  void LimitWindow(std::span<char> payload);
  void AddMetadata(std::string& out);
  void AddGoaway(std::string& out);
  void Close(uint32_t id);

  const StreamLimits limits_;
  const std::string peer_;
  FirstMessages& first_messages_;

  size_t unread_preface_bytes_;
  bool greeted_ = false;
  Frame inbound_;
  bool headers_end_stream_ = false;
  uint32_t last_stream_ = 0;
  // Those that the client may still send on.
  std::unordered_map<uint32_t, Stream> streams_;

  Frame outbound_;
  int setting_bytes_ = 0;
  uint64_t setting_ = 0;
  bool goaway_fits_ = false;
  bool goaway_wanted_ = false;
  bool goaway_sent_ = false;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_FRAMES_H_
