#include "server/log.h"

#include <grpc/support/log.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "google/protobuf/struct.pb.h"
#include "google/protobuf/util/json_util.h"
#include "proto/status.h"
#include "spdlog/async.h"
#include "spdlog/sinks/stdout_sinks.h"
#include "spdlog/spdlog.h"

#if !HDFILTER_OLD_GRPC
#include "absl/log/globals.h"
#include "absl/log/initialize.h"
#include "absl/log/log_sink_registry.h"
#endif

namespace hdfilter::server {
namespace {

constexpr char kLogger[] = "hdfilter";
constexpr size_t kBufferedLines = 2048;
// Escaping can make six bytes of one. Even so a line stays under 16 KiB, above which container
// runtimes split it.
constexpr size_t kMaxTextBytes = 1000;

std::string Quote(const std::string& text) {
  // The general way takes some 10 microseconds a field.
  const auto plain = [](char c) { return absl::ascii_isprint(c) && c != '"' && c != '\\'; };
  if (std::ranges::all_of(text, plain)) return '"' + text + '"';
  google::protobuf::Value value;
  value.set_string_value(text);
  std::string json;
  return google::protobuf::util::MessageToJsonString(value, &json).ok() ? json : "null";
}

Level LevelOf(const absl::Status& status) {
  if (status.ok() || absl::IsCancelled(status)) return Level::kInfo;
  return absl::IsInternal(status) ? Level::kError : Level::kWarning;
}

void LogForGrpc(const std::string& message, bool grave) {
  LogLine("grpc").Add("message", message).Write(grave ? Level::kWarning : Level::kInfo);
}

// Protobuf speaks only of malformed messages, which fail their requests and are logged with them.
#if HDFILTER_OLD_GRPC
void CaptureLibrariesLogs() {
  gpr_set_log_function([](gpr_log_func_args* entry) {
    LogForGrpc(entry->message, entry->severity == GPR_LOG_SEVERITY_ERROR);
  });
  google::protobuf::SetLogHandler(nullptr);
}

void ReleaseLibrariesLogs() {
  gpr_set_log_function([](gpr_log_func_args*) {});
}
#else
class LibrariesSink : public absl::LogSink {
  void Send(const absl::LogEntry& entry) override {
    if (entry.source_filename().find("google/protobuf/") != std::string_view::npos) return;
    LogForGrpc(std::string(entry.text_message()),
               entry.log_severity() >= absl::LogSeverity::kWarning);
  }
} libraries_sink;

void CaptureLibrariesLogs() {
  absl::InitializeLog();
  absl::SetStderrThreshold(absl::LogSeverityAtLeast::kFatal);
  absl::AddLogSink(&libraries_sink);
}

void ReleaseLibrariesLogs() { absl::RemoveLogSink(&libraries_sink); }
#endif

}  // namespace

LogScope::LogScope(const std::string& level) {
  spdlog::init_thread_pool(kBufferedLines, 1);
  const auto logger = spdlog::create_async_nb<spdlog::sinks::stderr_sink_mt>(kLogger);
  logger->set_level(spdlog::level::from_str(level));
  logger->set_pattern(R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l",%v})",
                      spdlog::pattern_time_type::utc);
  CaptureLibrariesLogs();
}

LogScope::~LogScope() {
  ReleaseLibrariesLogs();
  spdlog::shutdown();
}

LogLine::LogLine(const std::string& event) : fields_(absl::StrCat(R"("event":")", event, "\"")) {}

LogLine& LogLine::Add(const char* key, const std::string& text) {
  absl::StrAppend(&fields_, ",\"", key, "\":", Quote(proto::Shorten(text, kMaxTextBytes)));
  return *this;
}

LogLine& LogLine::Add(const char* key, double number) {
  if (std::isfinite(number)) absl::StrAppendFormat(&fields_, ",\"%s\":%.15g", key, number);
  return *this;
}

void LogLine::Write(Level level) const {
  constexpr std::array kLevels = {spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  if (const auto logger = spdlog::get(kLogger)) {
    logger->log(kLevels.at(static_cast<size_t>(level)), spdlog::string_view_t(fields_));
  }
}

void LogRequest(const Outcome& outcome) {
  const auto rounded = [](double value) { return std::round(value * 1e6) / 1e6; };
  LogLine line("request");
  line.Add("request_id", outcome.request_id)
      .Add("peer", outcome.caller.peer)
      .Add("rpc", outcome.rpc)
      .Add("operation", outcome.operation)
      .Add("method", outcome.method)
      .Add("status", absl::StatusCodeToString(outcome.status.code()));
  const Caller& caller = outcome.caller;
  if (!caller.traceparent.empty()) line.Add("traceparent", caller.traceparent);
  if (!caller.x_request_id.empty()) line.Add("x_request_id", caller.x_request_id);
  if (!outcome.status.ok()) line.Add("message", std::string(outcome.status.message()));
  if (outcome.input) {
    line.Add("shape", absl::StrJoin(outcome.input->shape, "x"))
        .Add("channels", outcome.input->channels)
        .Add("type", std::string(Name(outcome.input->type)));
  }
  if (outcome.queue_seconds) line.Add("queue_seconds", rounded(*outcome.queue_seconds));
  if (outcome.report) {
    line.Add("compute_seconds", rounded(outcome.report->timing.compute_seconds))
        .Add("psnr_db", rounded(outcome.report->error.psnr_db));
  }
  line.Add("total_seconds", rounded(outcome.total_seconds)).Write(LevelOf(outcome.status));
}

}  // namespace hdfilter::server
