// What a server accepts.

#ifndef HDFILTER_SERVER_LIMITS_H_
#define HDFILTER_SERVER_LIMITS_H_

#include <cstddef>
#include <string>

#include "server/resources.h"

namespace hdfilter::server {

inline constexpr int kMaxThreads = 1024;

// How the ports share the limit on open files, so that a flood on one leaves the others working.
// The rest is for the program itself.
inline constexpr double kServiceShareOfFiles = 3.0 / 4;
inline constexpr double kHealthShareOfFiles = 3.0 / 32;
inline constexpr double kMetricsShareOfFiles = 1.0 / 16;

struct Limits {
  int threads = 1;
  // For all that requests make the server hold: messages, tensors and working memory.
  size_t memory_budget_bytes = 0;
  // Requests that are accepted and have not begun to compute, in each lane.
  int max_queued_jobs = 64;
  // Estimated floating-point operations of one request.
  double max_work = 0;
  // The default is what a gRPC client receives unless it is told otherwise.
  size_t max_unary_bytes = 4 << 20;
  // How long a client may take to send or read its next chunk.
  double idle_timeout_seconds = 10;
};

// The limits for a server that has `resources` to itself.
Limits DefaultLimits(const Resources& resources);

// The part of the budget that is set aside for calls whose jobs have no memory yet.
struct WaitingRoom {
  // What any call may send beyond the message that is being read.
  size_t window_bytes = 0;
  // For the first messages that are larger than that.
  size_t intake_bytes = 0;
  // The intake, and the windows of all the calls that the queues hold. At most a quarter of the
  // budget.
  size_t total_bytes = 0;
};

WaitingRoom WaitingRoomFor(const Limits& limits);

// A size for a message: "512 bytes", "1.5 GiB".
std::string FormatBytes(size_t bytes);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_LIMITS_H_
