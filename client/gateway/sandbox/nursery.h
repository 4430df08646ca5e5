// Starts a fresh, confined process for each request.
//
// A process with threads cannot fork safely, and loading the codecs' libraries anew takes ten times
// as long as a small request. So a helper, the nursery, is forked before any thread starts and
// before any secret is read, and forks the children. One child is always ready ahead of need.

#ifndef HDFILTER_CLIENT_GATEWAY_SANDBOX_NURSERY_H_
#define HDFILTER_CLIENT_GATEWAY_SANDBOX_NURSERY_H_

#include <sys/types.h>

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "client/gateway/sandbox/channel.h"
#include "client/gateway/sandbox/confine.h"

namespace hdfilter::gateway {

// A process, which is killed with this object.
class Child {
 public:
  Child(Descriptor socket, Descriptor lifeline)
      : socket_(std::move(socket)), lifeline_(std::move(lifeline)) {}
  Child(Child&&) = default;
  Child& operator=(Child&&) = default;
  ~Child();

  int socket() const { return socket_.get(); }

 private:
  Descriptor socket_, lifeline_;
};

// Thread-safe.
class Nursery {
 public:
  // What a child does, in its folder, once it is confined.
  using Work = std::function<void(const Channel&)>;

  // Call it while the process has one thread.
  static absl::StatusOr<std::unique_ptr<Nursery>> Start(const Allowance& allowance,
                                                        const Work& work);

  Nursery(pid_t process, Descriptor control, std::string folder)
      : process_(process), control_(std::move(control)), folder_(std::move(folder)) {}
  ~Nursery();

  // A private folder, which the nursery removes however the gateway ends.
  const std::string& folder() const { return folder_; }

  bool alive() const;

  // A child that is at work, and can write in `folder` alone.
  absl::StatusOr<Child> Take(const std::string& folder, const Channel::Patience& patience);

 private:
  absl::StatusOr<Child> Order() const;

  const pid_t process_;
  Descriptor control_;
  const std::string folder_;
  std::mutex mutex_;
  absl::StatusOr<Child> spare_;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_SANDBOX_NURSERY_H_
