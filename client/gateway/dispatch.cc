#include "client/gateway/dispatch.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <new>

#include "absl/strings/ascii.h"
#include "client/cli/facts.h"
#include "client/formats/status.h"
#include "proto/status.h"
#include "server/log.h"

namespace hdfilter::gateway {
namespace {

// The service takes no longer id.
constexpr size_t kMaxIdBytes = 128;
// A message may quote a parameter or a file.
constexpr size_t kMaxMessageBytes = 4000;

// The page runs nothing but its own files, so no text that it shows can become a script.
constexpr char kContentPolicy[] =
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

bool IsId(const std::string& text) {
  return !text.empty() && text.size() <= kMaxIdBytes &&
         std::ranges::all_of(text, absl::ascii_isgraph);
}

// Counts a request until all that it holds is given back.
class Counted {
 public:
  explicit Counted(std::atomic<int>& count) : count_(count) { ++count_; }
  Counted(const Counted&) = delete;
  ~Counted() { --count_; }

 private:
  std::atomic<int>& count_;
};

class RoutedExchange : public Exchange {
 public:
  RoutedExchange(Gateway& gateway, const std::vector<Route>& routes, const Request& request)
      : gateway_(gateway), request_(request), counted_(gateway.requests), call_(gateway, request) {
    if (const std::string id = request.Header("x-request-id"); IsId(id)) call_.id = id;
    const std::string method = request.method == "HEAD" ? "GET" : request.method;
    for (const Route& route : routes) {
      if (route.path != request.path) continue;
      absl::StrAppend(&allowed_, allowed_.empty() ? "" : ", ", route.method);
      if (route.method == method) route_ = &route;
    }
  }

  ~RoutedExchange() override {
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start_;
    const int code = HttpCode(outcome_);
    gateway_.metrics.CountRequest(route_ != nullptr ? route_->path : "other", code, taken.count());
    // Probes, scrapes and the page's files would drown the rest.
    if (outcome_.ok() && route_->kind <= Route::kQuick) return;
    server::LogLine line("request");
    line.Add("request_id", call_.id)
        .Add("peer", request_.peer)
        .Add("method", request_.method)
        .Add("path", request_.path)
        .Add("code", code);
    if (const std::string trace = request_.Header("traceparent"); !trace.empty()) {
      line.Add("traceparent", trace);
    }
    if (!outcome_.ok()) line.Add("message", std::string(outcome_.message()));
    line.Add("body_bytes", received_)
        .Add("total_seconds", std::round(taken.count() * 1e6) / 1e6)
        .Write(outcome_.ok() || absl::IsCancelled(outcome_) ? server::Level::kInfo
                                                            : server::Level::kWarning);
  }

  absl::Status Admit() override {
    RETURN_IF_ERROR(gateway_.hosts.Check(request_));
    if (allowed_.empty()) return absl::NotFoundError("there is no such path: see /openapi.json");
    if (route_ == nullptr) return absl::FailedPreconditionError("this path takes " + allowed_);
    if (gateway_.draining) return Stopping();
    if (route_->kind == Route::kOpen) return absl::OkStatus();
    RETURN_IF_ERROR(Authenticate());
    if (route_->kind == Route::kQuick) return absl::OkStatus();
    Settings& settings = call_.settings.emplace(route_->task, route_->operation);
    for (const auto& [name, value] : request_.query) {
      // As a stray & leaves it.
      if (!name.empty() || !value.empty()) RETURN_IF_ERROR(settings.Set(name, value));
    }
    RETURN_IF_ERROR(TakeId());
    if (const std::string coding = request_.Header("content-encoding");
        !coding.empty() && coding != "identity") {
      return absl::UnimplementedError("send the body as it is, without a Content-Encoding");
    }
    RETURN_IF_ERROR(CheckBodySize(request_.body_bytes.value_or(0), gateway_.limits));
    return gateway_.turns.CheckRoom();
  }

  absl::Status Take(const Piece& piece) override {
    received_ += piece.bytes.size();
    if (route_->kind != Route::kUpload) return formats::Invalid("this path takes no body");
    return call_.upload.Take(piece, *call_.settings);
  }

  Response Answer() override {
    absl::StatusOr<Response> response;
    try {
      response = Work();
    } catch (const std::bad_alloc&) {
      response = absl::UnavailableError("the gateway is out of memory");
    }
    if (!response.ok()) return Refuse(gateway_.abandoned ? Stopping() : response.status());
    outcome_ = absl::OkStatus();
    return Finished(*std::move(response));
  }

  Response Refuse(const absl::Status& status) override {
    outcome_ = status;
    const std::string message = proto::Shorten(std::string(status.message()), kMaxMessageBytes);
    Response response{
        .code = HttpCode(status),
        .body = cli::ToJson({{"error", message}, {"request_id", call_.id}}).text + "\n"};
    if (response.code == 401) response.headers = {{"WWW-Authenticate", "Bearer"}};
    if (response.code == 405) response.headers = {{"Allow", allowed_}};
    if (response.code == 429 || response.code == 503) response.headers = {{"Retry-After", "1"}};
    return Finished(std::move(response));
  }

 private:
  static absl::Status Stopping() {
    return absl::UnavailableError("the gateway is stopping: try again");
  }

  absl::Status Authenticate() const {
    const std::string given = request_.Header("authorization");
    absl::Status status = gateway_.credentials.Authenticate(given);
    if (status.ok() || !given.empty()) return status;
    return absl::UnauthenticatedError(
        "this gateway needs a token: send \"Authorization: Bearer TOKEN\"");
  }

  absl::Status TakeId() {
    const std::string& id = call_.settings->request_id;
    if (id.empty()) return absl::OkStatus();
    if (!IsId(id)) {
      return formats::Invalid("request_id must be at most ", kMaxIdBytes,
                              " characters of ASCII, without spaces");
    }
    call_.id = id;
    return absl::OkStatus();
  }

  absl::StatusOr<Response> Work() {
    if (route_->kind <= Route::kQuick) return route_->answer(call_);
    if (route_->kind == Route::kUpload) RETURN_IF_ERROR(call_.upload.Finish(*call_.settings));
    RETURN_IF_ERROR(TakeId());
    RETURN_IF_ERROR(call_.settings->Check());
    ASSIGN_OR_RETURN(const Turns::Turn turn,
                     gateway_.turns.Await([this] { return call_.HungUp(); }));
    return route_->answer(call_);
  }

  Response Finished(Response response) const {
    response.headers.insert(response.headers.end(), {{"X-Request-Id", call_.id},
                                                     {"Cache-Control", "no-store"},
                                                     {"X-Content-Type-Options", "nosniff"},
                                                     {"Content-Security-Policy", kContentPolicy}});
    return response;
  }

  Gateway& gateway_;
  const Request& request_;
  const Counted counted_;
  Call call_;
  const Route* route_ = nullptr;
  // The methods of its path.
  std::string allowed_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  uint64_t received_ = 0;
  absl::Status outcome_ = absl::CancelledError("the client hung up, or sent its body too slowly");
};

}  // namespace

std::unique_ptr<Exchange> Dispatch(Gateway& gateway, const std::vector<Route>& routes,
                                   const Request& request) {
  return std::make_unique<RoutedExchange>(gateway, routes, request);
}

}  // namespace hdfilter::gateway
