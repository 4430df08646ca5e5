// What gRPC 1.51, which Debian has, needs in front of it. Current versions do all this themselves,
// and their relays leave it out.
//
// - It lets every stream send 4 to 32 MiB ahead, unless the window of the whole connection is fixed
//   at 64 KiB. So the window that it tells the client is lowered here.
// - It holds a header field whole before it checks its size (CVE-2023-33953), and it ends the
//   connection at metadata beyond its limit. So long metadata is cut here, and its call is refused
//   by the service.

#ifndef HDFILTER_SERVER_NETWORK_OLD_GRPC_H_
#define HDFILTER_SERVER_NETWORK_OLD_GRPC_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "server/network/http2.h"

namespace hdfilter::server {

// Shortens one block of HPACK's fields (RFC 7541) as it arrives, without decoding it. Only fields
// that stay out of HPACK's table can go, which is how encoders send long ones.
class HeaderCutter {
 public:
  // Such fields go if they would make the block longer than this. A filler of this size takes
  // their place, so that the metadata is still too long.
  static constexpr size_t kCutBytes = 16 << 10;
  // No encoder leaves more than this after the cut.
  static constexpr size_t kMostBytes = 48 << 10;

  // False if the block is malformed, or too long for all the cutting.
  bool Append(std::string_view bytes);
  // Nothing if the block ends within a field.
  std::optional<std::string> Finish() &&;

 private:
  void TakeByte(uint8_t byte);
  void BeginInteger(uint8_t byte, int prefix_bits);
  void EndInteger();
  void Keep(std::string_view bytes);

  std::string block_;
  bool cut_ = false;

  // The field under way is an integer, and then up to two strings that each follow their length.
  size_t field_start_ = 0;
  bool literal_ = false;
  bool may_go_ = false;
  bool going_ = false;
  int strings_left_ = 0;
  size_t unread_bytes_ = 0;

  bool in_integer_ = false;
  bool integer_is_length_ = false;
  uint64_t integer_ = 0;
  int shift_ = 0;
};

// Not thread-safe. Its two functions are like FrameWatcher's.
class OldGrpcGuard {
 public:
  explicit OldGrpcGuard(uint32_t window_bytes) : window_bytes_(window_bytes) {}

  std::optional<std::string> FromClient(std::string_view bytes);
  std::string FromServer(std::string_view bytes);

 private:
  void AppendHeaders(std::string& out);
  void LowerWindow(std::string_view payload, std::string& out);

  const uint32_t window_bytes_;

  http2::FrameReader inbound_{http2::kPrefaceBytes};
  bool broken_ = false;
  // The frame that began the headers under way.
  std::optional<http2::Frame> headers_;
  HeaderCutter cutter_;

  http2::FrameReader outbound_{0};
  std::string setting_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_OLD_GRPC_H_
