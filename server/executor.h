// Gives jobs their turn on the cores.

#ifndef HDFILTER_SERVER_EXECUTOR_H_
#define HDFILTER_SERVER_EXECUTOR_H_

#include <memory>

namespace hdfilter::server {

inline constexpr int kLanes = 5;

// The lane for a task of this much work, from 0 for the least.
int LaneOf(double work);

class Task {
 public:
  virtual ~Task() = default;
  virtual void Run() = 0;
};

class Executor {
 public:
  virtual ~Executor() = default;
  // Runs `task` later, unless it is gone by then. `work` is its estimated cost.
  virtual void Submit(double work, std::weak_ptr<Task> task) = 0;
  // For a running task, which is now known to cost at least `work`. If that, or the time that it
  // has taken, belongs to a later lane, it goes on in that lane and no longer holds up its own.
  virtual void Reprice(const Task& task, double work) = 0;
};

// Sorts tasks by their work into lanes, each first come first served, so that a task waits only
// for others of its own size. A running task has a thread and a TBB arena of its own: it advances
// even while a long one holds all of TBB's workers. Thread-safe. Destroying the executor waits for
// the running tasks and drops the others.
std::unique_ptr<Executor> MakeLaneExecutor(int threads);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_EXECUTOR_H_
