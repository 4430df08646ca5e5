#include "server/pace.h"

#include <algorithm>

namespace hdfilter::server {
namespace {

using Clock = std::chrono::steady_clock;

// What a call must move if it holds the whole budget. A call with less owes less, so the clients
// that share a link of 100 Mbit/s keep up however many they are.
constexpr double kBytesPerSecondForWholeBudget = 8 << 20;
// A window allows at most itself in each round trip, and gRPC may give it back in halves.
constexpr double kWindowsOwedPerRoundTrip = 0.25;
// A client can feign a longer round trip, and no link on Earth has one.
constexpr double kLongestRoundTripSeconds = 1;
// A connection is busy if it carries this much in each period of the limit.
constexpr uint64_t kBusyBytes = 512 << 10;
// gRPC's streams take turns, each with up to a whole message.
constexpr uint64_t kTurnBytes = 4 << 20;

double Seconds(Clock::duration duration) { return std::chrono::duration<double>(duration).count(); }

}  // namespace

bool Wait::Overdue(Clock::time_point now, double limit_seconds, const Traffic& traffic) {
  if (!at_start_) {
    at_start_ = traffic;
    moved_bytes_ = traffic.connection_bytes;
  }
  most_streams_ = std::max(most_streams_, traffic.streams);
  if (traffic.connection_bytes - moved_bytes_ >= kBusyBytes) {
    moved_bytes_ = traffic.connection_bytes;
    moved_at_ = now;
  }
  if (Seconds(now - since_) <= limit_seconds) return false;
  const uint64_t own = traffic.own_bytes - at_start_->own_bytes;
  const uint64_t all = traffic.connection_bytes - at_start_->connection_bytes;
  const bool passed_over = all > most_streams_ * (own + kTurnBytes);
  return Seconds(now - moved_at_) > limit_seconds || passed_over || own > most_bytes_;
}

void Pace::Observe(Clock::time_point now, size_t left_bytes, double period_seconds,
                   const Traffic& traffic) {
  // More is left when the upload has turned into the download.
  if (period_start_ && left_bytes <= left_at_start_) {
    const double seconds = Seconds(now - *period_start_);
    if (seconds < period_seconds) return;
    const uint64_t moved = left_at_start_ - left_bytes;
    bytes_per_second_ =
        std::max(moved, traffic.connection_bytes - at_start_.connection_bytes) / seconds;
    far_from_done_ = left_bytes > moved;
  }
  period_start_ = now;
  left_at_start_ = left_bytes;
  at_start_ = traffic;
}

bool Pace::TooSlowFor(double share, std::optional<size_t> window_bytes) const {
  double owed = share * kBytesPerSecondForWholeBudget;
  if (window_bytes && at_start_.round_trip_seconds > 0) {
    const double round_trip = std::min(at_start_.round_trip_seconds, kLongestRoundTripSeconds);
    owed = std::min(owed, kWindowsOwedPerRoundTrip * *window_bytes / round_trip);
  }
  return far_from_done_ && bytes_per_second_ < owed;
}

}  // namespace hdfilter::server
