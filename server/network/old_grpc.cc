#include "server/network/old_grpc.h"

#include <algorithm>
#include <utility>

namespace hdfilter::server {

using http2::Frame;

bool HeaderCutter::Append(std::string_view bytes) {
  // Five groups of 7 bits hold any length that a client can mean.
  constexpr int kLargestShift = 28;
  while (!bytes.empty() && shift_ <= kLargestShift && block_.size() <= kMostBytes) {
    if (unread_bytes_ == 0) {
      TakeByte(http2::Take(bytes, 1).front());
    } else {
      const std::string_view text = http2::Take(bytes, unread_bytes_);
      unread_bytes_ -= text.size();
      Keep(text);
    }
  }
  return shift_ <= kLargestShift && block_.size() <= kMostBytes;
}

std::optional<std::string> HeaderCutter::Finish() && {
  if (in_integer_ || strings_left_ > 0 || unread_bytes_ > 0) return std::nullopt;
  if (cut_) http2::AppendField("hdfilter-cut", std::string(kCutBytes, 'x'), block_);
  return std::move(block_);
}

void HeaderCutter::TakeByte(uint8_t byte) {
  if (in_integer_) {
    integer_ += uint64_t{byte & 127U} << shift_;
    in_integer_ = byte & 128;
    shift_ = in_integer_ ? shift_ + 7 : 0;
  } else if (strings_left_ > 0) {
    integer_is_length_ = true;
    BeginInteger(byte, 7);
  } else {
    // The first bits tell an indexed field (1), a literal for the table (01), a new size of the
    // table (001), and a literal that stays out of it (000).
    const int prefix_bits = byte >= 128 ? 7 : byte >= 64 ? 6 : byte >= 32 ? 5 : 4;
    field_start_ = block_.size();
    literal_ = prefix_bits % 2 == 0;
    may_go_ = prefix_bits == 4;
    going_ = integer_is_length_ = false;
    BeginInteger(byte, prefix_bits);
  }
  const auto character = static_cast<char>(byte);
  Keep({&character, 1});
  if (!in_integer_) EndInteger();
}

void HeaderCutter::BeginInteger(uint8_t byte, int prefix_bits) {
  const unsigned mask = (1U << prefix_bits) - 1;
  integer_ = byte & mask;
  in_integer_ = integer_ == mask;
}

void HeaderCutter::EndInteger() {
  if (integer_is_length_) {
    --strings_left_;
    unread_bytes_ = integer_;
  } else if (literal_) {
    // A name that has no index is spelt out.
    strings_left_ = integer_ == 0 ? 2 : 1;
  }
}

void HeaderCutter::Keep(std::string_view bytes) {
  if (may_go_ && !going_ && block_.size() + bytes.size() > kCutBytes) {
    block_.resize(field_start_);
    going_ = cut_ = true;
  }
  if (!going_) block_ += bytes;
}

std::optional<std::string> OldGrpcGuard::FromClient(std::string_view bytes) {
  std::string out;
  out.reserve(bytes.size() + http2::kFrameHeaderBytes);
  const auto begin = [&](const Frame& frame) {
    // Headers go on in CONTINUATION frames of their stream, and in nothing else.
    const bool continues = frame.type == http2::kContinuation;
    broken_ |= headers_ ? !continues || frame.stream != headers_->stream : continues;
    if (frame.type == http2::kHeaders) headers_ = frame;
    if (!frame.holds_headers()) AppendHeader(frame, out);
  };
  const auto piece = [&](const Frame& frame, std::string_view payload, std::string_view content) {
    if (frame.holds_headers()) {
      broken_ |= !cutter_.Append(content);
    } else {
      out += payload;
    }
  };
  const auto end = [&](const Frame& frame) {
    if (frame.ends_headers() && !broken_) AppendHeaders(out);
  };
  inbound_.Read(bytes, out, begin, piece, end);
  if (broken_) return std::nullopt;
  return out;
}

void OldGrpcGuard::AppendHeaders(std::string& out) {
  Frame frame = *std::exchange(headers_, std::nullopt);
  const std::optional<std::string> block = std::exchange(cutter_, {}).Finish();
  broken_ = !block;
  if (broken_) return;
  frame.flags &= http2::kEndStream;
  std::string_view rest = *block;
  do {
    const std::string_view part = http2::Take(rest, http2::kSafeFrameBytes);
    if (rest.empty()) frame.flags |= http2::kEndHeaders;
    frame.length = part.size();
    AppendHeader(frame, out);
    out += part;
    frame = {.type = http2::kContinuation, .stream = frame.stream};
  } while (!rest.empty());
}

std::string OldGrpcGuard::FromServer(std::string_view bytes) {
  std::string out;
  out.reserve(bytes.size() + http2::kFrameHeaderBytes);
  const auto piece = [&](const Frame& frame, std::string_view payload, std::string_view) {
    if (frame.type == http2::kSettings) {
      LowerWindow(payload, out);
    } else {
      out += payload;
    }
  };
  outbound_.Read(
      bytes, out, [&](const Frame& frame) { AppendHeader(frame, out); }, piece,
      [](const Frame&) {});
  return out;
}

// gRPC believes the window to be larger than the client is told. That does no harm with version
// 1.51, which gives back the window of each message as soon as that is read.
void OldGrpcGuard::LowerWindow(std::string_view payload, std::string& out) {
  // A setting has two bytes for its name and four for its value.
  constexpr size_t kSettingBytes = 6;
  constexpr uint32_t kInitialWindow = 4;
  while (!payload.empty()) {
    setting_ += http2::Take(payload, kSettingBytes - setting_.size());
    if (setting_.size() < kSettingBytes) return;
    const uint32_t name = http2::ReadBigEndian(setting_.substr(0, 2));
    const uint32_t value = http2::ReadBigEndian(setting_.substr(2));
    http2::AppendBigEndian(name, 2, out);
    http2::AppendBigEndian(name == kInitialWindow ? std::min(value, window_bytes_) : value, 4, out);
    setting_.clear();
  }
}

}  // namespace hdfilter::server
