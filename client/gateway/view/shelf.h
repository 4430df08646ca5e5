// The uploads that are kept for the page.

#ifndef HDFILTER_CLIENT_GATEWAY_VIEW_SHELF_H_
#define HDFILTER_CLIENT_GATEWAY_VIEW_SHELF_H_

#include <chrono>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "client/gateway/limits.h"
#include "client/gateway/quota.h"
#include "client/gateway/view/scene.h"

namespace hdfilter::gateway {

// Thread-safe. A scene is reached by its id together with its sender, and both are secrets.
class Shelf {
 public:
  explicit Shelf(const Limits& limits) : limits_(limits), quota_(Mebibytes(limits.keep_mib)) {}

  // Returns the id. It makes room among the sender's own scenes, and never another's.
  absl::StatusOr<std::string> Put(const std::string& sender, Decoded decoded);

  // Starts the scene's time anew. Fails with NotFound.
  absl::StatusOr<std::shared_ptr<Scene>> Get(const std::string& sender, const std::string& id);

  void Remove(const std::string& sender, const std::string& id);
  void RemoveExpired();

  size_t bytes() const { return quota_.used(); }

 private:
  using Clock = std::chrono::steady_clock;

  // It counts against the quota until the last request has let go of it.
  struct Held {
    Held(Quota& quota, Decoded decoded) : share(quota), scene(std::move(decoded)) {}

    Quota::Share share;
    Scene scene;
  };

  struct Entry {
    std::string sender, id;
    Clock::time_point used;
    std::shared_ptr<Held> held;
  };

  const Limits& limits_;
  Quota quota_;
  std::mutex mutex_;
  // The one that was used last is last.
  std::list<Entry> entries_;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_VIEW_SHELF_H_
