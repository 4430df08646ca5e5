// Counts what requests hold against a limit. All of it is thread-safe.

#ifndef HDFILTER_CLIENT_GATEWAY_QUOTA_H_
#define HDFILTER_CLIENT_GATEWAY_QUOTA_H_

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"

namespace hdfilter::gateway {

class Quota {
 public:
  // Gives its bytes back as it goes.
  class Share {
   public:
    explicit Share(Quota& quota) : quota_(quota) {}
    Share(const Share&) = delete;
    ~Share() { quota_.used_ -= bytes_; }

    // Returns false, and takes nothing, if so many are not free.
    bool Grow(size_t bytes);

    size_t bytes() const { return bytes_; }

   private:
    Quota& quota_;
    size_t bytes_ = 0;
  };

  explicit Quota(size_t limit) : limit_(limit) {}

  size_t limit() const { return limit_; }
  size_t used() const { return used_; }

 private:
  const size_t limit_;
  std::atomic<size_t> used_ = 0;
};

// Lets a few requests work at once, and a few more wait in the order in which they came.
class Turns {
 public:
  // The turn lasts as long as this does.
  using Turn = std::unique_ptr<Turns, void (*)(Turns*)>;

  Turns(int working, int waiting) : max_working_(working), max_waiting_(waiting) {}

  // Both fail with a proto::OverloadError if there is no place to wait.
  absl::Status CheckRoom() const;
  absl::StatusOr<Turn> Await(const std::function<bool()>& hung_up);

  int working() const { return working_; }
  int waiting() const { return waiting_; }

 private:
  void End();

  const int max_working_, max_waiting_;
  std::mutex mutex_;
  std::condition_variable moved_;
  std::list<char> line_;
  // They change under the mutex.
  std::atomic<int> working_ = 0, waiting_ = 0;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_QUOTA_H_
