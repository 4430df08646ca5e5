#include "client/gateway/metrics.h"

#include "prometheus/counter.h"
#include "prometheus/histogram.h"
#include "prometheus/registry.h"
#include "prometheus/text_serializer.h"

namespace hdfilter::gateway {

struct Metrics::Families {
  prometheus::Registry registry;
  prometheus::Family<prometheus::Counter>& requests = prometheus::BuildCounter()
                                                          .Name("hdfilter_http_requests_total")
                                                          .Help("Requests that have ended.")
                                                          .Register(registry);
  prometheus::Family<prometheus::Histogram>& seconds =
      prometheus::BuildHistogram()
          .Name("hdfilter_http_request_duration_seconds")
          .Help("Time of successful requests, transfers included.")
          .Register(registry);
  prometheus::Counter& decoder_failures = prometheus::BuildCounter()
                                              .Name("hdfilter_http_decoder_failures_total")
                                              .Help("Decoders that crashed or ran out of time.")
                                              .Register(registry)
                                              .Add({});
};

Metrics::Metrics() : families_(std::make_unique<Families>()) {}

Metrics::~Metrics() = default;

void Metrics::CountRequest(const std::string& route, int code, double seconds) {
  static const prometheus::Histogram::BucketBoundaries kBuckets = {0.01, 0.03, 0.1, 0.3, 1,
                                                                   3,    10,   30,  100, 300};
  families_->requests.Add({{"route", route}, {"code", std::to_string(code)}}).Increment();
  if (code == 200) families_->seconds.Add({{"route", route}}, kBuckets).Observe(seconds);
}

void Metrics::CountDecoderFailure() { families_->decoder_failures.Increment(); }

std::string Metrics::Scrape(const std::vector<Reading>& gauges) const {
  std::vector<prometheus::MetricFamily> families = families_->registry.Collect();
  for (const Reading& reading : gauges) {
    prometheus::ClientMetric metric;
    metric.gauge.value = reading.value;
    families.push_back({reading.name, reading.help, prometheus::MetricType::Gauge, {metric}});
  }
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace hdfilter::gateway
