#include "server/network/streams.h"

#include <algorithm>
#include <random>

namespace hdfilter::server {

std::shared_ptr<Stream> Stream::Detached(std::string peer) {
  auto stream = std::make_shared<Stream>(std::make_shared<Link>(std::move(peer)));
  stream->Complete();
  return stream;
}

void Stream::Announce(size_t message_bytes) {
  std::unique_lock lock(mutex_);
  size_t& bytes = messages_.count++ == 0 ? messages_.first_bytes : messages_.largest_later_bytes;
  bytes = std::max(bytes, message_bytes);
  messages_.total_bytes += kMessagePrefixBytes + message_bytes;
  Tell(std::move(lock));
}

void Stream::Complete() {
  std::unique_lock lock(mutex_);
  if (!std::exchange(messages_.complete, true)) Tell(std::move(lock));
}

void Stream::Count(size_t bytes) {
  bytes_ += bytes;
  link_->bytes += bytes;
}

void Stream::Listen(Listener listener) {
  std::unique_lock lock(mutex_);
  listener_ = std::move(listener);
  Tell(std::move(lock));
}

Traffic Stream::traffic() const {
  return {bytes_, link_->bytes, link_->streams, link_->round_trip_seconds};
}

void Stream::Tell(std::unique_lock<std::mutex> lock) {
  const Messages messages = messages_;
  const Listener listener = listener_;
  lock.unlock();
  if (listener) listener(messages);
}

StreamTable::StreamTable() {
  std::random_device device;
  next_key_ = std::uniform_int_distribution<uint64_t>()(device);
}

uint64_t StreamTable::Add(std::shared_ptr<Stream> stream) {
  const std::lock_guard lock(mutex_);
  streams_.emplace(next_key_, std::move(stream));
  return next_key_++;
}

void StreamTable::Remove(uint64_t key) {
  const std::lock_guard lock(mutex_);
  streams_.erase(key);
}

std::shared_ptr<Stream> StreamTable::Find(uint64_t key) {
  const std::lock_guard lock(mutex_);
  const auto found = streams_.find(key);
  return found == streams_.end() ? nullptr : found->second;
}

}  // namespace hdfilter::server
