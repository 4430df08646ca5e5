#include "server/admission.h"

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status.h"
#include "server/executor.h"
#include "server/limits.h"

namespace hdfilter::server {

Admission::Admission(size_t budget_bytes, int max_queued_jobs, size_t set_aside_bytes)
    : budget_bytes_(budget_bytes),
      shared_bytes_(budget_bytes - set_aside_bytes),
      spare_bytes_(shared_bytes_ / 8),
      max_queued_jobs_(max_queued_jobs) {}

absl::StatusOr<std::unique_ptr<Admission::Ticket>> Admission::Enter(
    size_t bytes, std::function<void()> on_granted, int lane) {
  if (bytes > budget_bytes_) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the request needs ", FormatBytes(bytes), " of memory but the server's budget is ",
        FormatBytes(budget_bytes_), ": send it in blocks, or raise --memory-budget"));
  }
  const std::lock_guard lock(mutex_);
  const auto queued_in_lane = [&](const Entry& entry) {
    return entry.lane == lane && entry.stage == Stage::kQueued;
  };
  if (std::ranges::count_if(entries_, queued_in_lane) >= max_queued_jobs_) {
    return proto::OverloadError(absl::StrCat("the server is busy: its queue of ", max_queued_jobs_,
                                             " (--max-queued-jobs) is full, so try again later"));
  }
  const auto entry = entries_.insert(entries_.end(), {bytes, lane, std::move(on_granted)});
  // An arrival frees nothing, so no other job can be granted here.
  return std::make_unique<Ticket>(*this, entry, !Grant().empty());
}

Load Admission::load() const {
  const std::lock_guard lock(mutex_);
  Load load;
  for (const Entry& entry : entries_) {
    load.queued_jobs += entry.stage == Stage::kQueued;
    load.running_jobs += entry.stage == Stage::kRunning;
    if (entry.granted) load.reserved_bytes += entry.bytes;
  }
  return load;
}

bool Admission::HasWaitedSince(Clock::time_point time) const {
  const std::lock_guard lock(mutex_);
  const auto oldest = std::ranges::find(entries_, false, &Entry::granted);
  return oldest != entries_.end() && oldest->entered < time;
}

void Admission::SetStage(Entry& entry, Stage stage) {
  const std::lock_guard lock(mutex_);
  entry.stage = stage;
}

void Admission::Shrink(Entry& entry, size_t bytes) {
  std::unique_lock lock(mutex_);
  entry.bytes = std::min(entry.bytes, bytes);
  GrantAndUnlock(lock);
}

void Admission::Leave(std::list<Entry>::iterator entry) {
  std::unique_lock lock(mutex_);
  entries_.erase(entry);
  GrantAndUnlock(lock);
}

// A job that would fill the shared part is taken to lie partly in the one that is set aside. So it
// leaves small jobs the spare bytes, as far as the whole budget has them beside it.
size_t Admission::Charge(const Entry& entry) const {
  return std::min(entry.bytes, shared_bytes_ - std::min(spare_bytes_, budget_bytes_ - entry.bytes));
}

std::vector<std::function<void()>> Admission::Grant() {
  std::vector<std::function<void()>> callbacks;
  size_t held_by_later = 0;
  for (const Entry& entry : entries_) held_by_later += entry.granted ? Charge(entry) : 0;
  size_t room = shared_bytes_ - held_by_later;
  std::array<bool, kLanes> lane_has_job{};
  for (Entry& entry : entries_) {
    const size_t charge = Charge(entry);
    const bool behind = std::exchange(lane_has_job.at(entry.lane), true) && entry.lane > 0;
    if (entry.granted) {
      held_by_later -= charge;
    } else if (charge + (behind ? spare_bytes_ : 0) <= room) {
      room -= charge;
      entry.granted = true;
      callbacks.push_back(std::move(entry.on_granted));
    } else {
      // Those that overtake this job must leave it enough for when the earlier ones have gone.
      room = std::min(room, shared_bytes_ - charge - held_by_later);
    }
  }
  return callbacks;
}

void Admission::GrantAndUnlock(std::unique_lock<std::mutex>& lock) {
  const std::vector<std::function<void()>> callbacks = Grant();
  lock.unlock();
  for (const std::function<void()>& on_granted : callbacks) on_granted();
}

}  // namespace hdfilter::server
