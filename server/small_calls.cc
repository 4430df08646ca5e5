#include "server/small_calls.h"

#include <mutex>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status.h"

namespace hdfilter::server {
namespace {

// What a client may send ahead of the answers. A request is a name or two.
constexpr size_t kMaxUnreadBytes = 16 << 10;
// Further calls are refused, but for a few on each connection, so that nobody can lock out a probe.
constexpr int kMaxOpenCalls = 512;
constexpr int kCallsOfEveryConnection = 4;

}  // namespace

// It keeps itself alive until gRPC is done with it.
class SmallCalls::Reactor : public grpc::ServerGenericBidiReactor {
 public:
  Reactor(SmallCalls& owner, const SmallMethod& method, grpc::CallbackServerContext& context,
          std::shared_ptr<Stream> stream)
      : owner_(owner), method_(method), context_(context), stream_(std::move(stream)) {}

  void Start(std::shared_ptr<Reactor> self, absl::Status access) {
    const std::lock_guard lock(mutex_);
    self_ = std::move(self);
    const bool crowded = ++owner_.open_ > kMaxOpenCalls;
    if (++stream_->link().small_calls > kCallsOfEveryConnection && crowded) {
      access.Update(proto::OverloadError(absl::StrCat(
          kMaxOpenCalls, " calls to health, reflection and GetServerInfo are open already")));
    }
    Advance(access);
  }

  void OnMessages(const Messages& messages) {
    const std::lock_guard lock(mutex_);
    messages_.Update(messages);
    absl::Status status;
    if (messages_.total_bytes > read_bytes_ + kMaxUnreadBytes) {
      status = absl::ResourceExhaustedError(
          absl::StrCat("the client sent ", messages_.total_bytes - read_bytes_,
                       " bytes but this method takes ", kMaxUnreadBytes, " at a time"));
    }
    Advance(status);
  }

  void Refresh() {
    const std::lock_guard lock(mutex_);
    Advance(absl::OkStatus());
  }

  void CheckIdle(std::chrono::steady_clock::time_point now) {
    const std::lock_guard lock(mutex_);
    const double limit = owner_.idle_timeout_seconds_;
    const bool watching = method_.kind == SmallMethod::Kind::kWatch && request_ && !writing_;
    if (watching || !wait_.Overdue(now, limit, stream_->traffic())) return;
    Advance(absl::DeadlineExceededError(
        absl::StrCat("the client neither sent nor read for ", limit, " s (--idle-timeout)")));
  }

 private:
  void OnReadDone(bool ok) override {
    const std::lock_guard lock(mutex_);
    reading_ = false;
    grpc::Slice bytes;
    if (ok && incoming_.DumpToSingleSlice(&bytes).ok()) {
      request_.emplace(bytes.begin(), bytes.end());
      ++reads_;
      read_bytes_ += kMessagePrefixBytes + bytes.size();
      // The buffer must outlast the slice: see proto::Chunk.
      bytes = {};
      incoming_.Clear();
      Advance(absl::OkStatus());
    } else if (method_.kind != SmallMethod::Kind::kDialogue) {
      Advance(absl::InvalidArgumentError("the call has no request"));
    } else if (!std::exchange(finished_, true)) {
      Finish(grpc::Status::OK);
    }
  }

  void OnWriteDone(bool ok) override {
    const std::lock_guard lock(mutex_);
    writing_ = false;
    wait_ = Wait(kMostBytesPerWait);
    Advance(ok ? absl::OkStatus() : absl::CancelledError("the connection was lost"));
  }

  void OnCancel() override {
    const std::lock_guard lock(mutex_);
    Advance(absl::CancelledError("the client cancelled or went away"));
  }

  void OnDone() override {
    std::shared_ptr<Reactor> self;
    const std::lock_guard lock(mutex_);
    --owner_.open_;
    --stream_->link().small_calls;
    self = std::move(self_);
  }

  // Records `status` if it is the first error, and takes the next step. It needs the mutex.
  void Advance(const absl::Status& status) {
    if (self_ == nullptr) return;
    // No status can be sent behind a message that is not being read.
    if (writing_ && !status.ok()) context_.TryCancel();
    status_.Update(status);
    if (finished_ || writing_) return;
    if (status_.ok() && request_) status_ = Answer();
    if (!status_.ok()) {
      finished_ = true;
      Finish(proto::ToGrpc(status_, context_));
    } else if (!request_ && !writing_ && !reading_ && messages_.Cover(reads_)) {
      reading_ = true;
      StartRead(&incoming_);
    }
  }

  absl::Status Answer() {
    absl::StatusOr<std::string> answer = method_.answer(*request_);
    if (!answer.ok()) return answer.status();
    if (method_.kind != SmallMethod::Kind::kWatch) {
      request_.reset();
    } else if (std::exchange(watched_, *answer) == *answer) {
      return absl::OkStatus();
    }
    const grpc::Slice bytes(*answer);
    outgoing_ = grpc::ByteBuffer(&bytes, 1);
    writing_ = true;
    wait_ = Wait(kMostBytesPerWait);
    finished_ = method_.kind == SmallMethod::Kind::kUnary;
    finished_ ? StartWriteAndFinish(&outgoing_, {}, grpc::Status::OK) : StartWrite(&outgoing_);
    return absl::OkStatus();
  }

  // More than the longest answer, which is the API's description.
  static constexpr size_t kMostBytesPerWait = 1 << 20;

  SmallCalls& owner_;
  const SmallMethod& method_;
  grpc::CallbackServerContext& context_;
  const std::shared_ptr<Stream> stream_;

  std::mutex mutex_;
  std::shared_ptr<Reactor> self_;
  absl::Status status_;
  Messages messages_;
  uint64_t reads_ = 0;
  uint64_t read_bytes_ = 0;
  std::optional<std::string> request_;
  // The answer that a watcher was last given.
  std::optional<std::string> watched_;
  grpc::ByteBuffer incoming_;
  grpc::ByteBuffer outgoing_;
  Wait wait_{kMostBytesPerWait};
  bool reading_ = false;
  bool writing_ = false;
  bool finished_ = false;
};

grpc::ServerGenericBidiReactor* SmallCalls::Start(const SmallMethod& method,
                                                  grpc::CallbackServerContext& context,
                                                  const std::shared_ptr<Stream>& stream,
                                                  absl::Status access) {
  const auto reactor = std::make_shared<Reactor>(*this, method, context, stream);
  reactor->Start(reactor, std::move(access));
  reactors_.Add(reactor);
  stream->Listen([weak = std::weak_ptr(reactor)](const Messages& messages) {
    if (const std::shared_ptr<Reactor> live = weak.lock()) live->OnMessages(messages);
  });
  return reactor.get();
}

void SmallCalls::Refresh() {
  for (const std::shared_ptr<Reactor>& reactor : reactors_.Live()) reactor->Refresh();
}

void SmallCalls::CheckIdle(std::chrono::steady_clock::time_point now) {
  for (const std::shared_ptr<Reactor>& reactor : reactors_.Live()) reactor->CheckIdle(now);
}

}  // namespace hdfilter::server
