// Judges whether a client is too slow. It is so only if its connection is: a call may have to wait
// for the others on that connection, or for the server's own window.

#ifndef HDFILTER_SERVER_PACE_H_
#define HDFILTER_SERVER_PACE_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace hdfilter::server {

// What a call and its whole connection have carried so far, both ways. All is 0 with no network.
struct Traffic {
  uint64_t own_bytes = 0;
  uint64_t connection_bytes = 0;
  int streams = 0;
  double round_trip_seconds = 0;
};

// One wait for the client, to send or to read.
class Wait {
 public:
  // `most_bytes` is the most that the call itself can need to carry before the wait ends.
  explicit Wait(size_t most_bytes) : most_bytes_(most_bytes) {}

  // True if it has lasted beyond `limit_seconds`, unless the connection is busy and the call may
  // only be waiting for its turn. It must be asked several times in each such period.
  bool Overdue(std::chrono::steady_clock::time_point now, double limit_seconds,
               const Traffic& traffic);

 private:
  size_t most_bytes_;
  std::chrono::steady_clock::time_point since_ = std::chrono::steady_clock::now();
  std::optional<Traffic> at_start_;
  int most_streams_ = 1;
  // When the connection last completed a chunk's worth, and its count then.
  std::chrono::steady_clock::time_point moved_at_ = since_;
  uint64_t moved_bytes_ = 0;
};

// Measures one transfer's rate, period by period.
class Pace {
 public:
  // `left_bytes` is what remains to be moved.
  void Observe(std::chrono::steady_clock::time_point now, size_t left_bytes, double period_seconds,
               const Traffic& traffic);

  // True if the last whole period was too slow for a call that holds this share of the budget, and
  // another like it would not end the transfer. An upload gives the window that it has.
  bool TooSlowFor(double share, std::optional<size_t> window_bytes) const;

  // Of the whole connection.
  double bytes_per_second() const { return bytes_per_second_; }

 private:
  std::optional<std::chrono::steady_clock::time_point> period_start_;
  size_t left_at_start_ = 0;
  Traffic at_start_;
  double bytes_per_second_ = 0;
  bool far_from_done_ = false;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_PACE_H_
