#include "server/service.h"

#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/server_builder.h>

#include <condition_variable>
#include <utility>

#include "absl/strings/numbers.h"
#include "proto/secrets.h"
#include "proto/status.h"
#include "server/small_methods.h"

namespace hdfilter::server {
namespace {

// As much of a caller's own identifier as is logged.
constexpr size_t kMaxIdBytes = 128;

// The last value that has this key.
std::optional<std::string_view> Metadata(const grpc::CallbackServerContext& context,
                                         const char* key) {
  const auto [begin, end] = context.client_metadata().equal_range(key);
  if (begin == end) return std::nullopt;
  const grpc::string_ref value = std::prev(end)->second;
  return std::string_view(value.data(), value.size());
}

Caller CallerOf(const grpc::CallbackServerContext& context, const Stream& stream) {
  const auto text = [&](const char* key) {
    return proto::Shorten(Metadata(context, key).value_or(""), kMaxIdBytes);
  };
  return {stream.link().peer, text("traceparent"), text("x-request-id")};
}

// Null if the stream has been reset, or if its client has hidden the key.
std::shared_ptr<Stream> StreamOf(const grpc::CallbackServerContext& context, StreamTable& table) {
  if (const std::optional<std::string_view> text = Metadata(context, kStreamKey)) {
    uint64_t key = 0;
    return absl::SimpleAtoi(std::string(*text), &key) ? table.Find(key) : nullptr;
  }
  // gRPC's names for a caller inside the process.
  std::string peer = context.peer();
  return peer == "unknown" || peer == "inproc" ? Stream::Detached(std::move(peer)) : nullptr;
}

// Current versions of gRPC refuse such a call themselves. See network/old_grpc.h.
absl::Status CheckMetadataSize(const grpc::CallbackServerContext& context) {
  // As HTTP/2 counts.
  constexpr size_t kBytesPerEntry = 32;
  size_t bytes = 0;
  for (const auto& [key, value] : context.client_metadata()) {
    bytes += key.size() + value.size() + kBytesPerEntry;
  }
  if (bytes <= kMaxMetadataBytes) return absl::OkStatus();
  return absl::ResourceExhaustedError("the call has more than 8 KiB of metadata");
}

// Joins a Call to gRPC, and deletes itself when gRPC is done with it.
class Reactor : public grpc::ServerGenericBidiReactor, public Transport {
 public:
  Reactor(Rpc rpc, grpc::CallbackServerContext& context, std::shared_ptr<Stream> stream,
          const Backend& backend)
      : context_(context),
        stream_(std::move(stream)),
        call_(std::make_shared<Call>(rpc, CallerOf(context, *stream_), *this, backend)) {}

  const std::shared_ptr<Call>& call() const { return call_; }

  void Read(grpc::ByteBuffer& message) override { StartRead(&message); }
  void Write(const grpc::ByteBuffer& message) override { StartWrite(&message); }
  void Succeed(const grpc::ByteBuffer& last_message) override {
    StartWriteAndFinish(&last_message, {}, grpc::Status::OK);
  }
  void Fail(const absl::Status& status) override { Finish(proto::ToGrpc(status, context_)); }
  void Abort() override { context_.TryCancel(); }
  Traffic traffic() const override { return stream_->traffic(); }

  absl::Status Cancellation() const override {
    const bool cancelled = cancelled_ || context_.IsCancelled();
    // A client cancels at its own deadline, which is a little before ours.
    const auto slack = std::chrono::milliseconds(cancelled ? 20 : 0);
    if (std::chrono::system_clock::now() + slack >= context_.deadline()) {
      return absl::DeadlineExceededError("the request's deadline passed");
    }
    return cancelled ? absl::CancelledError("the client cancelled or went away") : absl::OkStatus();
  }

  void OnReadDone(bool ok) override { call_->OnReadDone(ok); }
  void OnWriteDone(bool ok) override { call_->OnWriteDone(ok); }
  void OnCancel() override {
    cancelled_ = true;
    call_->OnCancel();
  }
  void OnDone() override {
    call_->OnDone();
    delete this;
  }

