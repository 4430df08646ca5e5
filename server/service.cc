#include "server/service.h"

#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/server_builder.h>

#include <condition_variable>
#include <utility>

#include "absl/strings/numbers.h"
#include "hdfilter/v1/filter.grpc.pb.h"
#include "proto/secrets.h"
#include "proto/status.h"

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

Caller CallerOf(const grpc::CallbackServerContext& context) {
  const auto text = [&](const char* key) {
    return proto::Shorten(Metadata(context, key).value_or(""), kMaxIdBytes);
  };
  const std::string peer = text(kPeerKey);
  return {peer.empty() ? context.peer() : peer, text("traceparent"), text("x-request-id")};
}

// 0 for a call from inside the process.
uint64_t StreamOf(const grpc::CallbackServerContext& context) {
  uint64_t stream = 0;
  const std::string text(Metadata(context, kStreamKey).value_or(""));
  return absl::SimpleAtoi(text, &stream) ? stream : 0;
}

// Joins a Call to gRPC, and deletes itself when gRPC is done with it.
class Reactor : public grpc::ServerGenericBidiReactor, public Transport {
 public:
  Reactor(Rpc rpc, grpc::CallbackServerContext& context, const Backend& backend)
      : context_(context), call_(std::make_shared<Call>(rpc, CallerOf(context), *this, backend)) {}

  const std::shared_ptr<Call>& call() const { return call_; }

  void Read(grpc::ByteBuffer& message) override { StartRead(&message); }
  void Write(const grpc::ByteBuffer& message) override { StartWrite(&message); }
  void Succeed(const grpc::ByteBuffer& last_message) override {
    StartWriteAndFinish(&last_message, {}, grpc::Status::OK);
  }
  void Fail(const absl::Status& status) override { Finish(proto::ToGrpc(status, context_)); }
  void Abort() override { context_.TryCancel(); }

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
  const std::shared_ptr<Call> call_;
  std::atomic<bool> cancelled_ = false;
};

void Describe(const Limits& limits, v1::GetServerInfoResponse& info) {
  info.set_version(std::string(Version()));
  info.set_instruction_set(std::string(InstructionSet()));
  info.set_threads(limits.threads);
  v1::Limits& message = *info.mutable_limits();
  message.set_max_unary_bytes(limits.max_unary_bytes);
  message.set_max_chunk_bytes(proto::kMaxChunkBytes);
  message.set_memory_budget_bytes(limits.memory_budget_bytes);
  message.set_max_queued_jobs(limits.max_queued_jobs);
  message.set_max_work(limits.max_work);
}

}  // namespace

// On the wire a unary call is a stream of one message each way. Served as one, Filter too has its
// token and its size checked before its payload is read, and falls under the idle limit.
class Service::FilterMethods : public grpc::CallbackGenericService {
 public:
  explicit FilterMethods(Service& service) : service_(service) {}

  grpc::ServerGenericBidiReactor* CreateReactor(
      grpc::GenericCallbackServerContext* context) override {
    const bool unary = context->method() == proto::kFilterMethod;
    if (!unary && context->method() != proto::kFilterStreamMethod) {
      return CallbackGenericService::CreateReactor(context);
    }
    auto* reactor =
        new Reactor(unary ? Rpc::kFilter : Rpc::kFilterStream, *context, service_.backend_);
    absl::Status access =
        service_.credentials_.Authenticate(Metadata(*context, proto::kAuthorizationKey));
    access.Update(service_.Register(reactor->call()));
    reactor->call()->Start(access);
    service_.first_messages_.Await(StreamOf(*context),
                                   [weak = std::weak_ptr(reactor->call())](size_t bytes) {
                                     if (const std::shared_ptr<Call> call = weak.lock())
                                       call->OnFirstMessage(bytes);
                                   });
    return reactor;
  }

 private:
  Service& service_;
};

// The generated service, which leaves the other two methods to FilterMethods.
class Service::InfoMethod
    : public v1::FilterService::WithCallbackMethod_GetServerInfo<
          v1::FilterService::WithGenericMethod_Filter<
              v1::FilterService::WithGenericMethod_FilterStream<v1::FilterService::Service>>> {
 public:
  explicit InfoMethod(const server::Service& service) : service_(service) {}

 private:
  using WithCallbackMethod_GetServerInfo::GetServerInfo;

  grpc::ServerUnaryReactor* GetServerInfo(grpc::CallbackServerContext* context,
                                          const v1::GetServerInfoRequest* /*request*/,
                                          v1::GetServerInfoResponse* response) override {
    Describe(service_.backend_.limits, *response);
    grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
    reactor->Finish(proto::ToGrpc(
        service_.credentials_.Authenticate(Metadata(*context, proto::kAuthorizationKey)),
        *context));
    return reactor;
  }

  const server::Service& service_;
};

Service::Service(const Limits& limits, const Credentials& credentials,
                 FirstMessages& first_messages, Observer observer)
    : credentials_(credentials),
      first_messages_(first_messages),
      intake_(WaitingRoomFor(limits).intake_bytes, limits.max_queued_jobs),
      admission_(limits.memory_budget_bytes, limits.max_queued_jobs,
                 WaitingRoomFor(limits).total_bytes),
      executor_(MakeLaneExecutor(limits.threads)),
      backend_{limits, intake_, admission_, *executor_, std::move(observer)},
      filter_methods_(std::make_unique<FilterMethods>(*this)),
      info_method_(std::make_unique<InfoMethod>(*this)),
      watchdog_([this](const std::stop_token& stop) { Watch(stop); }) {}

Service::~Service() {
  // Either may hold the last reference to a call, which needs the backend to the end.
  watchdog_ = {};
  executor_.reset();
}

void Service::RegisterWith(grpc::ServerBuilder& builder) {
  builder.RegisterCallbackGenericService(filter_methods_.get());
  builder.RegisterService(info_method_.get());
}

void Service::Close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
}

bool Service::idle() { return LiveCalls().empty(); }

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
  calls_.push_back(call);
  return absl::OkStatus();
}

std::vector<std::shared_ptr<Call>> Service::LiveCalls() {
  std::vector<std::shared_ptr<Call>> live;
  const std::lock_guard lock(mutex_);
  for (const std::weak_ptr<Call>& weak : calls_) {
    if (std::shared_ptr<Call> call = weak.lock()) live.push_back(std::move(call));
  }
  calls_.assign(live.begin(), live.end());
  return live;
}

void Service::Watch(const std::stop_token& stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any timer;
  const auto stopping = [&] { return stop.stop_requested(); };
  while (!timer.wait_for(lock, stop, std::chrono::milliseconds(100), stopping)) {
    for (const std::shared_ptr<Call>& call : LiveCalls()) call->CheckIdle(Clock::now());
  }
}

}  // namespace hdfilter::server
