// Progress, cancellation and stage times of one call.

#ifndef CORE_BASE_MONITOR_H_
#define CORE_BASE_MONITOR_H_

#include <atomic>
#include <chrono>
#include <exception>
#include <mutex>
#include <string_view>
#include <utility>
#include <vector>

#include "hdfilter/filter.h"

namespace hdfilter::internal {

// Unwinds the work when the hook says to stop. FilterInto turns it into a status.
struct Cancelled : std::exception {};

// Splits one thread's time between named stages.
class StageClock {
 public:
  // Books the time since the last lap to `stage`, which is a literal.
  void Lap(std::string_view stage);

  // Shares the time since the last lap among the stages of `workers`, which ran meanwhile.
  void Lap(const std::vector<StageClock>& workers);

  Timing timing() const;

 private:
  double SecondsSinceLap();
  void Book(std::string_view stage, double seconds);

  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
  std::vector<std::pair<std::string_view, double>> stages_;
};

// Calls the user's hook on behalf of all threads. Thread-safe.
class Monitor {
 public:
  explicit Monitor(const ProgressHook& hook) : hook_(hook) {}

  // Throws Cancelled if the call should stop. Costs a reading of the clock; call it at least every
  // few milliseconds.
  void Poll();

  // Records progress and polls. Values lower than earlier ones are ignored.
  void Advance(const Progress& progress);

  // Says that what follows is pass `index` of `count` over the output. Advance then takes the share
  // of that pass, and no bytes are final before the last. No other thread may be at work.
  void BeginPass(int index, int count);

  // While rows are held, Advance calls no bytes final. No other thread may be at work.
  void HoldRows(bool holds) { holds_rows_ = holds; }

  // Adds to Progress::work before that work is done, so that the hook can stop it. Large amounts
  // reach the hook at once, and small ones with the next poll.
  void Spend(double work);

 private:
  void CallHook();

  const ProgressHook& hook_;
  int pass_ = 0;
  int passes_ = 1;
  bool holds_rows_ = false;
  std::atomic<bool> cancelled_ = false;
  std::atomic<std::chrono::steady_clock::time_point> next_call_{};
  std::mutex mutex_;  // Guards progress_ and the hook.
  Progress progress_;
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_MONITOR_H_
