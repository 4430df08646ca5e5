// The frames of HTTP/2, by RFC 9113, as far as the relay needs them.

#ifndef HDFILTER_SERVER_NETWORK_HTTP2_H_
#define HDFILTER_SERVER_NETWORK_HTTP2_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace hdfilter::server::http2 {

inline constexpr size_t kPrefaceBytes = 24;
inline constexpr size_t kFrameHeaderBytes = 9;
// Every peer takes a frame with this much payload.
inline constexpr size_t kSafeFrameBytes = 16 << 10;
inline constexpr uint32_t kLargestStreamId = 0x7fffffff;

enum FrameType : uint8_t {
  kData = 0,
  kHeaders = 1,
  kResetStream = 3,
  kSettings = 4,
  kGoaway = 7,
  kContinuation = 9,
};

enum Flag : uint8_t { kEndStream = 1, kAck = 1, kEndHeaders = 4, kPadded = 8, kPriority = 32 };

struct Frame {
  uint8_t type = 0;
  uint8_t flags = 0;
  uint32_t stream = 0;
  size_t length = 0;

  bool holds_headers() const { return type == kHeaders || type == kContinuation; }
  bool ends_headers() const { return holds_headers() && (flags & kEndHeaders); }
  bool ends_stream() const { return (type == kData || type == kHeaders) && (flags & kEndStream); }
};

// Removes up to `count` bytes from the front of `bytes`, and returns them.
inline std::string_view Take(std::string_view& bytes, size_t count) {
  const std::string_view taken = bytes.substr(0, count);
  bytes.remove_prefix(taken.size());
  return taken;
}

uint32_t ReadBigEndian(std::string_view bytes);
void AppendBigEndian(uint32_t value, int bytes, std::string& out);
void AppendHeader(const Frame& frame, std::string& out);
// HPACK's "literal field without indexing", which leaves the peer's table as it is.
void AppendField(std::string_view name, std::string_view value, std::string& out);

// Cuts one direction of a connection into frames. It holds no payload.
class FrameReader {
 public:
  // A client's bytes begin with kPrefaceBytes that are no frame.
  explicit FrameReader(size_t preface_bytes) : preface_bytes_(preface_bytes) {}

  // Takes the next bytes, however few. It copies the preface to `out`, and for each frame calls
  // `begin(frame)`, `piece(frame, payload, content)` for each piece of the payload, and
  // `end(frame)`. The content is the payload without its padding and its priority.
  template <class Begin, class Piece, class End>
  void Read(std::string_view bytes, std::string& out, Begin begin, Piece piece, End end) {
    const std::string_view preface = Take(bytes, preface_bytes_);
    preface_bytes_ -= preface.size();
    out += preface;
    while (!bytes.empty()) {
      if (header_.size() < kFrameHeaderBytes) {
        if (!ReadHeader(bytes)) return;
        begin(frame_);
      }
      const std::string_view payload = Take(bytes, frame_.length - position_);
      if (!payload.empty()) piece(frame_, payload, ContentOf(payload));
      position_ += payload.size();
      if (position_ == frame_.length) {
        header_.clear();
        end(frame_);
      }
    }
  }

 private:
  // False if the header is not whole yet.
  bool ReadHeader(std::string_view& bytes);
  std::string_view ContentOf(std::string_view payload);

  size_t preface_bytes_;
  std::string header_;
  Frame frame_;
  // Within the payload.
  size_t position_ = 0;
  size_t content_end_ = 0;
};

}  // namespace hdfilter::server::http2

#endif  // HDFILTER_SERVER_NETWORK_HTTP2_H_
