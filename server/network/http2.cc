#include "server/network/http2.h"

namespace hdfilter::server::http2 {
namespace {

constexpr size_t kPriorityBytes = 5;

// Its length is an integer with a prefix of 7 bits, by section 5.1 of RFC 7541.
void AppendString(std::string_view text, std::string& out) {
  out.push_back(static_cast<char>(std::min<size_t>(text.size(), 127)));
  if (text.size() >= 127) {
    size_t rest = text.size() - 127;
    for (; rest >= 128; rest /= 128) out.push_back(static_cast<char>(rest % 128 + 128));
    out.push_back(static_cast<char>(rest));
  }
  out += text;
}

}  // namespace

uint32_t ReadBigEndian(std::string_view bytes) {
  uint32_t value = 0;
  for (const char byte : bytes) value = value << 8 | static_cast<uint8_t>(byte);
  return value;
}

void AppendBigEndian(uint32_t value, int bytes, std::string& out) {
  while (bytes-- > 0) out.push_back(static_cast<char>(value >> 8 * bytes));
}

void AppendHeader(const Frame& frame, std::string& out) {
  AppendBigEndian(frame.length, 3, out);
  AppendBigEndian(frame.type << 8 | frame.flags, 2, out);
  AppendBigEndian(frame.stream, 4, out);
}

void AppendField(std::string_view name, std::string_view value, std::string& out) {
  out.push_back(0);
  AppendString(name, out);
  AppendString(value, out);
}

bool FrameReader::ReadHeader(std::string_view& bytes) {
  header_ += Take(bytes, kFrameHeaderBytes - header_.size());
  if (header_.size() < kFrameHeaderBytes) return false;
  const std::string_view header = header_;
  frame_ = {.type = static_cast<uint8_t>(header[3]),
            .flags = static_cast<uint8_t>(header[4]),
            .stream = ReadBigEndian(header.substr(5)) & kLargestStreamId,
            .length = ReadBigEndian(header.substr(0, 3))};
  position_ = 0;
  content_end_ = frame_.length;
  return true;
}

std::string_view FrameReader::ContentOf(std::string_view payload) {
  size_t content_begin = frame_.type == kHeaders && (frame_.flags & kPriority) ? kPriorityBytes : 0;
  if ((frame_.type == kData || frame_.type == kHeaders) && (frame_.flags & kPadded)) {
    ++content_begin;
    if (position_ == 0) {
      content_end_ -= std::min<size_t>(static_cast<uint8_t>(payload.front()), content_end_);
    }
  }
  payload = payload.substr(0, content_end_ - std::min(position_, content_end_));
  Take(payload, content_begin - std::min(position_, content_begin));
  return payload;
}

}  // namespace hdfilter::server::http2
