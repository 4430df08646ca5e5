#include "server/network/frames.h"

#include <algorithm>
#include <utility>

namespace hdfilter::server {
namespace {

constexpr size_t kPrefaceBytes = 24;
constexpr size_t kFrameHeaderBytes = 9;
constexpr size_t kFlagsOffset = 4;
constexpr uint32_t kLargestStreamId = 0x7fffffff;

enum FrameType : uint8_t {
  kData = 0,
  kHeaders = 1,
  kResetStream = 3,
  kSettings = 4,
  kGoaway = 7,
  kContinuation = 9,
};
constexpr uint8_t kEndStream = 1;
constexpr uint8_t kEndHeaders = 4;
constexpr uint64_t kInitialWindowSetting = 4;

bool HoldsHeaders(uint8_t type) { return type == kHeaders || type == kContinuation; }

uint32_t ReadBigEndian(std::string_view bytes) {
  uint32_t value = 0;
  for (const char byte : bytes) value = value << 8 | static_cast<uint8_t>(byte);
  return value;
}

void AppendBigEndian(uint32_t value, int bytes, std::string& out) {
  while (bytes-- > 0) out.push_back(static_cast<char>(value >> 8 * bytes));
}

void AppendFrame(FrameType type, uint8_t flags, uint32_t stream, const std::string& payload,
                 std::string& out) {
  AppendBigEndian(payload.size(), 3, out);
  AppendBigEndian(type << 8 | flags, 2, out);
  AppendBigEndian(stream, 4, out);
  out += payload;
}

// HPACK's "literal field without indexing", for a name and a value of less than 127 bytes.
void AppendField(std::string_view name, std::string_view value, std::string& out) {
  out.push_back(0);
  for (const std::string_view text : {name, value.substr(0, 126)}) {
    out.push_back(static_cast<char>(text.size()));
    out += text;
  }
}

// The last of the first `count` bytes of min(x, limit) in big-endian order, where `leading` is the
// first `count` bytes of x. So a number can be limited although its first bytes have been sent on.
char LimitedByte(uint32_t leading, int count, uint32_t limit) {
  return static_cast<char>(std::min(leading, limit >> 8 * (4 - count)));
}

}  // namespace

FrameEditor::FrameEditor(const StreamLimits& limits, std::string peer,
                         FirstMessages& first_messages)
    : limits_(limits),
      peer_(std::move(peer)),
      first_messages_(first_messages),
      unread_preface_bytes_(kPrefaceBytes) {}

FrameEditor::~FrameEditor() {
  while (!streams_.empty()) Close(streams_.begin()->first);
}

// Copies `bytes` frame by frame. `begin` may change a frame's header, `edit` each piece of its
// payload, and `end` may append to the copy.
template <class Begin, class Edit, class End>
std::string FrameEditor::Walk(std::string_view bytes, Frame& frame, Begin begin, Edit edit,
                              End end) {
  const auto take = [&](size_t count) {
    const std::string_view taken = bytes.substr(0, count);
    bytes.remove_prefix(taken.size());
    return taken;
  };
  std::string out;
  out.reserve(bytes.size() + kFrameHeaderBytes);
  while (!bytes.empty()) {
    if (frame.header.size() < kFrameHeaderBytes) {
      frame.header += take(kFrameHeaderBytes - frame.header.size());
      if (frame.header.size() < kFrameHeaderBytes) break;
      const std::string_view header = frame.header;
      frame.unread_bytes = ReadBigEndian(header.substr(0, 3));
      frame.type = header[3];
      frame.flags = header[kFlagsOffset];
      frame.stream = ReadBigEndian(header.substr(5)) & kLargestStreamId;
      begin();
      out += frame.header;
    }
    const std::string_view piece = take(frame.unread_bytes);
    out += piece;
    edit(std::span(out).last(piece.size()));
    frame.unread_bytes -= piece.size();
    if (frame.unread_bytes == 0) {
      frame.header.clear();
      end(out);
    }
  }
  return out;
}

std::string FrameEditor::FromClient(std::string_view bytes) {
  const std::string_view preface = bytes.substr(0, unread_preface_bytes_);
  unread_preface_bytes_ -= preface.size();

  const Frame& frame = inbound_;
  const auto begin = [&] {
    greeted_ = true;
    if (frame.type == kHeaders) headers_end_stream_ = frame.flags & kEndStream;
    if (frame.type == kHeaders && frame.stream > last_stream_) {
      last_stream_ = frame.stream;
      streams_[frame.stream].number = first_messages_.Open();
    }
    // The frame that AddMetadata appends ends the headers instead.
    if (HoldsHeaders(frame.type)) inbound_.header[kFlagsOffset] &= ~kEndHeaders;
  };
  const auto edit = [&](std::span<char> payload) {
    const auto stream = streams_.find(frame.stream);
    if (frame.type == kData && stream != streams_.end()) LimitMessages(payload, stream->second);
  };
  const auto end = [&](std::string& out) {
    const bool ends_headers = HoldsHeaders(frame.type) && (frame.flags & kEndHeaders);
    if (ends_headers) AddMetadata(out);
    if (frame.type == kResetStream || (frame.type == kData && (frame.flags & kEndStream)) ||
        (ends_headers && headers_end_stream_)) {
      Close(frame.stream);
    }
  };
  std::string out = Walk(bytes.substr(preface.size()), inbound_, begin, edit, end);
  out.insert(0, preface);
  return out;
}

std::string FrameEditor::FromServer(std::string_view bytes) {
  const Frame& frame = outbound_;
  const auto begin = [&] { goaway_fits_ = false; };
  const auto edit = [&](std::span<char> payload) {
    if (frame.type == kSettings) LimitWindow(payload);
  };
  const auto end = [&](std::string& out) {
    // gRPC resets a stream that it finishes before the client has.
    if (frame.type == kResetStream) Close(frame.stream);
    goaway_sent_ |= frame.type == kGoaway;
    goaway_fits_ = !HoldsHeaders(frame.type) || (frame.flags & kEndHeaders);
    AddGoaway(out);
  };
  std::string out = Walk(bytes, outbound_, begin, edit, end);
  AddGoaway(out);
  return out;
}

void FrameEditor::LimitMessages(std::span<char> payload, Stream& stream) {
  while (!payload.empty()) {
    if (stream.unread_bytes > 0) {
      const size_t skipped = std::min(stream.unread_bytes, payload.size());
      stream.unread_bytes -= skipped;
      payload = payload.subspan(skipped);
      continue;
    }
    char& byte = payload.front();
    payload = payload.subspan(1);
    const int length_bytes = stream.prefix_bytes++;
    if (length_bytes == 0) continue;
    const uint32_t limit =
        (stream.first ? limits_.first_message_bytes : limits_.later_message_bytes) + 1;
    stream.length = stream.length << 8 | static_cast<uint8_t>(byte);
    byte = LimitedByte(stream.length, length_bytes, limit);
    if (length_bytes < 4) continue;
    if (stream.first) first_messages_.Announce(stream.number, stream.length);
    // gRPC would take the rest of a message that was cut for further ones, so this does the same.
    stream = {
        .number = stream.number, .first = false, .unread_bytes = std::min(stream.length, limit)};
  }
}

// gRPC believes the window to be larger than the client is told, which does no harm: whenever a
// read is waiting, it gives back at once all the window that the stream has used.
void FrameEditor::LimitWindow(std::span<char> payload) {
  // A setting has two bytes for its name and four for its value.
  for (char& byte : payload) {
    setting_ = setting_ << 8 | static_cast<uint8_t>(byte);
    const int value_bytes = ++setting_bytes_ - 2;
    if (value_bytes > 0 && setting_ >> 8 * value_bytes == kInitialWindowSetting) {
      const uint32_t leading = setting_ - (kInitialWindowSetting << 8 * value_bytes);
      byte = LimitedByte(leading, value_bytes, limits_.window_bytes);
    }
    if (value_bytes == 4) setting_ = setting_bytes_ = 0;
  }
}

void FrameEditor::AddMetadata(std::string& out) {
  const auto stream = streams_.find(inbound_.stream);
  std::string fields;
  AppendField(kStreamKey, std::to_string(stream == streams_.end() ? 0 : stream->second.number),
              fields);
  AppendField(kPeerKey, peer_, fields);
  AppendFrame(kContinuation, kEndHeaders, inbound_.stream, fields, out);
}

void FrameEditor::AddGoaway(std::string& out) {
  if (!goaway_wanted_ || !goaway_fits_ || std::exchange(goaway_sent_, true)) return;
  std::string payload;
  AppendBigEndian(kLargestStreamId, 4, payload);  // No stream is refused.
  AppendBigEndian(0, 4, payload);                 // NO_ERROR
  AppendFrame(kGoaway, 0, 0, payload, out);
}

void FrameEditor::Close(uint32_t id) {
  if (const auto node = streams_.extract(id)) first_messages_.Close(node.mapped().number);
}

}  // namespace hdfilter::server
