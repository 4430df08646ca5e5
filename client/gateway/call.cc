#include "client/gateway/call.h"

#include <chrono>

namespace hdfilter::gateway {

void Progresses::Set(const std::string& key, std::optional<double> fraction) {
  const std::scoped_lock lock(mutex_);
  if (fraction) {
    fractions_[key] = *fraction;
  } else {
    fractions_.erase(key);
  }
}

std::optional<double> Progresses::Get(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  const auto found = fractions_.find(key);
  return found == fractions_.end() ? std::nullopt : std::optional(found->second);
}

Call::Call(Gateway& gateway, const Request& request)
    : gateway(gateway),
      request(request),
      id(RandomText(8)),
      upload(gateway.nursery.folder(), gateway.limits, gateway.spool),
      codec(gateway.limits, [this] { return HungUp(); }) {}

Call::~Call() {
  if (codec.failed()) gateway.metrics.CountDecoderFailure();
  if (!sender().empty()) gateway.progresses.Set(sender() + id, std::nullopt);
}

std::string Call::sender() const {
  const auto cookie = request.cookies.find(kSenderCookie);
  return cookie == request.cookies.end() ? "" : cookie->second;
}

absl::StatusOr<Decoded> Call::Decode() { return codec.Decode(gateway.nursery, upload, *settings); }

absl::StatusOr<Result> Call::Filter(const Inputs& inputs, const Options& options) const {
  const auto start = std::chrono::steady_clock::now();
  const std::string watcher = sender();
  bool late = false;
  const auto hook = [&](const Progress& progress) {
    if (!watcher.empty()) gateway.progresses.Set(watcher + id, progress.fraction);
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    late = settings->timeout && taken.count() > *settings->timeout;
    return !late && !HungUp();
  };
  absl::StatusOr<Result> result = gateway.client.Filter(inputs, options, hook, id);
  const absl::Status& status = result.status();
  if (late && !result.ok())
    return absl::DeadlineExceededError("the filter did not finish within the timeout");
  if (absl::IsCancelled(status) && HungUp()) return absl::CancelledError("the client hung up");
  if (status.ok() || absl::IsInvalidArgument(status) || absl::IsResourceExhausted(status)) {
    return result;
  }
  // All else, a refused token too, is between the gateway and its server.
  return absl::UnavailableError(status.message());
}

}  // namespace hdfilter::gateway
