// Judges whether a transfer is fast enough for the memory that it holds.

#ifndef HDFILTER_SERVER_PACE_H_
#define HDFILTER_SERVER_PACE_H_

#include <chrono>
#include <cstddef>
#include <optional>

namespace hdfilter::server {

// Measures one transfer's rate, period by period.
class Pace {
 public:
  // `left_bytes` is what remains to be moved.
  void Observe(std::chrono::steady_clock::time_point now, size_t left_bytes, double period_seconds);

  // True if the last whole period was too slow for a call that holds this share of the budget, and
  // another like it would not end the transfer.
  bool TooSlowFor(double share) const;

  double bytes_per_second() const { return bytes_per_second_; }

 private:
  std::optional<std::chrono::steady_clock::time_point> period_start_;
  size_t left_at_start_ = 0;
  double bytes_per_second_ = 0;
  bool far_from_done_ = false;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_PACE_H_
