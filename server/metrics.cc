#include "server/metrics.h"

#include <cmath>
#include <ctime>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "hdfilter/filter.h"
#include "prometheus/counter.h"
#include "prometheus/histogram.h"
#include "prometheus/registry.h"
#include "prometheus/summary.h"
#include "prometheus/text_serializer.h"
#include "server/heap.h"

namespace hdfilter::server {
namespace {

using prometheus::MetricType;
using Buckets = prometheus::Histogram::BucketBoundaries;

const Buckets kSeconds = {0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25,
                          0.5,   1,      2.5,   5,    10,    30,   120, 600};
const Buckets kDecibels = {20, 30, 35, 40, 45, 50, 55, 60, 70, 80};

// A metric with one value, known at the time of the scrape.
prometheus::MetricFamily Reading(const char* name, const char* help, double value,
                                 MetricType type = MetricType::Gauge) {
  prometheus::ClientMetric metric;
  metric.gauge.value = metric.counter.value = value;
  return {name, help, type, {metric}};
}

}  // namespace

class Metrics::Collector {
 public:
  explicit Collector(const Limits& limits) : limits_(limits) {
    // An alert sees a counter's first increase only if the counter was there before.
    for (const char* operation : kOperationNames) {
      for (int method = 0; method <= static_cast<int>(Method::kMonteCarlo); ++method) {
        requests_.Add({{"operation", operation},
                       {"method", std::string(Name(static_cast<Method>(method)))},
                       {"status", "INTERNAL"}});
      }
    }
  }

  void Record(const Outcome& outcome) {
    prometheus::Labels labels = {{"operation", outcome.operation}, {"method", outcome.method}};
    if (outcome.queue_seconds) queue_.Add(labels, kSeconds).Observe(*outcome.queue_seconds);
    if (outcome.status.ok()) {
      const Report& report = *outcome.report;
      compute_.Add(labels, kSeconds).Observe(report.timing.compute_seconds);
      total_.Add(labels, kSeconds).Observe(outcome.total_seconds);
      pixels_.Add(labels).Increment(outcome.input->pixels());
      // An exact result's is infinite, and would spoil the sum for good.
      if (std::isfinite(report.error.psnr_db)) {
        psnr_.Add(labels, kDecibels).Observe(report.error.psnr_db);
      }
    }
    labels["status"] = absl::StatusCodeToString(outcome.status.code());
    requests_.Add(labels).Increment();
  }

  std::string Scrape(const Load& load) {
    const Clock::time_point start = Clock::now();
    std::string text = prometheus::TextSerializer().Serialize(Collect(load));
    scrapes_.Increment();
    scraped_bytes_.Increment(text.size());
    scrape_time_.Observe(std::chrono::duration<double, std::micro>(Clock::now() - start).count());
    return text;
  }

 private:
  using Counters = prometheus::Family<prometheus::Counter>;
  using Histograms = prometheus::Family<prometheus::Histogram>;

  std::vector<prometheus::MetricFamily> Collect(const Load& load) const {
    prometheus::MetricFamily build = Reading("hdfilter_build_info", "Always 1.", 1);
    build.metric[0].label = {{"version", std::string(Version())},
                             {"instruction_set", std::string(InstructionSet())}};
    std::vector<prometheus::MetricFamily> families = registry_.Collect();
    families.insert(
        families.end(),
        {build, Reading("hdfilter_queued_jobs", "Jobs accepted and not begun.", load.queued_jobs),
         Reading("hdfilter_max_queued_jobs", "The limit of each lane's queue.",
                 limits_.max_queued_jobs),
         Reading("hdfilter_running_jobs", "Jobs that are computing.", load.running_jobs),
         Reading("hdfilter_reserved_bytes", "Memory that admitted jobs hold.", load.reserved_bytes),
         Reading("hdfilter_memory_budget_bytes", "Memory that admitted jobs may hold.",
                 limits_.memory_budget_bytes),
         Reading("hdfilter_threads", "Threads that one job may use.", limits_.threads),
         Reading("process_resident_memory_bytes", "Resident memory.", ResidentBytes()),
         Reading("process_cpu_seconds_total", "User and system CPU time.",
                 static_cast<double>(std::clock()) / CLOCKS_PER_SEC, MetricType::Counter)});
    return families;
  }

  Counters& AddCounters(const char* name, const char* help) {
    return prometheus::BuildCounter().Name(name).Help(help).Register(registry_);
  }
  Histograms& AddHistograms(const char* name, const char* help) {
    return prometheus::BuildHistogram().Name(name).Help(help).Register(registry_);
  }

  const Limits limits_;
  prometheus::Registry registry_;
  Counters& requests_ = AddCounters("hdfilter_requests_total", "Filter requests that have ended.");
  Counters& pixels_ = AddCounters("hdfilter_pixels_total", "Input pixels of successful requests.");
  Histograms& queue_ = AddHistograms("hdfilter_queue_duration_seconds",
                                     "Time that jobs waited for memory and for a thread.");
  Histograms& compute_ =
      AddHistograms("hdfilter_compute_duration_seconds", "Compute time of successful requests.");
  Histograms& total_ = AddHistograms("hdfilter_request_duration_seconds",
                                     "Time of successful requests, transfers included.");
  Histograms& psnr_ = AddHistograms("hdfilter_psnr_decibels",
                                    "Measured PSNR of inexact results against the exact filter.");
  prometheus::Counter& scrapes_ = AddCounters("exposer_scrapes_total", "Scrapes served.").Add({});
  prometheus::Counter& scraped_bytes_ =
      AddCounters("exposer_transferred_bytes_total", "Bytes of the scrapes served.").Add({});
  prometheus::Summary& scrape_time_ =
      prometheus::BuildSummary()
          .Name("exposer_request_latencies")
          .Help("Time of a scrape, in microseconds.")
          .Register(registry_)
          .Add({}, prometheus::Summary::Quantiles{{0.5, 0.05}, {0.9, 0.01}, {0.99, 0.001}});
};

Metrics::Metrics(const Limits& limits) : collector_(std::make_unique<Collector>(limits)) {}

Metrics::~Metrics() = default;

void Metrics::Record(const Outcome& outcome) { collector_->Record(outcome); }

absl::StatusOr<std::string> Metrics::Serve(const std::string& address, std::function<Load()> load,
                                           const Warn& warn) {
  // A port alone stands for all interfaces.
  absl::StatusOr<BoundAddress> bound =
      Bind(absl::StrContains(address, ':') ? address : "0.0.0.0:" + address);
  if (!bound.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot serve metrics on ", address, " (", bound.status().message(),
                     "): give --metrics-listen a free HOST:PORT, or off"));
  }
  page_ = {"/metrics", "text/plain; version=0.0.4; charset=utf-8",
           [this, load = std::move(load)] { return collector_->Scrape(load()); }};
  const auto serve = [this](asio::io_context& context, Descriptor socket) {
    return StartPageRequest(context, std::move(socket), page_);
  };
  const auto files = static_cast<size_t>(kMetricsShareOfFiles * OpenFileLimit());
  listener_ = std::make_unique<Listener>(
      *std::move(bound), Listener::Options{.max_connections = files, .serve = serve, .warn = warn});
  return listener_->address();
}

}  // namespace hdfilter::server
