// Stand-ins for the network and the threads, so that a test decides the order of a call's events.

#ifndef HDFILTER_TESTS_SERVER_FAKE_PEER_H_
#define HDFILTER_TESTS_SERVER_FAKE_PEER_H_

#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "server/call.h"

namespace hdfilter::server {

// Aborts the program, which tests and fuzzers alike report, unless `rule` holds.
void Require(bool holds, const char* rule);

class ManualExecutor : public Executor {
 public:
  void Submit(double /*work*/, std::weak_ptr<Task> task) override {
    tasks_.push_back(std::move(task));
  }
  void Reprice(const Task& /*task*/, double /*work*/) override {}
  // False if nothing was waiting.
  bool RunNext();

 private:
  std::deque<std::weak_ptr<Task>> tasks_;
};

// gRPC and a client, as one call sees them. It aborts if the call breaks a rule of Transport.
// Each event returns false if it cannot happen now. They may come from several threads.
class FakePeer : public Transport {
 public:
  // The client sends `messages` and then closes its side.
  FakePeer(Rpc rpc, std::deque<std::string> messages, const Backend& backend);

  bool CompleteRead();
  bool CompleteWrite();
  // Ends the call, if it has finished and nothing is pending.
  bool Complete();
  // Makes one of those three happen.
  bool Step() { return CompleteWrite() || CompleteRead() || Complete(); }
  // The client goes away. gRPC tells the call at the next Complete, or at once if `notify`.
  void Cancel(bool notify = true);
  void LetTimePass(double seconds);

  bool done() const;
  // These two are for when no other thread is at work.
  const std::optional<absl::Status>& status() const { return status_; }
  const std::vector<std::string>& received() const { return received_; }

 protected:
  void Write(const grpc::ByteBuffer& message) override;

 private:
  void Read(grpc::ByteBuffer& message) override;
  void Succeed(const grpc::ByteBuffer& last_message) override;
  void Fail(const absl::Status& status) override;
  void Abort() override;
  absl::Status Cancellation() const override;
  void Finish(const absl::Status& status);

  // Counts a callback as under way while `event` runs without the mutex.
  template <class Event>
  void Deliver(std::unique_lock<std::mutex>& lock, const Event& event);

  mutable std::mutex mutex_;
  std::deque<std::string> unsent_;
  std::shared_ptr<Call> call_;
  grpc::ByteBuffer* reading_ = nullptr;
  const grpc::ByteBuffer* writing_ = nullptr;
  int callbacks_ = 0;
  bool cancelled_ = false;
  bool notified_ = false;
  std::vector<std::string> received_;
  std::optional<absl::Status> status_;
};

// The samples in the messages of a FilterStream call.
std::string JoinChunks(const std::vector<std::string>& responses);

}  // namespace hdfilter::server

#endif  // HDFILTER_TESTS_SERVER_FAKE_PEER_H_
