// What the routes work with.

#ifndef HDFILTER_CLIENT_GATEWAY_CALL_H_
#define HDFILTER_CLIENT_GATEWAY_CALL_H_

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "client/gateway/codec.h"
#include "client/gateway/http/hosts.h"
#include "client/gateway/metrics.h"
#include "client/gateway/quota.h"
#include "client/gateway/view/shelf.h"
#include "hdfilter/client.h"
#include "server/credentials.h"

namespace hdfilter::gateway {

// How far the filters of the page's requests are. Thread-safe.
class Progresses {
 public:
  // Unset removes the entry.
  void Set(const std::string& key, std::optional<double> fraction);
  std::optional<double> Get(const std::string& key);

 private:
  std::mutex mutex_;
  std::map<std::string, double> fractions_;
};

// What all requests share.
struct Gateway {
  const Limits limits;
  const Hosts hosts;
  const Client client;
  const server::Credentials& credentials;
  Nursery& nursery;

  Turns turns{limits.jobs, limits.max_waiting};
  Quota spool{limits.spool_bytes()};
  Shelf shelf{limits};
  Progresses progresses{};
  Metrics metrics{};
  std::atomic<int> requests = 0;
  // No new request is taken. Those under way go on, until they are abandoned.
  std::atomic<bool> draining = false, abandoned = false;
};

// One request, from its head to the end of its response.
struct Call {
  Call(Gateway& gateway, const Request& request);
  ~Call();

  // The secret in the page's cookie. Empty for other clients.
  std::string sender() const;

  bool HungUp() const { return gateway.abandoned || request.hung_up(); }

  absl::StatusOr<Decoded> Decode();

  // Calls the service, for as long as the client waits.
  absl::StatusOr<Result> Filter(const Inputs& inputs, const Options& options) const;

  Gateway& gateway;
  const Request& request;
  std::string id;
  // For the routes that have parameters.
  std::optional<Settings> settings;
  Upload upload;
  // Its child ends before the upload's folder is removed.
  Codec codec;
};

inline constexpr char kSenderCookie[] = "hdfilter_sender";

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_CALL_H_
