// hdfilter serve: the gateway's flags, its start and its end.

#include <atomic>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <thread>

#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/connection.h"
#include "client/formats/status.h"
#include "client/gateway/dispatch.h"
#include "server/heap.h"
#include "server/log.h"

namespace hdfilter::gateway {
namespace {

using Clock = std::chrono::steady_clock;
using cli::AddSetting;
using server::LogLine;

constexpr std::chrono::milliseconds kTick(100);
constexpr int kTicksPerReload = 10, kIdleTicksBeforeTrim = 50;

std::atomic<int> signals = 0;

class ServeCommand : public cli::Command {
 public:
  void AddFlags(cli::Flags& flags) override {
    AddSetting(flags, "http", &address_, "Where to listen: HOST:PORT or unix:PATH")
        .ValueName("ADDR");
    AddSetting(flags, "allow-host", &allowed_hosts_, "Further names that Host and Origin may have")
        .ValueName("NAME[,NAME...]");
    flags.AddChoice<std::string>(
        "--log-level", &log_level_,
        {{"info", "info"}, {"warning", "warning"}, {"error", "error"}, {"off", "off"}},
        "The least that is logged");
    flags.Env("HDFILTER_LOG_LEVEL");
    flags.Group("Limits");
    AddLimit(flags, "max-upload-mib", &limits_.max_upload_mib, "Of a request's body");
    AddLimit(flags, "max-megapixels", &limits_.max_megapixels, "Of each file");
    AddLimit(flags, "max-input-gib", &limits_.max_input_gib,
             "Of each file's samples, and the result's");
    AddLimit(flags, "decoder-timeout", &limits_.decoder_timeout,
             "Seconds to read the files, and to write the result");
    AddLimit(flags, "jobs", &limits_.jobs, "Requests that are worked on at once");
    AddLimit(flags, "max-waiting", &limits_.max_waiting, "Further requests that may wait", 0);
    AddLimit(flags, "keep-mib", &limits_.keep_mib, "Of all the files that are kept for the page");
    AddLimit(flags, "keep-seconds", &limits_.keep_seconds, "How long such a file lasts unused");
    AddLimit(flags, "idle-timeout", &limits_.idle_timeout, "Seconds that a client may pause");
    AddLimit(flags, "drain-timeout", &limits_.drain_timeout,
             "Seconds for requests to finish after SIGTERM", 0);
    connection_.AddFlags(flags, "Require the bearer token in this file, and send it to --server");
  }

  absl::Status Run() override {
    for (const auto& check : checks_) RETURN_IF_ERROR(check());
    server::RaiseOpenFileLimit();
    // Reading and writing each have the timeout, and a codec may use two threads or more.
    const Allowance allowance{
        limits_.decoder_bytes(),
        2 * limits_.decoder_timeout * std::thread::hardware_concurrency() + 1};
    ASSIGN_OR_RETURN(
        const std::unique_ptr<Nursery> nursery,
        Nursery::Start(allowance, [this](const Channel& channel) { RunCodec(channel, limits_); }));
    for (const int signal : {SIGINT, SIGTERM}) std::signal(signal, [](int) { ++signals; });
    std::signal(SIGPIPE, SIG_IGN);
    server::KeepFreedMemory();

    server::Credentials credentials({"", "", "", connection_.options().token_file});
    RETURN_IF_ERROR(credentials.Reload().status());
    absl::StatusOr<server::BoundAddress> bound = server::Bind(address_);
    if (!bound.ok()) {
      return absl::UnavailableError(absl::StrCat("cannot listen on ", address_, " (",
                                                 bound.status().message(),
                                                 "): give --http a free HOST:PORT"));
    }
    const server::LogScope log(log_level_);
    ASSIGN_OR_RETURN(const Client client, connection_.Open());
    Gateway gateway{limits_, {IsLoopback(*bound), allowed_hosts_}, client, credentials, *nursery};
    std::vector<Route> routes;
    AddApiRoutes(routes);
    AddPageRoutes(routes);
    const std::string address = bound->address;
    const auto begin = [&](const Request& request) { return Dispatch(gateway, routes, request); };
    ASSIGN_OR_RETURN(const std::unique_ptr<HttpServer> http,
                     HttpServer::Start(*std::move(bound), {limits_.idle_timeout, begin}));
    Announce(address, gateway.hosts.loopback);

    Serve(gateway, *http, credentials);
    Drain(gateway, *http);
    return nursery->alive() ? absl::OkStatus()
                            : absl::InternalError("the process that starts the decoders has ended");
  }

