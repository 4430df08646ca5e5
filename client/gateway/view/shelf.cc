#include "client/gateway/view/shelf.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "proto/status.h"

namespace hdfilter::gateway {
namespace {

// A few tabs of one browser.
constexpr int kScenesOfOneSender = 4;
// For its calibrations and its entry, so that tiny uploads are limited in number too.
constexpr size_t kOverheadBytes = 1 << 20;

}  // namespace

absl::StatusOr<std::string> Shelf::Put(const std::string& sender, Decoded decoded) {
  const auto held = std::make_shared<Held>(quota_, std::move(decoded));
  const size_t bytes = held->scene.bytes() + kOverheadBytes;
  if (bytes > quota_.limit()) {
    return absl::ResourceExhaustedError(absl::StrCat("showing the file takes ", bytes >> 20,
                                                     " MiB, over the limit of ", limits_.keep_mib,
                                                     ": if that is right, raise --keep-mib"));
  }
  const std::scoped_lock lock(mutex_);
  while (std::ranges::count(entries_, sender, &Entry::sender) >= kScenesOfOneSender ||
         !held->share.Grow(bytes)) {
    const auto oldest = std::ranges::find(entries_, sender, &Entry::sender);
    if (oldest == entries_.end()) {
      return proto::OverloadError("the gateway keeps as many files as it may: try again later");
    }
    entries_.erase(oldest);
  }
  entries_.push_back({sender, RandomText(16), Clock::now(), held});
  return entries_.back().id;
}

absl::StatusOr<std::shared_ptr<Scene>> Shelf::Get(const std::string& sender,
                                                  const std::string& id) {
  const std::scoped_lock lock(mutex_);
  const auto entry = std::ranges::find(entries_, id, &Entry::id);
  if (entry == entries_.end() || entry->sender != sender) {
    return absl::NotFoundError("there is no such upload, or it has expired");
  }
  entry->used = Clock::now();
  entries_.splice(entries_.end(), entries_, entry);
  return std::shared_ptr<Scene>(entry->held, &entry->held->scene);
}

void Shelf::Remove(const std::string& sender, const std::string& id) {
  const std::scoped_lock lock(mutex_);
  entries_.remove_if([&](const Entry& entry) { return entry.id == id && entry.sender == sender; });
}

void Shelf::RemoveExpired() {
  const std::scoped_lock lock(mutex_);
  entries_.remove_if([&](const Entry& entry) {
    return std::chrono::duration<double>(Clock::now() - entry.used).count() > limits_.keep_seconds;
  });
}

}  // namespace hdfilter::gateway
