#include "tests/server/fake_peer.h"

#include <cstdio>
#include <cstdlib>
#include <utility>

namespace hdfilter::server {
namespace {

std::string ToString(const grpc::ByteBuffer& buffer) {
  grpc::Slice slice;
  Require(buffer.DumpToSingleSlice(&slice).ok(), "a written message is valid");
  return {slice.begin(), slice.end()};
}

}  // namespace

void Require(bool holds, const char* rule) {
  if (holds) return;
  std::fprintf(stderr, "Broken rule: %s\n", rule);
  std::abort();
}

bool ManualExecutor::RunNext() {
  if (tasks_.empty()) return false;
  const std::shared_ptr<Task> task = tasks_.front().lock();
  tasks_.pop_front();
  if (task != nullptr) task->Run();
  return true;
}

FakePeer::FakePeer(Rpc rpc, std::deque<std::string> messages, const Backend& backend)
    : unsent_(std::move(messages)), call_(std::make_shared<Call>(rpc, Caller(), *this, backend)) {
  call_->Start(absl::OkStatus());
  const auto stream = std::make_shared<Stream>(std::make_shared<Link>("fake"));
  for (const std::string& message : unsent_) stream->Announce(message.size());
  stream->Complete();
  stream->Listen([this](const Messages& announced) { call_->OnMessages(announced); });
}

template <class Event>
void FakePeer::Deliver(std::unique_lock<std::mutex>& lock, const Event& event) {
  Call& call = *call_;
  ++callbacks_;
  lock.unlock();
  event(call);
  lock.lock();
  --callbacks_;
}

bool FakePeer::CompleteRead() {
  std::unique_lock lock(mutex_);
  if (reading_ == nullptr) return false;
  const bool ok = !cancelled_ && !status_ && !unsent_.empty();
  if (ok) {
    const grpc::Slice slice(unsent_.front());
    *reading_ = grpc::ByteBuffer(&slice, 1);
    unsent_.pop_front();
  }
  reading_ = nullptr;
  Deliver(lock, [&](Call& call) { call.OnReadDone(ok); });
  return true;
}

bool FakePeer::CompleteWrite() {
  std::unique_lock lock(mutex_);
  if (writing_ == nullptr) return false;
  const bool ok = !cancelled_;
  if (ok) received_.push_back(ToString(*writing_));
  writing_ = nullptr;
  Deliver(lock, [&](Call& call) { call.OnWriteDone(ok); });
  return true;
}

bool FakePeer::Complete() {
  std::unique_lock lock(mutex_);
  if (call_ == nullptr) return false;
  if (cancelled_ && !std::exchange(notified_, true)) {
    Deliver(lock, [](Call& call) { call.OnCancel(); });
    return true;
  }
  if (!status_ || reading_ != nullptr || callbacks_ > 0) return false;
  const std::shared_ptr<Call> call = std::move(call_);
  lock.unlock();
  call->OnDone();
  return true;
}

void FakePeer::Cancel(bool notify) {
  Abort();
  if (notify) Complete();
}

void FakePeer::LetTimePass(double seconds) {
  std::unique_lock lock(mutex_);
  if (call_ == nullptr) return;
  const auto later = Clock::now() + std::chrono::milliseconds(static_cast<int>(seconds * 1000));
  Deliver(lock, [&](Call& call) { call.CheckIdle(later); });
}

bool FakePeer::done() const {
  const std::lock_guard lock(mutex_);
  return call_ == nullptr;
}

void FakePeer::Read(grpc::ByteBuffer& message) {
  const std::lock_guard lock(mutex_);
  Require(reading_ == nullptr && !status_, "one read at a time, and none after the finish");
  reading_ = &message;
}

void FakePeer::Write(const grpc::ByteBuffer& message) {
  const std::lock_guard lock(mutex_);
  Require(writing_ == nullptr && !status_, "one write at a time, and none after the finish");
  writing_ = &message;
}

void FakePeer::Succeed(const grpc::ByteBuffer& last_message) {
  const std::lock_guard lock(mutex_);
  received_.push_back(ToString(last_message));
  Finish(absl::OkStatus());
}

void FakePeer::Fail(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  Require(!status.ok() && !status.message().empty(), "a failure says why");
  Finish(status);
}

void FakePeer::Finish(const absl::Status& status) {
  Require(!status_, "a call finishes once");
  Require(writing_ == nullptr, "no write is pending at the finish");
  status_ = status;
}

void FakePeer::Abort() {
  const std::lock_guard lock(mutex_);
  cancelled_ = true;
}

absl::Status FakePeer::Cancellation() const {
  const std::lock_guard lock(mutex_);
  Require(call_ != nullptr, "the transport is not used after OnDone");
  return cancelled_ ? absl::CancelledError("cancelled") : absl::OkStatus();
}

std::string JoinChunks(const std::vector<std::string>& responses) {
  std::string samples;
  for (const std::string& bytes : responses) {
    v1::FilterStreamResponse response;
    Require(response.ParseFromString(bytes), "a response can be parsed");
    samples += response.chunk();
  }
  return samples;
}

}  // namespace hdfilter::server
