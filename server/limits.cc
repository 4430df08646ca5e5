#include "server/limits.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "server/executor.h"

namespace hdfilter::server {

Limits DefaultLimits(const Resources& resources) {
  // About ten minutes of one core.
  constexpr double kWorkPerThread = 2e13;
  // The last quarter of the memory is for the program, its connections and the system's buffers.
  return {.threads = resources.cpus,
          .memory_budget_bytes = resources.memory_bytes / 4 * 3,
          .max_work = resources.cpus * kWorkPerThread};
}

WaitingRoom WaitingRoomFor(const Limits& limits) {
  // Clients may assume HTTP/2's default until they are told otherwise. The largest is what gRPC
  // itself grants on all but the longest links.
  constexpr size_t kLeastWindow = 64 << 10;
  constexpr size_t kLargestWindow = 4 << 20;
  const size_t eighth = limits.memory_budget_bytes / 8;
  const size_t queue = limits.max_queued_jobs;
  // Each lane has a queue, and so has the intake.
  const size_t calls = (kLanes + 1) * queue;
  const size_t window = std::clamp(eighth / calls, kLeastWindow, kLargestWindow);
  const size_t intake = std::min(eighth, queue * limits.max_unary_bytes);
  return {window, intake, intake + std::min(eighth, calls * window)};
}

std::string FormatBytes(size_t bytes) {
  auto size = static_cast<double>(bytes);
  for (const char* unit : {"bytes", "KiB", "MiB", "GiB"}) {
    if (size < 1024) return absl::StrFormat("%.4g %s", size, unit);
    size /= 1024;
  }
  return absl::StrFormat("%.4g TiB", size);
}

}  // namespace hdfilter::server
