// hdfilter-server: serves until SIGTERM or SIGINT, then drains.

#include <grpc/grpc.h>
#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <csignal>
#include <functional>
#include <iostream>
#include <utility>

#include "absl/strings/str_replace.h"
#include "hdfilter/filter.h"
#include "proto/unary.h"
#include "server/flags.h"
#include "server/heap.h"
#include "server/log.h"
#include "server/metrics.h"
#include "server/server.h"

namespace hdfilter::server {
namespace {

// It is never shut down: that can wait 10 s for one of its threads, and exit needs none of it.
void StartGrpc() { grpc_init(); }

absl::Status CheckHealth(const std::shared_ptr<grpc::Channel>& channel) {
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + std::chrono::seconds(2));
  return proto::CheckHealth(channel, context);
}

absl::Status Probe(const ServerOptions& options) {
  if (options.health_listen.empty() && !options.tls_cert.empty()) {
    return absl::InvalidArgumentError("--probe does not speak TLS: set --health-listen");
  }
  const std::string address =
      absl::StrReplaceAll(options.health_listen.empty() ? options.listen : options.health_listen,
                          {{"0.0.0.0:", "127.0.0.1:"}, {"[::]:", "localhost:"}});
  StartGrpc();
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  return CheckHealth(
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
}

// Blocks SIGTERM, SIGINT and SIGHUP in this thread and those that it starts, to be taken by Wait.
class Signals {
 public:
  Signals() {
    sigemptyset(&signals_);
    for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals_, signal);
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
    std::signal(SIGPIPE, SIG_IGN);
  }

  // Returns true on a signal to stop, and false after `seconds` or once `done` holds.
  bool Wait(double seconds, const std::function<bool()>& done = {}) {
    const auto start = std::chrono::steady_clock::now();
    const timespec step = {.tv_sec = 0, .tv_nsec = 50'000'000};
    while (std::chrono::steady_clock::now() - start < std::chrono::duration<double>(seconds)) {
      if (done && done()) break;
      const int signal = sigtimedwait(&signals_, nullptr, &step);
      if (signal == SIGHUP) {
        hung_up_ = true;
      } else if (signal > 0) {
        return true;
      }
    }
    return false;
  }

  bool hung_up() const { return hung_up_; }
  bool TakeHangup() { return std::exchange(hung_up_, false); }

 private:
  sigset_t signals_{};
  bool hung_up_ = false;
};

// Logs a change. A fault is logged when it is new, or if the operator has `asked` by SIGHUP.
void ReloadCredentials(Server& server, bool asked, absl::Status& last_status) {
  const absl::StatusOr<bool> changed = server.ReloadCredentials();
  if (changed.ok() && (*changed || asked)) LogLine("reloaded").Write();
  if (!changed.ok() && (changed.status() != last_status || asked)) {
    LogLine("reload_failed")
        .Add("message", std::string(changed.status().message()))
        .Write(Level::kWarning);
  }
  last_status = changed.status();
}

void ServeUntilSignal(Server& server, Signals& signals, const std::atomic<int64_t>& requests) {
  const std::shared_ptr<grpc::Channel> self = server.InProcessChannel();
  absl::Status credentials;
  for (int64_t seen = 0; !signals.Wait(0.5, [&] { return signals.hung_up(); }); seen = requests) {
    ReloadCredentials(server, signals.TakeHangup(), credentials);
    // gRPC's callback threads sleep for 100 ms after each second without a call.
    CheckHealth(self).IgnoreError();
    if (requests == seen && server.idle()) ReturnFreedMemory();
  }
}

// A second signal cuts it short.
void Drain(Server& server, Signals& signals, const Flags& flags) {
  // Time for the calls that were on their way when their clients were sent elsewhere.
  constexpr double kCrossingSeconds = 1;
  server.SetNotReady();
  LogLine("draining").Write();
  bool hurried = signals.Wait(flags.drain_delay_seconds);
  server.SendClientsAway();
  LogLine("closed").Write();
  const Clock::time_point closed = Clock::now();
  const auto wait = [&](double most_seconds, const std::function<bool()>& done) {
    const std::chrono::duration<double> spent = Clock::now() - closed;
    hurried =
        hurried ||
        signals.Wait(std::min(most_seconds, flags.drain_timeout_seconds - spent.count()), done);
  };
  wait(kCrossingSeconds, [&] { return !server.has_clients(); });
  server.RefuseNewCalls();
  wait(HUGE_VAL, [&] { return server.idle(); });
  if (!server.idle()) LogLine("abandoning_requests").Write(Level::kWarning);
  server.EndCalls();
  wait(HUGE_VAL, [&] { return !server.delivering(); });
}

void LogWarning(const std::string& message) {
  LogLine("network").Add("message", message).Write(Level::kWarning);
}

absl::Status Serve(const Flags& flags) {
  // These two must come before any other thread, gRPC's included. An earlier one would have a heap
  // of its own, and would take the signals that are meant for Wait.
  KeepFreedMemory();
  Signals signals;
  RaiseOpenFileLimit();
  StartGrpc();
  const LogScope log(flags.log_level);
  const Limits& limits = flags.server.limits;
  Metrics metrics(limits);
  std::atomic<int64_t> requests = 0;
  const auto observer = [&](const Outcome& outcome) {
    ++requests;
    metrics.Record(outcome);
    LogRequest(outcome);
  };
  const auto server = Server::Start(flags.server, observer, LogWarning);
  if (!server.ok()) return server.status();
  const absl::StatusOr<std::string> metrics_address =
      flags.metrics_listen.empty()
          ? std::string()
          : metrics.Serve(
                flags.metrics_listen, [&] { return (*server)->load(); }, LogWarning);
  if (!metrics_address.ok()) return metrics_address.status();

  LogLine("listening")
      .Add("address", (*server)->address())
      .Add("metrics_address", *metrics_address)
      .Add("health_address", (*server)->health_address())
      .Add("version", std::string(Version()))
      .Add("instruction_set", std::string(InstructionSet()))
      .Add("threads", limits.threads)
      .Add("memory_budget_bytes", limits.memory_budget_bytes)
      .Write();
  ServeUntilSignal(**server, signals, requests);
  Drain(**server, signals, flags);
  metrics.StopServing();
  return absl::OkStatus();
}

}  // namespace
}  // namespace hdfilter::server

int main(int argc, char** argv) {
  namespace server = hdfilter::server;
  const auto parsed = server::ParseFlags(argc, argv);
  if (const int* exit_status = std::get_if<int>(&parsed)) return *exit_status;
  const auto& flags = std::get<server::Flags>(parsed);
  const absl::Status status = flags.probe ? server::Probe(flags.server) : server::Serve(flags);
  if (status.ok()) return 0;
  std::cerr << "hdfilter-server: " << status.message() << '\n';
  return absl::IsInvalidArgument(status) ? 2 : 1;
}