 private:
  template <class T>
  void AddLimit(cli::Flags& flags, const char* name, T* value, const char* help,
                double least = 1e-3) {
    AddSetting(flags, name, value, help);
    checks_.emplace_back([=] {
      constexpr double kMost = 1e6;
      return *value >= least && *value <= kMost
                 ? absl::OkStatus()
                 : formats::Invalid("--", name, " is ", *value, ": it must be from ", least, " to ",
                                    kMost);
    });
  }

  void Announce(const std::string& address, bool loopback) const {
    const auto warn = [](const char* message) {
      LogLine("warning").Add("message", message).Write(server::Level::kWarning);
    };
    LogLine("listening").Add("address", address).Add("version", std::string(Version())).Write();
    if (!CanConfineFiles()) {
      warn(
          "this kernel has no Landlock, so a decoder that an upload takes over could read and "
          "write this user's files");
    }
    if (!loopback && connection_.options().token_file.empty()) {
      warn("anyone who can reach the address can use the gateway: give --token-file");
    }
    absl::PrintF("hdfilter serves %s\n",
                 address.starts_with("unix") ? address : absl::StrCat("http://", address, "/"));
    std::fflush(stdout);
  }

  static void Serve(Gateway& gateway, HttpServer& http, server::Credentials& credentials) {
    for (int64_t tick = 0, idle = 0; signals == 0 && gateway.nursery.alive(); ++tick) {
      std::this_thread::sleep_for(kTick);
      http.CloseLaggards();
      gateway.shelf.RemoveExpired();
      // While a token's file is being replaced, the earlier token stays in force.
      if (tick % kTicksPerReload == 0) credentials.Reload().IgnoreError();
      idle = gateway.turns.working() > 0 ? 0 : idle + 1;
      if (idle % kIdleTicksBeforeTrim == kIdleTicksBeforeTrim - 1) server::ReturnFreedMemory();
    }
  }

  // A second signal ends the wait.
  static void Drain(Gateway& gateway, HttpServer& http) {
    gateway.draining = true;
    http.StopAccepting();
    LogLine("draining").Add("requests", gateway.requests).Write();
    const auto wait = [&](double seconds, int max_signals) {
      const auto end = Clock::now() + std::chrono::duration<double>(seconds);
      while (gateway.requests > 0 && signals <= max_signals && Clock::now() < end) {
        std::this_thread::sleep_for(kTick / 10);
        http.CloseLaggards();
      }
    };
    wait(gateway.limits.drain_timeout, 1);
    // Time enough to tell the rest to try elsewhere.
    gateway.abandoned = true;
    wait(1, 2);
    LogLine("stopped").Write();
  }

  std::string address_ = "127.0.0.1:8080", log_level_ = "info";
  std::vector<std::string> allowed_hosts_;
  Limits limits_;
  std::vector<std::function<absl::Status()>> checks_;
  // A client of the gateway waits for each try, and can try again itself.
  cli::Connection connection_{{.address = "", .timeout_seconds = 600, .retries = 2}};
};

}  // namespace
}  // namespace hdfilter::gateway

std::unique_ptr<hdfilter::cli::Command> hdfilter::cli::MakeServeCommand() {
  return std::make_unique<gateway::ServeCommand>();
}
