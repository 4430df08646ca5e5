#include "server/network/first_messages.h"

#include <utility>

namespace hdfilter::server {

uint64_t FirstMessages::Open() {
  const std::lock_guard lock(mutex_);
  entries_.try_emplace(++last_);
  return last_;
}

void FirstMessages::Announce(uint64_t stream, size_t bytes) {
  std::unique_lock lock(mutex_);
  Entry& entry = entries_.at(stream);
  entry.bytes = bytes;
  const Callback callback = std::exchange(entry.callback, nullptr);
  lock.unlock();
  if (callback) callback(bytes);
}

void FirstMessages::Close(uint64_t stream) {
  std::unique_lock lock(mutex_);
  const auto node = entries_.extract(stream);
  lock.unlock();
  if (node.mapped().callback) node.mapped().callback(0);
}

void FirstMessages::Await(uint64_t stream, Callback callback) {
  std::unique_lock lock(mutex_);
  const auto entry = entries_.find(stream);
  if (entry != entries_.end() && !entry->second.bytes) {
    entry->second.callback = std::move(callback);
    return;
  }
  const size_t bytes = entry == entries_.end() ? 0 : *entry->second.bytes;
  lock.unlock();
  callback(bytes);
}

}  // namespace hdfilter::server
