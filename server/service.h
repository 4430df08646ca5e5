// hdfilter.v1.FilterService on gRPC's callback API.

#ifndef HDFILTER_SERVER_SERVICE_H_
#define HDFILTER_SERVER_SERVICE_H_

#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "server/call.h"
#include "server/credentials.h"
#include "server/network/first_messages.h"

namespace grpc {
class ServerBuilder;
}  // namespace grpc

namespace hdfilter::server {

// Thread-safe. It must outlive the grpc::Server that it is registered with.
class Service {
 public:
  // `credentials` and `first_messages` must outlive it.
  Service(const Limits& limits, const Credentials& credentials, FirstMessages& first_messages,
          Observer observer);
  ~Service();

  void RegisterWith(grpc::ServerBuilder& builder);

  // From now on, new calls fail with Unavailable.
  void Close();

  // True if no call is under way.
  bool idle();
  Load load() const;

 private:
  class FilterMethods;
  class InfoMethod;

  // Puts a call under the watchdog. Fails if the service is closed.
  absl::Status Register(const std::shared_ptr<Call>& call);
  std::vector<std::shared_ptr<Call>> LiveCalls();
  void Watch(const std::stop_token& stop);

  const Credentials& credentials_;
  FirstMessages& first_messages_;
  Admission intake_;
  Admission admission_;
  std::unique_ptr<Executor> executor_;
  const Backend backend_;
  std::unique_ptr<FilterMethods> filter_methods_;
  std::unique_ptr<InfoMethod> info_method_;

  std::mutex mutex_;
  std::vector<std::weak_ptr<Call>> calls_;
  bool closed_ = false;
  std::jthread watchdog_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_SERVICE_H_
