// What became of one request: the source of its log line and its metrics.

#ifndef HDFILTER_SERVER_OUTCOME_H_
#define HDFILTER_SERVER_OUTCOME_H_

#include <array>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "hdfilter/report.h"
#include "hdfilter/tensor.h"

namespace hdfilter::server {

// In the order of Options::operation.
inline constexpr std::array kOperationNames = {"bilateral", "nlm", "denoise"};

struct Caller {
  std::string peer{};
  // The metadata "traceparent" and "x-request-id", if the client sent them.
  std::string traceparent{};
  std::string x_request_id{};
};

struct Outcome {
  // May be the client's own text.
  std::string request_id{};
  Caller caller{};
  std::string rpc{};
  // As requested. "unknown" if there was no valid header.
  std::string operation = "unknown";
  std::string method = "unknown";
  std::optional<TensorInfo> input{};
  absl::Status status{};
  // Waiting for memory and for a thread. Unset if it never began to compute.
  std::optional<double> queue_seconds{};
  // Set if the computation succeeded.
  std::optional<Report> report{};
  double total_seconds = 0;
};

// Called once a request, from any thread, when its memory has been freed. It must not block.
using Observer = std::function<void(const Outcome&)>;

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_OUTCOME_H_
