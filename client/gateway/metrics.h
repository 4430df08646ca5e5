// The gateway's Prometheus metrics. No label holds text from a client.

#ifndef HDFILTER_CLIENT_GATEWAY_METRICS_H_
#define HDFILTER_CLIENT_GATEWAY_METRICS_H_

#include <memory>
#include <string>
#include <vector>

namespace hdfilter::gateway {

// Thread-safe.
class Metrics {
 public:
  struct Reading {
    const char* name;
    const char* help;
    double value;
  };

  Metrics();
  ~Metrics();

  void CountRequest(const std::string& route, int code, double seconds);
  void CountDecoderFailure();

  // In Prometheus's text format, with the `gauges` after the counts.
  std::string Scrape(const std::vector<Reading>& gauges) const;

 private:
  struct Families;
  std::unique_ptr<Families> families_;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_METRICS_H_
