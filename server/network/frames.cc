#include "server/network/frames.h"

#include <utility>

namespace hdfilter::server {

using Clock = std::chrono::steady_clock;
using http2::Frame;

FrameWatcher::FrameWatcher(std::string peer, int max_streams, StreamTable& table)
    : link_(std::make_shared<Link>(std::move(peer))), max_streams_(max_streams), table_(table) {}

FrameWatcher::~FrameWatcher() {
  while (!entries_.empty()) Close(entries_.begin()->first);
}

std::optional<std::string> FrameWatcher::FromClient(std::string_view bytes) {
  std::string out;
  out.reserve(bytes.size() + http2::kFrameHeaderBytes);
  const auto piece = [&](const Frame& frame, std::string_view payload, std::string_view content) {
    out += payload;
    if (Entry* entry = frame.type == http2::kData ? Find(frame.stream) : nullptr) {
      entry->stream->Count(content.size());
      FindMessages(content, *entry);
    }
  };
  inbound_.Read(
      bytes, out, [&](const Frame& frame) { BeginFromClient(frame, out); }, piece,
      [&](const Frame& frame) { EndFromClient(frame, out); });
  if (broken_) return std::nullopt;
  return out;
}

std::string FrameWatcher::FromServer(std::string_view bytes) {
  std::string out;
  out.reserve(bytes.size() + http2::kFrameHeaderBytes);
  const auto begin = [&](const Frame& frame) {
    goaway_fits_ = false;
    AppendHeader(frame, out);
  };
  const auto piece = [&](const Frame& frame, std::string_view payload, std::string_view content) {
    out += payload;
    if (const Entry* entry = frame.type == http2::kData ? Find(frame.stream) : nullptr) {
      entry->stream->Count(content.size());
    }
  };
  outbound_.Read(bytes, out, begin, piece, [&](const Frame& frame) { EndFromServer(frame, out); });
  AddGoaway(out);
  return out;
}

void FrameWatcher::BeginFromClient(Frame frame, std::string& out) {
  greeted_ = true;
  if (frame.type == http2::kHeaders) {
    // A client's streams are odd. gRPC does not hold it to the limit before it has acknowledged it.
    broken_ |= frame.stream % 2 == 0 || entries_.size() >= 2 * max_streams_;
    if (frame.stream > last_id_ && !broken_) Open(frame.stream);
  }
  // gRPC would hold all the text of a GOAWAY.
  broken_ |= frame.type == http2::kGoaway && frame.length > http2::kSafeFrameBytes;
  // The frame that holds the key ends the headers instead.
  if (owed_key_ && frame.holds_headers()) frame.flags &= ~http2::kEndHeaders;
  AppendHeader(frame, out);
}

void FrameWatcher::EndFromClient(const Frame& frame, std::string& out) {
  if (owed_key_ && frame.ends_headers()) {
    std::string field;
    http2::AppendField(kStreamKey, std::to_string(*std::exchange(owed_key_, std::nullopt)), field);
    http2::AppendHeader({http2::kContinuation, http2::kEndHeaders, frame.stream, field.size()},
                        out);
    out += field;
  }
  if (frame.type == http2::kResetStream) Close(frame.stream);
  if (const Entry* entry = frame.ends_stream() ? Find(frame.stream) : nullptr) {
    entry->stream->Complete();
  }
  if (frame.type == http2::kSettings && (frame.flags & http2::kAck) && first_settings_sent_ &&
      link_->round_trip_seconds == 0) {
    link_->round_trip_seconds =
        std::chrono::duration<double>(Clock::now() - *first_settings_sent_).count();
  }
}

void FrameWatcher::EndFromServer(const Frame& frame, std::string& out) {
  // gRPC reads no more of a stream that it has ended.
  if (frame.type == http2::kResetStream || frame.ends_stream()) Close(frame.stream);
  if (frame.type == http2::kSettings && !first_settings_sent_) first_settings_sent_ = Clock::now();
  goaway_sent_ |= frame.type == http2::kGoaway;
  goaway_fits_ = !frame.holds_headers() || frame.ends_headers();
  AddGoaway(out);
}

void FrameWatcher::FindMessages(std::string_view content, Entry& entry) {
  while (true) {
    entry.unread_bytes -= http2::Take(content, entry.unread_bytes).size();
    if (content.empty()) return;
    // The flag byte leaves at the top, as the four bytes of the length come in.
    entry.length = entry.length << 8 | static_cast<uint8_t>(http2::Take(content, 1).front());
    if (++entry.prefix_bytes < kMessagePrefixBytes) continue;
    entry.prefix_bytes = 0;
    entry.unread_bytes = entry.length;
    entry.stream->Announce(entry.length);
  }
}

void FrameWatcher::AddGoaway(std::string& out) {
  if (!goaway_wanted_ || !goaway_fits_ || std::exchange(goaway_sent_, true)) return;
  http2::AppendHeader({.type = http2::kGoaway, .length = 8}, out);
  http2::AppendBigEndian(http2::kLargestStreamId, 4, out);  // No stream is refused.
  http2::AppendBigEndian(0, 4, out);                        // NO_ERROR
}

FrameWatcher::Entry* FrameWatcher::Find(uint32_t id) {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : &found->second;
}

void FrameWatcher::Open(uint32_t id) {
  const auto stream = std::make_shared<Stream>(link_);
  owed_key_ = table_.Add(stream);
  entries_[id] = {.stream = stream, .key = *owed_key_};
  last_id_ = id;
  ++opened_;
  ++link_->streams;
}

void FrameWatcher::Close(uint32_t id) {
  const auto node = entries_.extract(id);
  if (!node) return;
  table_.Remove(node.mapped().key);
  --link_->streams;
  node.mapped().stream->Complete();
}

}  // namespace hdfilter::server
