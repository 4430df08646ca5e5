#include "server/executor.h"

#include <pthread.h>

#include <algorithm>
#include <array>
#include <condition_variable>
#include <ctime>
#include <deque>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "tbb/global_control.h"
#include "tbb/task_arena.h"

namespace hdfilter::server {
namespace {

// Where the lanes part: at about 0.1, 1, 10 and 100 seconds of one core.
constexpr std::array<double, kLanes - 1> kLaneBounds = {3e9, 3e10, 3e11, 3e12};
// A third of the usual rate, so that the clock moves only a task whose price was clearly too low.
constexpr double kLeastWorkPerSecond = 1e10;

double CpuSeconds(std::thread& thread) {
  clockid_t clock{};
  timespec time{};
  if (pthread_getcpuclockid(thread.native_handle(), &clock) == 0) clock_gettime(clock, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

class LaneExecutor : public Executor {
 public:
  explicit LaneExecutor(int threads)
      : threads_(threads), parallelism_(tbb::global_control::max_allowed_parallelism, threads) {
    // Jobs that take turns finish sooner than jobs that compete for cores. So a lane runs several
    // only if one would leave cores idle: a job of the first lane has few tiles, and any job has
    // serial stages.
    for (Lane& lane : lanes_) lane.width = std::max(threads / 8, 1);
    lanes_.front().width = std::max(threads / 2, 1);
  }

  ~LaneExecutor() override {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    for (Runner& runner : runners_) {
      runner.wake.notify_one();
      runner.thread.join();
    }
  }

  void Submit(double work, std::weak_ptr<Task> task) override {
    const std::lock_guard lock(mutex_);
    Lane& lane = lanes_[LaneOf(work)];
    std::erase_if(lane.tasks, [](const std::weak_ptr<Task>& queued) { return queued.expired(); });
    lane.tasks.push_back(std::move(task));
    Dispatch();
  }

  void Reprice(const Task& task, double work) override {
    const std::lock_guard lock(mutex_);
    const auto runner = std::ranges::find(runners_, &task, &Runner::running);
    if (runner == runners_.end()) return;
    const double seconds = CpuSeconds(runner->thread) - runner->cpu_seconds_at_start;
    const int lane = LaneOf(std::max(work, seconds * kLeastWorkPerSecond));
    if (lane <= *runner->lane) return;
    --lanes_[*runner->lane].running;
    ++lanes_[lane].running;
    runner->lane = lane;
    Dispatch();
  }

 private:
  struct Lane {
    int width = 1;
    int running = 0;
    std::deque<std::weak_ptr<Task>> tasks;
  };

  struct Runner {
    std::condition_variable wake;
    std::thread thread;
    // Unset while it is idle.
    std::optional<int> lane;
    std::weak_ptr<Task> task;
    const Task* running = nullptr;
    double cpu_seconds_at_start = 0;
  };

  // Starts every task whose lane has room. Needs the mutex.
  void Dispatch() {
    for (int index = 0; index < kLanes && !stopping_; ++index) {
      Lane& lane = lanes_[index];
      for (; lane.running < lane.width && !lane.tasks.empty(); ++lane.running) {
        Runner& runner = TakeRunner();
        runner.lane = index;
        runner.task = std::move(lane.tasks.front());
        lane.tasks.pop_front();
        runner.wake.notify_one();
      }
    }
  }

  Runner& TakeRunner() {
    if (idle_.empty()) {
      Runner& runner = runners_.emplace_back();
      runner.thread = std::thread([this, &runner] { Serve(runner); });
      return runner;
    }
    // The one that ran last has warm caches, and TBB's workers may still be in its arena.
    Runner* runner = idle_.back();
    idle_.pop_back();
    return *runner;
  }

  void Serve(Runner& runner) {
    tbb::task_arena arena(threads_);
    std::unique_lock lock(mutex_);
    while (true) {
      runner.wake.wait(lock, [&] { return stopping_ || runner.lane; });
      if (stopping_) return;
      std::shared_ptr<Task> task = std::exchange(runner.task, {}).lock();
      runner.running = task.get();
      runner.cpu_seconds_at_start = CpuSeconds(runner.thread);
      lock.unlock();
      if (task != nullptr) arena.execute([&] { task->Run(); });
      lock.lock();
      runner.running = nullptr;
      // The end of a task may submit others.
      lock.unlock();
      task.reset();
      lock.lock();
      --lanes_[*std::exchange(runner.lane, std::nullopt)].running;
      idle_.push_back(&runner);
      Dispatch();
    }
  }

  const int threads_;
  tbb::global_control parallelism_;
  std::mutex mutex_;
  std::array<Lane, kLanes> lanes_;
  std::deque<Runner> runners_;
  std::vector<Runner*> idle_;
  bool stopping_ = false;
};

}  // namespace

int LaneOf(double work) {
  return std::ranges::lower_bound(kLaneBounds, work) - kLaneBounds.begin();
}

std::unique_ptr<Executor> MakeLaneExecutor(int threads) {
  return std::make_unique<LaneExecutor>(threads);
}

}  // namespace hdfilter::server
