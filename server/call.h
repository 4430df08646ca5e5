// The life of one Filter or FilterStream call, apart from the network:
//
//   header -> wait for memory -> chunks -> wait for a thread -> compute and send -> report
//
// No message is read before its size is known. A first one that is larger than the call's window
// waits for room in the intake, and keeps that room until its job has memory of its own.

#ifndef HDFILTER_SERVER_CALL_H_
#define HDFILTER_SERVER_CALL_H_

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "proto/wire.h"
#include "server/admission.h"
#include "server/executor.h"
#include "server/job.h"
#include "server/limits.h"
#include "server/network/streams.h"
#include "server/outcome.h"
#include "server/pace.h"

namespace hdfilter::server {

// What a call asks of the network. No method blocks or calls back before it returns. A call has
// at most one read and one write pending, and finishes exactly once, with no write pending.
class Transport {
 public:
  virtual ~Transport() = default;
  virtual void Read(grpc::ByteBuffer& message) = 0;
  virtual void Write(const grpc::ByteBuffer& message) = 0;
  virtual void Succeed(const grpc::ByteBuffer& last_message) = 0;
  virtual void Fail(const absl::Status& status) = 0;
  // Breaks off the call, so that whatever is pending ends.
  virtual void Abort() = 0;
  // Why the client has gone, or OK.
  virtual absl::Status Cancellation() const = 0;
  virtual Traffic traffic() const { return {}; }
};

// What all calls share. It must outlive them.
struct Backend {
  Limits limits;
  Admission& intake;
  Admission& admission;
  Executor& executor;
  Observer observer;
};

enum class Rpc { kFilter, kFilterStream };

// Thread-safe, and held by shared_ptr. Its memory is returned to the budget when the last
// reference goes, which must be with no lock held.
class Call : public Task, public std::enable_shared_from_this<Call> {
 public:
  // `transport` must last until OnDone.
  Call(Rpc rpc, Caller caller, Transport& transport, const Backend& backend);
  ~Call() override;

  // Begins to wait for the first message, or fails at once if `access` is an error.
  void Start(const absl::Status& access);

  // The transport's events. OnMessages alone may come after OnDone, which follows the finish.
  void OnMessages(const Messages& messages);
  void OnReadDone(bool ok);
  void OnWriteDone(bool ok);
  void OnCancel();
  void OnDone();

  // Drops a client that has kept the call waiting for longer than the idle limit, or that is so
  // slow that it keeps memory from others.
  void CheckIdle(Clock::time_point now);

 private:
  // Holds the mutex for one event. Then it leaves the intake if the job has its memory, since that
  // may move other calls on.
  class EventLock;

  void OnIntakeGranted();
  void OnGranted();
  void Run() override;
  bool OnProgress(const Progress& progress);

  // The rest need the mutex.
  absl::Status CheckFirstMessage(size_t bytes) const;
  absl::Status EnterIntake(size_t bytes);
  void ReadFirstMessage();
  absl::Status ReadWhenAnnounced();
  Wait NewWait() const;
  absl::Status TakeUnaryRequest();
  absl::Status TakeStreamPart();
  absl::Status TakeEndOfStream();
  absl::Status Plan(const v1::FilterHeader& header);
  absl::Status Enqueue(size_t needed_bytes, size_t passing_bytes);
  absl::Status Admit();
  void Submit();
  bool HoldsOthersUp(Clock::time_point now);
  // Records `status` if it is the first error, then writes or finishes if there is reason to.
  void Advance(const absl::Status& status);
  void SendProgress();
  void SendResult();
  void Write(grpc::ByteBuffer message);
  bool failed() const { return !outcome_.status.ok(); }

  const Rpc rpc_;
  const Backend& backend_;
  const Clock::time_point started_ = Clock::now();

  std::mutex mutex_;
  Transport* transport_;  // Null after OnDone.
  Outcome outcome_;
  std::unique_ptr<Admission::Ticket> intake_ticket_;
  std::unique_ptr<Admission::Ticket> ticket_;
  size_t reserved_bytes_ = 0;
  bool admitted_ = false;
  std::optional<Job> job_;
  std::optional<proto::Chunk> unary_samples_;
  Clock::time_point queued_since_;
  Clock::duration queue_time_{};

  grpc::ByteBuffer incoming_;
  grpc::ByteBuffer outgoing_;
  Messages messages_;
  uint64_t reads_ = 0;
  bool read_wanted_ = true;
  // Set while the client owes us bytes, or leaves ours unread.
  std::optional<Wait> reading_;
  std::optional<Wait> writing_;
  Pace pace_;
  bool finished_ = false;

  Progress progress_;
  size_t sent_bytes_ = 0;
  Clock::time_point progress_sent_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_CALL_H_
