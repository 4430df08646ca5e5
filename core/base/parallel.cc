#include "core/base/parallel.h"

#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>
#include <tbb/task_group.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace hdfilter::internal {
namespace {

// The threads of the innermost PlainThreads, or 0 if there is none.
thread_local int plain_threads = 0;

void RunOnPlainThreads(int64_t count, const std::function<void(int64_t, int)>& work) {
  std::atomic<int64_t> next = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr failure;
  const auto drain = [&](int worker) {
    const PlainThreads nested_loops(1);
    try {
      for (int64_t item = next++; item < count && !failed; item = next++) work(item, worker);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  std::vector<std::thread> threads;
  threads.reserve(Workers(count));
  for (int worker = 1; worker < Workers(count); ++worker) {
    try {
      threads.emplace_back(drain, worker);
    } catch (const std::system_error&) {
      break;  // The threads that did start take all the items.
    }
  }
  drain(0);
  for (std::thread& thread : threads) thread.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

PlainThreads::PlainThreads(int threads) : outer_(std::exchange(plain_threads, threads)) {}

PlainThreads::~PlainThreads() { plain_threads = outer_; }

int Workers(int64_t count) {
  const int threads = plain_threads > 0 ? plain_threads : tbb::this_task_arena::max_concurrency();
  return static_cast<int>(std::min<int64_t>(count, threads));
}

void ParallelFor(int64_t count, const std::function<void(int64_t, int)>& work) {
  if (plain_threads > 0) return RunOnPlainThreads(count, work);
  std::atomic<int64_t> next = 0;
  tbb::task_group_context context;
  const auto drain = [&](int worker) {
    for (int64_t item = next++; item < count; item = next++) {
      if (context.is_group_execution_cancelled()) return;
      work(item, worker);
    }
  };
  // Isolated, so that a caller who waits here does not pick up another call's long loop.
  tbb::this_task_arena::isolate(
      [&] { tbb::parallel_for(0, Workers(count), drain, tbb::simple_partitioner(), context); });
}

}  // namespace hdfilter::internal
