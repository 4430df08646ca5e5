#include "server/flags.h"

#include <CLI/CLI.hpp>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "hdfilter/filter.h"

namespace hdfilter::server {
namespace {

// Unlike CLI11's own checks, this takes "inf" and refuses "nan".
CLI::Validator AtLeast(double least) {
  const auto check = [least](const std::string& text) {
    double value = 0;
    if (absl::SimpleAtod(text, &value) && value >= least) return std::string();
    return absl::StrCat("it is ", text, " but must be a number of at least ", least);
  };
  return {check, ""};
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", std::string(Version()));
    app_.footer("Each flag --some-name also reads the variable HDFILTER_SOME_NAME.");
    app_.get_formatter()->column_width(32);
    app_.get_formatter()->label("Env", "or");
  }

  CLI::App& app() { return app_; }

  template <class T>
  CLI::Option* Add(const std::string& name, const char* type, T& value, const std::string& help) {
    const std::string variable = absl::AsciiStrToUpper(absl::StrReplaceAll(name, {{"-", "_"}}));
    return app_.add_option("--" + name, value, help)
        ->envname("HDFILTER_" + variable)
        ->option_text(type);
  }

  // As Add, and the help names the present value as the default.
  template <class T>
  CLI::Option* AddWithDefault(const std::string& name, const char* type, T& value,
                              const std::string& help) {
    return Add(name, type, value, absl::StrCat(help, " (", value, ")"));
  }

 private:
  CLI::App app_{"Serves edge-preserving filters over gRPC.", "hdfilter-server"};
};

void AddAccessFlags(Parser& parser, Flags& flags) {
  ServerOptions& server = flags.server;
  parser.AddWithDefault("listen", "ADDR", server.listen, "HOST:PORT or unix:PATH");
  parser.AddWithDefault("metrics-listen", "ADDR", flags.metrics_listen, "For /metrics, or off");
  parser.Add("health-listen", "ADDR", server.health_listen, "Serves health here too, without TLS");
  parser.Add("tls-cert", "FILE", server.tls_cert, "Turns on TLS with this certificate chain");
  parser.Add("tls-key", "FILE", server.tls_key, "The certificate's private key");
  parser.Add("tls-client-ca", "FILE", server.tls_client_ca, "Requires certificates from this CA");
  parser.Add("token-file", "FILE", server.token_file, "Requires the bearer token in this file");
}

void AddLimitFlags(Parser& parser, Limits& limits) {
  const CLI::AsSizeValue size(/*kb_is_1000=*/true);
  parser.Add("threads", "N", limits.threads, "Threads for one job (all that the cgroup allows)")
      ->check(CLI::Range(0, kMaxThreads));
  parser
      .Add("memory-budget", "SIZE", limits.memory_budget_bytes,
           "For all jobs together, such as 8GiB (3/4 of the cgroup's memory)")
      ->transform(size)
      ->check(CLI::Range(size_t{1}, size_t{1} << 60));
  parser
      .AddWithDefault("max-queued-jobs", "N", limits.max_queued_jobs,
                      "Jobs that may wait in each lane")
      ->check(AtLeast(1));
  parser.Add("max-work", "N", limits.max_work, "Operations for one job, or inf (2e13 a thread)")
      ->check(AtLeast(1));
  parser.Add("max-unary-bytes", "SIZE", limits.max_unary_bytes, "For a Filter message (4MiB)")
      ->transform(size)
      ->check(CLI::Range(size_t{1}, size_t{1} << 30));
  parser
      .AddWithDefault("idle-timeout", "SECONDS", limits.idle_timeout_seconds,
                      "Drops a client that stops sending or reading")
      ->check(AtLeast(0.01));
}

void AddLifecycleFlags(Parser& parser, Flags& flags) {
  parser
      .AddWithDefault("max-connection-age", "SECONDS", flags.server.max_connection_age_seconds,
                      "Has clients reconnect, and so find new replicas")
      ->check(AtLeast(0.1));
  parser
      .AddWithDefault("drain-delay", "SECONDS", flags.drain_delay_seconds,
                      "After SIGTERM, goes on accepting work for this long")
      ->check(AtLeast(0));
  parser
      .AddWithDefault("drain-timeout", "SECONDS", flags.drain_timeout_seconds,
                      "Then waits this long for accepted work")
      ->check(AtLeast(0));
  parser.AddWithDefault("log-level", "LEVEL", flags.log_level, "info, warning, error or off")
      ->check(CLI::IsMember({"info", "warning", "error", "off"}));
  parser.app().add_flag("--probe", flags.probe,
                        "Starts no server: exits with 0 if the one with these flags is ready");
}

}  // namespace

std::variant<Flags, int> ParseFlags(int argc, char** argv) {
  Flags flags;
  Limits& limits = flags.server.limits;
  limits.threads = 0;
  Parser parser;
  AddAccessFlags(parser, flags);
  AddLimitFlags(parser, limits);
  AddLifecycleFlags(parser, flags);
  try {
    parser.app().parse(argc, argv);
    if (flags.server.listen.empty()) throw CLI::ValidationError("--listen", "it is empty");
  } catch (const CLI::ParseError& error) {
    return parser.app().exit(error) == 0 ? 0 : 2;
  }

  Resources resources = AvailableResources();
  if (limits.threads > 0) resources.cpus = limits.threads;
  const Limits defaults = DefaultLimits(resources);
  limits.threads = defaults.threads;
  if (limits.memory_budget_bytes == 0) limits.memory_budget_bytes = defaults.memory_budget_bytes;
  if (limits.max_work == 0) limits.max_work = defaults.max_work;
  if (flags.metrics_listen == "off") flags.metrics_listen.clear();
  return flags;
}

}  // namespace hdfilter::server
