// All that the server answers, on gRPC's callback API.

#ifndef HDFILTER_SERVER_SERVICE_H_
#define HDFILTER_SERVER_SERVICE_H_

#include <atomic>
#include <memory>
#include <mutex>
#include <thread>

#include "server/call.h"
#include "server/credentials.h"
#include "server/network/streams.h"
#include "server/small_calls.h"
#include "server/weak_list.h"

namespace grpc {
class ServerBuilder;
}  // namespace grpc

namespace hdfilter::server {

// Thread-safe. It must outlive the grpc::Servers that it is registered with.
class Service {
 public:
  // `credentials` and `streams` must outlive it.
  Service(const Limits& limits, const Credentials& credentials, StreamTable& streams,
          Observer observer);
  ~Service();

  // Each may be called once. The second leaves out hdfilter.v1.FilterService.
  void RegisterWith(grpc::ServerBuilder& builder);
  void RegisterHealthWith(grpc::ServerBuilder& builder);

  // From now on, health checks fail.
  void SetNotReady();
  // From now on, new calls to the filters fail with Unavailable.
  void Close();

  // True if no call to a filter is under way.
  bool idle();
  Load load() const;

 private:
  class Router;

  // Puts a call under the watchdog. Fails if the service is closed.
  absl::Status Register(const std::shared_ptr<Call>& call);
  void Watch(const std::stop_token& stop);

  const Credentials& credentials_;
  StreamTable& streams_;
  Admission intake_;
  Admission admission_;
  std::unique_ptr<Executor> executor_;
  const Backend backend_;
  std::atomic<bool> ready_ = true;
  SmallCalls small_calls_;
  std::unique_ptr<Router> router_;
  std::unique_ptr<Router> health_router_;

  WeakList<Call> calls_;
  std::mutex mutex_;
  bool closed_ = false;
  std::jthread watchdog_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_SERVICE_H_
