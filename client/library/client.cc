#include "hdfilter/client.h"

#include <grpcpp/client_context.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <random>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/library/channel.h"
#include "client/library/exchange.h"
#include "proto/secrets.h"
#include "proto/status.h"
#include "proto/unary.h"
#include "proto/wire.h"

namespace hdfilter {
namespace {

// gRPC takes its deadlines on this clock.
using Clock = std::chrono::system_clock;

// For the calls that a live server answers at once.
constexpr double kQueryTimeoutSeconds = 10;

Clock::time_point After(double seconds) {
  constexpr double kForever = 1e9;
  if (seconds >= kForever) return Clock::time_point::max();
  return Clock::now() +
         std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
}

// The jitter keeps clients that were refused together from returning together.
double BackoffSeconds(int attempt) {
  std::random_device random;
  return std::min(0.1 * std::exp2(attempt), 5.0) * std::uniform_real_distribution(0.6, 1.4)(random);
}

// Returns false if the hook cancels.
bool SleepUntil(Clock::time_point end, const ProgressHook& hook) {
  while (Clock::now() < end) {
    if (hook && !hook({})) return false;
    std::this_thread::sleep_until(std::min(end, Clock::now() + client::kHookInterval));
  }
  return true;
}

}  // namespace

struct Client::Connection {
  std::shared_ptr<grpc::Channel> channel;
  ClientOptions options;
  std::string authorization;
  // Samples sent ahead to a server that then refuses them only add to its load.
  mutable std::atomic<bool> has_refused = false;

  Clock::time_point Deadline(double default_seconds) const {
    return After(options.timeout_seconds.value_or(default_seconds));
  }

  void Prepare(grpc::ClientContext& context, Clock::time_point deadline) const {
    context.set_deadline(deadline);
    if (authorization.empty()) return;
    // The file may have a newer token. While it is being replaced, the first one has to do.
    const std::string current =
        proto::CanReread(options.token_file)
            ? proto::ReadAuthorization(options.token_file).value_or(authorization)
            : authorization;
    context.AddMetadata(proto::kAuthorizationKey, current);
  }

  // gRPC's own words for a failed connection say neither which nor what to do.
  absl::Status Explain(const absl::Status& status, bool accepted = false) const {
    const std::string server = options.address.empty() ? "the server"  //
                                                       : "the server at " + options.address;
    if (absl::IsDeadlineExceeded(status) && status.message() == "Deadline Exceeded") {
      return absl::DeadlineExceededError(server + " did not finish within the timeout");
    }
    if (!absl::IsUnavailable(status)) return status;
    return absl::UnavailableError(absl::StrCat(
        server,
        accepted ? " went away in the middle of the request ("
                 : " is unavailable: check that it runs, and the address and TLS settings (",
        status.message(), ")"));
  }
};

absl::StatusOr<Client> Client::Connect(const ClientOptions& options) {
  const absl::StatusOr<std::shared_ptr<grpc::Channel>> channel = client::OpenChannel(options);
  if (!channel.ok()) return channel.status();
  return Over(*channel, options);
}

absl::StatusOr<Client> Client::Over(std::shared_ptr<grpc::Channel> channel,
                                    const ClientOptions& options) {
  if (!(options.timeout_seconds.value_or(1) > 0)) {
    return absl::InvalidArgumentError(
        absl::StrCat("the timeout is ", *options.timeout_seconds, " s: it must be above 0"));
  }
  if (options.retries < 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("retries is ", options.retries, ": it must be 0 or more"));
  }
  const absl::StatusOr<std::string> authorization = proto::ReadAuthorization(options.token_file);
  if (!authorization.ok()) return authorization.status();
  return Client(std::make_shared<const Connection>(std::move(channel), options, *authorization));
}

Client::Client(std::shared_ptr<grpc::Channel> channel)
    : Client(*Over(std::move(channel), {.address = ""})) {}

Client::Client(std::shared_ptr<const Connection> connection) : connection_(std::move(connection)) {}

absl::StatusOr<Result> Client::Filter(const Inputs& inputs, const Options& options,
                                      const ProgressHook& hook,
                                      const std::string& request_id) const {
  absl::StatusOr<client::Request> request = client::MakeRequest(inputs, options, request_id);
  if (!request.ok()) return request.status();
  const Clock::time_point deadline = connection_->Deadline(HUGE_VAL);
  bool accepted = false;
  for (int attempt = 0;; ++attempt) {
    grpc::ClientContext context;
    connection_->Prepare(context, deadline);
    request->await_admission = connection_->has_refused;
    absl::StatusOr<Result> result =
        client::Exchange(connection_->channel, context, *request, hook, accepted);
    if (result.ok()) return result;
    if (absl::IsResourceExhausted(result.status())) connection_->has_refused = true;
    const Clock::time_point next = After(BackoffSeconds(attempt));
    if (!proto::IsRetryable(result.status()) || attempt == connection_->options.retries ||
        next >= deadline) {
      return connection_->Explain(result.status(), accepted);
    }
    if (!SleepUntil(next, hook)) return absl::CancelledError("cancelled");
  }
}

absl::StatusOr<ServerInfo> Client::GetServerInfo() const {
  grpc::ClientContext context;
  connection_->Prepare(context, connection_->Deadline(kQueryTimeoutSeconds));
  v1::GetServerInfoResponse info;
  const absl::Status status = proto::CallUnary(
      connection_->channel, context, proto::kGetServerInfoMethod, v1::GetServerInfoRequest(), info);
  if (!status.ok()) return connection_->Explain(status);
  return ServerInfo{.version = info.version(),
                    .instruction_set = info.instruction_set(),
                    .threads = info.threads(),
                    .limits = {.max_unary_bytes = info.limits().max_unary_bytes(),
                               .max_chunk_bytes = info.limits().max_chunk_bytes(),
                               .memory_budget_bytes = info.limits().memory_budget_bytes(),
                               .max_queued_jobs = info.limits().max_queued_jobs(),
                               .max_work = info.limits().max_work()}};
}

absl::Status Client::CheckHealth() const {
  grpc::ClientContext context;
  context.set_deadline(connection_->Deadline(kQueryTimeoutSeconds));
  return connection_->Explain(proto::CheckHealth(connection_->channel, context));
}

}  // namespace hdfilter
