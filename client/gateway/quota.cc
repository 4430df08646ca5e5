#include "client/gateway/quota.h"

#include <chrono>

#include "absl/strings/str_cat.h"
#include "proto/status.h"

namespace hdfilter::gateway {

bool Quota::Share::Grow(size_t bytes) {
  size_t used = quota_.used_;
  do {
    if (bytes > quota_.limit_ - used) return false;
  } while (!quota_.used_.compare_exchange_weak(used, used + bytes));
  bytes_ += bytes;
  return true;
}

absl::Status Turns::CheckRoom() const {
  if (working_ + waiting_ < max_working_ + max_waiting_) return absl::OkStatus();
  return proto::OverloadError(absl::StrCat("the gateway is busy with ", max_working_,
                                           " requests, and ", max_waiting_, " wait: try again"));
}

absl::StatusOr<Turns::Turn> Turns::Await(const std::function<bool()>& hung_up) {
  std::unique_lock lock(mutex_);
  if (absl::Status status = CheckRoom(); !status.ok()) return status;
  const auto place = line_.emplace(line_.end());
  ++waiting_;
  const auto mine = [&] { return place == line_.begin() && working_ < max_working_; };
  while (!moved_.wait_for(lock, std::chrono::milliseconds(50), mine) && !hung_up()) {
  }
  const bool granted = mine();
  line_.erase(place);
  --waiting_;
  moved_.notify_all();
  if (!granted) return absl::CancelledError("the client hung up");
  ++working_;
  return Turn(this, [](Turns* turns) { turns->End(); });
}

void Turns::End() {
  const std::scoped_lock lock(mutex_);
  --working_;
  moved_.notify_all();
}

}  // namespace hdfilter::gateway
