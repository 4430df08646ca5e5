// Bounds accepted work, in bytes and in jobs.

#ifndef HDFILTER_SERVER_ADMISSION_H_
#define HDFILTER_SERVER_ADMISSION_H_

#include <chrono>
#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "absl/status/statusor.h"

namespace hdfilter::server {

using Clock = std::chrono::steady_clock;

struct Load {
  // Accepted and not yet computing: waiting for memory, for their bytes or for a thread.
  int queued_jobs = 0;
  int running_jobs = 0;
  size_t reserved_bytes = 0;
};

// Grants memory in order of arrival. A later job goes first only if the earlier ones will still
// fit beside it, so small jobs do not wait behind large ones and large ones do not starve. Each of
// the executor's lanes has a queue of its own, and no backlog in a slow lane can take all memory.
// Thread-safe. It must outlive its tickets.
class Admission {
 private:
  enum class Stage { kQueued, kRunning, kDone };
  struct Entry {
    size_t bytes = 0;
    int lane = 0;
    std::function<void()> on_granted{};
    Clock::time_point entered = Clock::now();
    bool granted = false;
    Stage stage = Stage::kQueued;
  };

 public:
  // A job's place in the queue and its memory. Destroying it may call other jobs' `on_granted`.
  class Ticket {
   public:
    Ticket(Admission& admission, std::list<Entry>::iterator entry, bool granted_at_once)
        : admission_(admission), entry_(entry), granted_at_once_(granted_at_once) {}
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    ~Ticket() { admission_.Leave(entry_); }

    // If so, `on_granted` is never called.
    bool granted_at_once() const { return granted_at_once_; }
    void BeginCompute() { admission_.SetStage(*entry_, Stage::kRunning); }
    // It then counts as neither queued nor running, and keeps its memory.
    void LeaveQueue() { admission_.SetStage(*entry_, Stage::kDone); }
    // Gives back all but `bytes`. It may call other jobs' `on_granted`.
    void Shrink(size_t bytes) { admission_.Shrink(*entry_, bytes); }

   private:
    Admission& admission_;
    const std::list<Entry>::iterator entry_;
    const bool granted_at_once_;
  };

  // Jobs share the budget less `set_aside_bytes`. Only one that could not otherwise run at all may
  // use that part too.
  Admission(size_t budget_bytes, int max_queued_jobs, size_t set_aside_bytes = 0);

  // Queues a job, or fails with ResourceExhausted. If it has to wait for its memory, `on_granted`
  // is called later, by the thread that frees it.
  absl::StatusOr<std::unique_ptr<Ticket>> Enter(size_t bytes, std::function<void()> on_granted,
                                                int lane = 0);

  Load load() const;
  size_t budget_bytes() const { return budget_bytes_; }
  // True if a job that came before `time` is still waiting for its memory.
  bool HasWaitedSince(Clock::time_point time) const;

 private:
  void SetStage(Entry& entry, Stage stage);
  void Shrink(Entry& entry, size_t bytes);
  void Leave(std::list<Entry>::iterator entry);
  // How much of shared_bytes_ a job takes.
  size_t Charge(const Entry& entry) const;
  // These two need the mutex. Grant returns the callbacks of the jobs that got their memory.
  std::vector<std::function<void()>> Grant();
  void GrantAndUnlock(std::unique_lock<std::mutex>& lock);

  const size_t budget_bytes_;
  const size_t shared_bytes_;
  // What a job must leave free if another of its lane is ahead of it, unless that lane is the
  // first.
  const size_t spare_bytes_;
  const int max_queued_jobs_;
  mutable std::mutex mutex_;
  std::list<Entry> entries_;  // In order of arrival.
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_ADMISSION_H_
