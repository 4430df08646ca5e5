#ifndef CORE_BASE_PARALLEL_H_
#define CORE_BASE_PARALLEL_H_

#include <cstdint>
#include <functional>

namespace hdfilter::internal {

// The threads that ParallelFor uses for `count` items.
int Workers(int64_t count);

// Calls `work(item, worker)` for each item in [0, count) in the current TBB arena. Items start in
// order. `worker` is below Workers(count), and no two running calls share one, so it can index
// scratch memory. The first exception is rethrown, and no item starts after it.
void ParallelFor(int64_t count, const std::function<void(int64_t item, int worker)>& work);

// While one exists, this thread's loops start threads of their own and never enter TBB. A forked
// process needs that: TBB's workers are gone there, and its locks may be held for ever.
class PlainThreads {
 public:
  explicit PlainThreads(int threads);
  ~PlainThreads();
  PlainThreads(const PlainThreads&) = delete;
  PlainThreads& operator=(const PlainThreads&) = delete;

 private:
  int outer_;
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_PARALLEL_H_
