#include "server/pace.h"

namespace hdfilter::server {
namespace {

// What a call must move if it holds the whole budget. A call with less owes less, so the clients
// that share a link of 100 Mbit/s keep up however many they are.
constexpr double kBytesPerSecondForWholeBudget = 8 << 20;

}  // namespace

void Pace::Observe(std::chrono::steady_clock::time_point now, size_t left_bytes,
                   double period_seconds) {
  // More is left when the upload has turned into the download.
  if (period_start_ && left_bytes <= left_at_start_) {
    const double seconds = std::chrono::duration<double>(now - *period_start_).count();
    if (seconds < period_seconds) return;
    const size_t moved = left_at_start_ - left_bytes;
    bytes_per_second_ = moved / seconds;
    far_from_done_ = left_bytes > moved;
  }
  period_start_ = now;
  left_at_start_ = left_bytes;
}

bool Pace::TooSlowFor(double share) const {
  return far_from_done_ && bytes_per_second_ < share * kBytesPerSecondForWholeBudget;
}

}  // namespace hdfilter::server
