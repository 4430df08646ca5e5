// The server's Prometheus metrics. No label holds text from a client.

#ifndef HDFILTER_SERVER_METRICS_H_
#define HDFILTER_SERVER_METRICS_H_

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/admission.h"
#include "server/limits.h"
#include "server/network/listener.h"
#include "server/network/page.h"
#include "server/outcome.h"

namespace hdfilter::server {

class Metrics {
 public:
  explicit Metrics(const Limits& limits);
  ~Metrics();

  // Thread-safe.
  void Record(const Outcome& outcome);

  // Serves /metrics on "host:port" until StopServing, and returns the address with the port that
  // was bound. `load` is read at each scrape.
  absl::StatusOr<std::string> Serve(const std::string& address, std::function<Load()> load,
                                    const Warn& warn);
  void StopServing() { listener_.reset(); }

 private:
  class Collector;
  std::unique_ptr<Collector> collector_;
  Page page_;
  std::unique_ptr<Listener> listener_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_METRICS_H_
