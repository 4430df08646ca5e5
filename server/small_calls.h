// Serves the methods whose messages are small: health, reflection and GetServerInfo. The first two
// need no token, and gRPC's own versions let a client make them hold any amount of memory and
// threads. Here a call holds no thread and little memory, and their number is bounded.

#ifndef HDFILTER_SERVER_SMALL_CALLS_H_
#define HDFILTER_SERVER_SMALL_CALLS_H_

#include <grpcpp/generic/async_generic_service.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/network/streams.h"
#include "server/weak_list.h"

namespace hdfilter::server {

struct SmallMethod {
  enum class Kind {
    kUnary,
    kWatch,     // One request, which is answered again whenever the answer changes.
    kDialogue,  // An answer to each request.
  };
  Kind kind = Kind::kUnary;
  // Both messages are serialized. It must not block.
  std::function<absl::StatusOr<std::string>(const std::string& request)> answer;
};

// Thread-safe. It must outlive its calls.
class SmallCalls {
 public:
  explicit SmallCalls(double idle_timeout_seconds) : idle_timeout_seconds_(idle_timeout_seconds) {}

  // The call fails at once if `access` is an error. `method` must outlive it.
  grpc::ServerGenericBidiReactor* Start(const SmallMethod& method,
                                        grpc::CallbackServerContext& context,
                                        const std::shared_ptr<Stream>& stream, absl::Status access);

  // Tells the watchers of any new answer.
  void Refresh();
  // Drops the clients that have kept their calls waiting.
  void CheckIdle(std::chrono::steady_clock::time_point now);

 private:
  class Reactor;

  const double idle_timeout_seconds_;
  std::atomic<int> open_ = 0;
  WeakList<Reactor> reactors_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_SMALL_CALLS_H_
