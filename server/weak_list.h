// The objects of some kind that are still alive.

#ifndef HDFILTER_SERVER_WEAK_LIST_H_
#define HDFILTER_SERVER_WEAK_LIST_H_

#include <cstddef>
#include <memory>
#include <mutex>
#include <vector>

namespace hdfilter::server {

// Thread-safe. It forgets the dead when it is asked for the living.
template <class T>
class WeakList {
 public:
  void Add(std::weak_ptr<T> object) {
    const std::lock_guard lock(mutex_);
    objects_.push_back(std::move(object));
  }

  std::vector<std::shared_ptr<T>> Live() {
    std::vector<std::shared_ptr<T>> live;
    const std::lock_guard lock(mutex_);
    for (const std::weak_ptr<T>& weak : objects_) {
      if (std::shared_ptr<T> object = weak.lock()) live.push_back(std::move(object));
    }
    objects_.assign(live.begin(), live.end());
    return live;
  }

  size_t CountLive() {
    const std::lock_guard lock(mutex_);
    std::erase_if(objects_, [](const std::weak_ptr<T>& weak) { return weak.expired(); });
    return objects_.size();
  }

 private:
  std::mutex mutex_;
  std::vector<std::weak_ptr<T>> objects_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_WEAK_LIST_H_