 private:
  grpc::CallbackServerContext& context_;
  const std::shared_ptr<Stream> stream_;
  const std::shared_ptr<Call> call_;
  std::atomic<bool> cancelled_ = false;
};

}  // namespace

// On the wire a unary call is a stream of one message each way. With every method served as a
// stream, no message is read before the call's token and the message's size have been checked.
class Service::Router : public grpc::CallbackGenericService {
 public:
  Router(Service& service, bool with_filter_service)
      : service_(service),
        with_filter_service_(with_filter_service),
        open_methods_(OpenMethods(service.ready_, with_filter_service)),
        info_method_(ServerInfoMethod(service.backend_.limits)) {}

  grpc::ServerGenericBidiReactor* CreateReactor(
      grpc::GenericCallbackServerContext* context) override {
    absl::Status access = CheckMetadataSize(*context);
    std::shared_ptr<Stream> stream = StreamOf(*context, service_.streams_);
    if (stream == nullptr) {
      access.Update(absl::CancelledError("the client cancelled or went away"));
      stream = Stream::Detached("unknown");
    }
    const std::string& path = context->method();
    if (const auto open = open_methods_.find(path); open != open_methods_.end()) {
      return service_.small_calls_.Start(open->second, *context, stream, access);
    }
    const bool filters = path == proto::kFilterMethod || path == proto::kFilterStreamMethod;
    if (!with_filter_service_ || !(filters || path == proto::kGetServerInfoMethod)) {
      return CallbackGenericService::CreateReactor(context);
    }
    access.Update(service_.credentials_.Authenticate(Metadata(*context, proto::kAuthorizationKey)));
    if (access.ok()) stream->link().trusted = true;
    if (!filters) return service_.small_calls_.Start(info_method_, *context, stream, access);

    auto* reactor = new Reactor(path == proto::kFilterMethod ? Rpc::kFilter : Rpc::kFilterStream,
                                *context, stream, service_.backend_);
    access.Update(service_.Register(reactor->call()));
    reactor->call()->Start(access);
    stream->Listen([weak = std::weak_ptr(reactor->call())](const Messages& messages) {
      if (const std::shared_ptr<Call> call = weak.lock()) call->OnMessages(messages);
    });
    return reactor;
  }

 private:
  Service& service_;
  const bool with_filter_service_;
  const SmallMethods open_methods_;
  const SmallMethod info_method_;
};

Service::Service(const Limits& limits, const Credentials& credentials, StreamTable& streams,
                 Observer observer)
    : credentials_(credentials),
      streams_(streams),
      intake_(WaitingRoomFor(limits).intake_bytes, limits.max_queued_jobs),
      admission_(limits.memory_budget_bytes, limits.max_queued_jobs,
                 WaitingRoomFor(limits).total_bytes),
      executor_(MakeLaneExecutor(limits.threads)),
      backend_{limits, intake_, admission_, *executor_, std::move(observer)},
      small_calls_(limits.idle_timeout_seconds),
      router_(std::make_unique<Router>(*this, /*with_filter_service=*/true)),
      health_router_(std::make_unique<Router>(*this, /*with_filter_service=*/false)),
      watchdog_([this](const std::stop_token& stop) { Watch(stop); }) {}

Service::~Service() {
  // Either may hold the last reference to a call, which needs the backend to the end.
  watchdog_ = {};
  executor_.reset();
}

void Service::RegisterWith(grpc::ServerBuilder& builder) {
  builder.RegisterCallbackGenericService(router_.get());
}

void Service::RegisterHealthWith(grpc::ServerBuilder& builder) {
  builder.RegisterCallbackGenericService(health_router_.get());
}

void Service::SetNotReady() {
  ready_ = false;
  small_calls_.Refresh();
}

void Service::Close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
}

bool Service::idle() { return calls_.CountLive() == 0; }

Load Service::load() const {
  Load load = admission_.load();
  const Load intake = intake_.load();
  load.queued_jobs += intake.queued_jobs;
  load.reserved_bytes += intake.reserved_bytes;
  return load;
}

absl::Status Service::Register(const std::shared_ptr<Call>& call) {
  const std::lock_guard lock(mutex_);
  if (closed_) return absl::UnavailableError("it is shutting down");
  calls_.Add(call);
  return absl::OkStatus();
}

void Service::Watch(const std::stop_token& stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any timer;
  const auto stopping = [&] { return stop.stop_requested(); };
  while (!timer.wait_for(lock, stop, std::chrono::milliseconds(100), stopping)) {
    for (const std::shared_ptr<Call>& call : calls_.Live()) call->CheckIdle(Clock::now());
    small_calls_.CheckIdle(Clock::now());
  }
}

}  // namespace hdfilter::server
