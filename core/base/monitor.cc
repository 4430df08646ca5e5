#include "core/base/monitor.h"

#include <algorithm>
#include <string>

namespace hdfilter::internal {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kHookInterval = std::chrono::milliseconds(2);
// About what a core does in that time.
constexpr double kWorkPerInterval = 1e8;

}  // namespace

void StageClock::Lap(std::string_view stage) { Book(stage, SecondsSinceLap()); }

void StageClock::Lap(const std::vector<StageClock>& workers) {
  const double elapsed = SecondsSinceLap();
  double busy = 0;
  for (const StageClock& worker : workers) busy += worker.timing().compute_seconds;
  if (busy == 0) return;
  for (const StageClock& worker : workers) {
    for (const auto& [stage, seconds] : worker.stages_) Book(stage, elapsed * seconds / busy);
  }
}

Timing StageClock::timing() const {
  Timing timing;
  for (const auto& [stage, seconds] : stages_) {
    timing.stages.push_back({std::string(stage), seconds});
    timing.compute_seconds += seconds;
  }
  return timing;
}

double StageClock::SecondsSinceLap() {
  const Clock::time_point before = std::exchange(last_, Clock::now());
  return std::chrono::duration<double>(last_ - before).count();
}

void StageClock::Book(std::string_view stage, double seconds) {
  for (auto& [name, total] : stages_) {
    if (name == stage) {
      total += seconds;
      return;
    }
  }
  stages_.emplace_back(stage, seconds);
}

void Monitor::Poll() {
  if (!hook_) return;
  if (Clock::now() >= next_call_.load(std::memory_order_relaxed)) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    if (lock.owns_lock()) CallHook();
  }
  if (cancelled_) throw Cancelled();
}

void Monitor::Advance(const Progress& progress) {
  if (!hook_) return;
  {
    const std::lock_guard lock(mutex_);
    progress_.fraction = std::max(progress_.fraction, (pass_ + progress.fraction) / passes_);
    if (pass_ + 1 == passes_ && !holds_rows_ &&
        progress.finished_bytes > progress_.finished_bytes) {
      progress_.finished_bytes = progress.finished_bytes;
      CallHook();
    }
  }
  Poll();
}

void Monitor::BeginPass(int index, int count) {
  pass_ = index;
  passes_ = count;
}

void Monitor::Spend(double work) {
  if (!hook_) return;
  {
    const std::lock_guard lock(mutex_);
    progress_.work += work;
    if (work >= kWorkPerInterval) CallHook();
  }
  Poll();
}

void Monitor::CallHook() {
  if (!cancelled_ && !hook_(progress_)) cancelled_ = true;
  next_call_.store(Clock::now() + kHookInterval, std::memory_order_relaxed);
}

}  // namespace hdfilter::internal
