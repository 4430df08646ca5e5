#include "server/call.h"

#include <algorithm>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "proto/convert.h"
#include "proto/status.h"
#include "server/heap.h"

namespace hdfilter::server {
namespace {

constexpr size_t kMaxRequestIdBytes = 128;
constexpr auto kProgressInterval = std::chrono::milliseconds(100);
// A header's bytes as they are held: a varint of one byte becomes an integer of four.
constexpr size_t kHeldPerHeaderByte = 4;
// No slow client is dropped for a job that has waited less than this.
constexpr auto kPatience = std::chrono::seconds(1);

double Seconds(Clock::duration duration) { return std::chrono::duration<double>(duration).count(); }

std::string NewRequestId() {
  thread_local std::mt19937_64 random = [] {
    std::random_device device;
    std::seed_seq seed = {device(), device()};
    return std::mt19937_64(seed);
  }();
  return absl::StrFormat("%016x", random());
}

absl::Status CheckSize(const char* what, size_t bytes, const Limits& limits, const char* advice) {
  if (bytes <= limits.max_unary_bytes) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("the ", what, " has ", bytes, " bytes but one message may have ",
                   limits.max_unary_bytes, " (--max-unary-bytes): ", advice));
}

absl::Status CheckUnarySize(const char* what, size_t bytes, const Limits& limits) {
  return CheckSize(what, bytes, limits, "use FilterStream, which takes any size");
}

absl::Status CheckWork(const char* verb, double work, const Limits& limits) {
  if (work <= limits.max_work) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrFormat(
      "the request %s %.2g operations but the server's limit is %.2g: use a smaller window, "
      "image, sample_ratio or target_psnr_db, or raise --max-work",
      verb, work, limits.max_work));
}

}  // namespace

class Call::EventLock {
 public:
  explicit EventLock(Call& call) : call_(call), lock_(call.mutex_) {}
  ~EventLock() {
    const auto spent = call_.admitted_ ? std::move(call_.intake_ticket_) : nullptr;
    lock_.unlock();
  }

 private:
  Call& call_;
  std::unique_lock<std::mutex> lock_;
};

Call::Call(Rpc rpc, Caller caller, Transport& transport, const Backend& backend)
    : rpc_(rpc),
      backend_(backend),
      transport_(&transport),
      outcome_{.request_id = NewRequestId(),
               .caller = std::move(caller),
               .rpc = rpc == Rpc::kFilter ? "Filter" : "FilterStream"} {}

Call::~Call() {
  job_.reset();
  unary_samples_.reset();
  incoming_.Clear();
  outgoing_.Clear();
  ticket_.reset();
  intake_ticket_.reset();
  outcome_.total_seconds = Seconds(Clock::now() - started_);
  if (backend_.observer) backend_.observer(outcome_);
}

void Call::Start(const absl::Status& access) {
  const std::lock_guard lock(mutex_);
  reading_ = NewWait();
  Advance(access);
}

void Call::OnMessages(const Messages& messages) {
  const std::lock_guard lock(mutex_);
  messages_.Update(messages);
  if (!failed() && read_wanted_) Advance(ReadWhenAnnounced());
}

void Call::OnIntakeGranted() {
  const std::lock_guard lock(mutex_);
  if (!failed()) ReadFirstMessage();
}

void Call::OnReadDone(bool ok) {
  const EventLock lock(*this);
  if (failed()) return;
  if (!ok) {
    Advance(TakeEndOfStream());
  } else {
    Advance(rpc_ == Rpc::kFilter ? TakeUnaryRequest() : TakeStreamPart());
  }
}

void Call::OnWriteDone(bool ok) {
  const std::lock_guard lock(mutex_);
  writing_.reset();
  outgoing_.Clear();
  absl::Status status;
  if (!ok) {
    status = transport_->Cancellation();
    status.Update(absl::CancelledError("the connection was lost"));
  }
  Advance(status);
}

void Call::OnCancel() {
  const std::lock_guard lock(mutex_);
  if (!finished_) Advance(transport_->Cancellation());
}

void Call::OnDone() {
  const std::lock_guard lock(mutex_);
  transport_ = nullptr;
}

void Call::CheckIdle(Clock::time_point now) {
  const std::lock_guard lock(mutex_);
  if (transport_ == nullptr) return;
  const double limit = backend_.limits.idle_timeout_seconds;
  const auto overdue = [&](std::optional<Wait>& wait) {
    return wait && wait->Overdue(now, limit, transport_->traffic());
  };
  const auto idle = [&](const char* fault) {
    return absl::DeadlineExceededError(
        absl::StrCat("the client ", fault, " for ", limit, " s (--idle-timeout)"));
  };
  if (overdue(writing_)) {
    // No status can be sent behind a message that is not being read.
    outcome_.status.Update(idle("stopped reading"));
    transport_->Abort();
  } else if (!failed() && overdue(reading_)) {
    Advance(idle("neither went on sending nor closed its stream"));
  } else if (!failed() && HoldsOthersUp(now)) {
    outcome_.status = proto::OverloadError(absl::StrCat(
        "the client moved only ", FormatBytes(pace_.bytes_per_second()), " a second for ", limit,
        " s (--idle-timeout) while others waited for the ", FormatBytes(reserved_bytes_),
        " that it held: try again later, or send smaller blocks"));
    outcome_.report ? transport_->Abort() : Advance(absl::OkStatus());
  }
}

bool Call::HoldsOthersUp(Clock::time_point now) {
  // Only the client decides how long the upload takes, and the download once the job has run.
  if (!admitted_ || finished_ || !(reading_ || outcome_.report)) {
    pace_ = {};
    return false;
  }
  const size_t left = outcome_.report ? job_->estimate().output_bytes - sent_bytes_
                                      : job_->input_bytes() - job_->received_bytes();
  pace_.Observe(now, left, backend_.limits.idle_timeout_seconds, transport_->traffic());
  const double share = static_cast<double>(reserved_bytes_) / backend_.admission.budget_bytes();
  std::optional<size_t> window;
  if (!outcome_.report) window = WaitingRoomFor(backend_.limits).window_bytes;
  return pace_.TooSlowFor(share, window) && backend_.admission.HasWaitedSince(now - kPatience);
}

absl::Status Call::CheckFirstMessage(size_t bytes) const {
  if (rpc_ == Rpc::kFilter) return CheckUnarySize("request", bytes, backend_.limits);
  return CheckSize("header", bytes, backend_.limits, "send the samples after it, in chunks");
}

absl::Status Call::EnterIntake(size_t bytes) {
  reading_.reset();
  queued_since_ = Clock::now();
  // A message that is larger than the whole intake has it to itself.
  auto ticket = backend_.intake.Enter(std::min(bytes, backend_.intake.budget_bytes()),
                                      [weak = weak_from_this()] {
                                        if (const std::shared_ptr<Call> call = weak.lock())
                                          call->OnIntakeGranted();
                                      });
  if (!ticket.ok()) return ticket.status();
  intake_ticket_ = *std::move(ticket);
  if (intake_ticket_->granted_at_once()) ReadFirstMessage();
  return absl::OkStatus();
}

void Call::ReadFirstMessage() {
  intake_ticket_->LeaveQueue();
  reading_ = NewWait();
  queue_time_ += Clock::now() - queued_since_;
  transport_->Read(incoming_);
}

absl::Status Call::ReadWhenAnnounced() {
  read_wanted_ = !messages_.Cover(reads_);
  if (read_wanted_) return absl::OkStatus();
  if (reads_++ == 0) {
    const size_t bytes = messages_.first_bytes;
    if (absl::Status status = CheckFirstMessage(bytes); !status.ok()) return status;
    if (bytes > WaitingRoomFor(backend_.limits).window_bytes) return EnterIntake(bytes);
  } else if (messages_.largest_later_bytes > proto::kMaxChunkMessageBytes) {
    return absl::InvalidArgumentError(absl::StrCat(
        "chunk has more than 1 MiB: it may have at most ", proto::kMaxChunkBytes, " bytes"));
  }
  transport_->Read(incoming_);
  return absl::OkStatus();
}

// A wait ends with a whole message, or with one that completes a chunk's worth of samples.
Wait Call::NewWait() const {
  return Wait(backend_.limits.max_unary_bytes + 2 * proto::kMaxChunkMessageBytes);
}

absl::Status Call::TakeUnaryRequest() {
  const size_t request_bytes = incoming_.Length();
  absl::Status status = CheckFirstMessage(request_bytes);
  v1::FilterRequest request;
  if (status.ok()) status = proto::Parse(incoming_, request);
  if (status.ok()) status = Plan(HeaderOf(request));
  if (!status.ok()) return status;

  absl::StatusOr<proto::Chunk> samples = job_->TakeSamples(request);
  if (!samples.ok()) return samples.status();
  unary_samples_ = *std::move(samples);
  const size_t output_bytes = job_->estimate().output_bytes;
  status = CheckUnarySize("output", output_bytes, backend_.limits);
  if (!status.ok()) return status;
  // The request, and the response before and after it is serialised, are further copies.
  return Enqueue(job_->memory_bytes() + request_bytes + 2 * output_bytes,
                 kHeldPerHeaderByte * (request_bytes - job_->input_bytes()));
}

absl::Status Call::TakeStreamPart() {
  const size_t message_bytes = incoming_.Length();
  absl::Status status = job_ ? absl::OkStatus() : CheckFirstMessage(message_bytes);
  if (!status.ok()) return status;
  v1::FilterStreamRequest message;
  absl::StatusOr<std::optional<proto::Chunk>> part = proto::ParsePart(incoming_, message);
  if (!part.ok()) return part.status();
  std::optional<proto::Chunk>& chunk = *part;

  if (job_ ? !chunk : !message.has_header()) {
    return absl::InvalidArgumentError(
        absl::StrCat(job_ ? "a later" : "the first", " message has ",
                     chunk ? "a chunk" : (message.has_header() ? "a header" : "no part"),
                     ": send one header first, and only chunks after it"));
  }
  if (!job_) {
    status = Plan(message.header());
    if (!status.ok()) return status;
    const size_t in_transit = WaitingRoomFor(backend_.limits).window_bytes + proto::kMaxChunkBytes;
    return Enqueue(job_->memory_bytes(),
                   kHeldPerHeaderByte * message_bytes + std::min(in_transit, job_->input_bytes()));
  }
  if (chunk->size() > proto::kMaxChunkBytes) {
    return absl::InvalidArgumentError(absl::StrCat("chunk has ", chunk->size(),
                                                   " bytes: it may have at most 1 MiB (",
                                                   proto::kMaxChunkBytes, ")"));
  }
  // Only real progress restarts the idle clock, so a trickle of bytes cannot hold the memory.
  const size_t chunks_before = job_->received_bytes() / proto::kChunkBytes;
  status = job_->Append(*std::move(chunk));
  if (job_->received_bytes() / proto::kChunkBytes > chunks_before) reading_ = NewWait();
  return status.ok() ? ReadWhenAnnounced() : status;
}

absl::Status Call::TakeEndOfStream() {
  absl::Status status = transport_->Cancellation();
  status.Update(job_ ? job_->CheckComplete()
                     : absl::InvalidArgumentError("the stream ended before its header"));
  if (status.ok()) Submit();
  return status;
}

absl::Status Call::Plan(const v1::FilterHeader& header) {
  if (header.request_id().size() > kMaxRequestIdBytes) {
    return absl::InvalidArgumentError(absl::StrCat("request_id has ", header.request_id().size(),
                                                   " bytes: it may have at most ",
                                                   kMaxRequestIdBytes));
  }
  if (!header.request_id().empty()) outcome_.request_id = header.request_id();
  absl::StatusOr<Job> job = Job::Plan(header, backend_.limits.threads);
  if (!job.ok()) return job.status();
  job_ = *std::move(job);

  outcome_.operation = kOperationNames.at(job_->options().operation.index());
  outcome_.method = Name(job_->options().method);
  outcome_.input = job_->input();
  return CheckWork("takes about", job_->estimate().work, backend_.limits);
}

// `passing_bytes` are reserved too, as far as the budget goes, but no job is refused for them.
absl::Status Call::Enqueue(size_t needed_bytes, size_t passing_bytes) {
  reserved_bytes_ = std::max(
      needed_bytes, std::min(needed_bytes + passing_bytes, backend_.admission.budget_bytes()));
  reading_.reset();
  queued_since_ = Clock::now();
  const auto on_granted = [weak = weak_from_this()] {
    if (const std::shared_ptr<Call> call = weak.lock()) call->OnGranted();
  };
  auto ticket =
      backend_.admission.Enter(reserved_bytes_, on_granted, LaneOf(job_->estimate().work));
  if (!ticket.ok()) return ticket.status();
  ticket_ = *std::move(ticket);
  return ticket_->granted_at_once() ? Admit() : absl::OkStatus();
}

void Call::OnGranted() {
  const EventLock lock(*this);
  if (!failed()) Advance(Admit());
}

absl::Status Call::Admit() {
  admitted_ = true;
  queue_time_ += Clock::now() - queued_since_;
  const size_t budget = backend_.admission.budget_bytes();
  const size_t taken =
      backend_.admission.load().reserved_bytes + WaitingRoomFor(backend_.limits).total_bytes;
  MakeRoom(reserved_bytes_, budget - std::min(taken, budget));
  absl::Status status = job_->Allocate();
  if (!status.ok()) return status;
  if (rpc_ == Rpc::kFilter) {
    Submit();
    return job_->Append(*std::exchange(unary_samples_, std::nullopt));
  }
  reading_ = NewWait();
  status = ReadWhenAnnounced();
  if (!status.ok()) return status;
  v1::FilterStreamResponse message;
  *message.mutable_output() = proto::ToProto(job_->estimate().output);
  Write(proto::Serialize(message));
  return absl::OkStatus();
}

void Call::Submit() {
  reading_.reset();
  queued_since_ = Clock::now();
  backend_.executor.Submit(job_->estimate().work, weak_from_this());
}

void Call::Run() {
  std::unique_lock lock(mutex_);
  if (!failed()) Advance(transport_->Cancellation());
  if (failed()) return;
  progress_sent_ = Clock::now();
  outcome_.queue_seconds = Seconds(queue_time_ + (progress_sent_ - queued_since_));
  lock.unlock();

  ticket_->BeginCompute();
  absl::StatusOr<Report> report = job_->Run([this](const Progress& at) { return OnProgress(at); });
  ticket_->LeaveQueue();
  // Only the result is left. A calibration is part of the working memory, so then that stays too.
  const size_t freed_bytes =
      job_->input_bytes() + (job_->options().calibrate_only ? 0 : job_->estimate().scratch_bytes);
  ticket_->Shrink(reserved_bytes_ - freed_bytes);

  const absl::Status status = report.status();
  lock.lock();
  reserved_bytes_ -= freed_bytes;
  if (status.ok()) {
    report->timing.queue_seconds = *outcome_.queue_seconds;
    report->request_id = outcome_.request_id;
    outcome_.report = *std::move(report);
    progress_ = {.fraction = 1, .finished_bytes = job_->estimate().output_bytes};
  }
  Advance(status);
}

bool Call::OnProgress(const Progress& progress) {
  backend_.executor.Reprice(*this, progress.work);
  const std::lock_guard lock(mutex_);
  progress_ = progress;
  Advance(CheckWork("turned out to take at least", progress.work, backend_.limits));
  return !failed();
}

void Call::Advance(const absl::Status& status) {
  outcome_.status.Update(status);
  if (finished_ || writing_) return;
  if (!failed() && rpc_ == Rpc::kFilterStream && outcome_.queue_seconds) SendProgress();
  if (writing_ || !(failed() || outcome_.report)) return;
  SendResult();
}

void Call::SendProgress() {
  const Clock::time_point now = Clock::now();
  const bool due = now - progress_sent_ >= kProgressInterval;
  const size_t ready = std::min(progress_.finished_bytes - sent_bytes_, proto::kChunkBytes);
  // Whole chunks are cheaper, but slow work sends what it has.
  if (ready == proto::kChunkBytes || (ready > 0 && (due || outcome_.report))) {
    const grpc::Slice rows = job_->Output(sent_bytes_, ready);
    sent_bytes_ += ready;
    Write(proto::SerializeChunk(v1::FilterStreamResponse::kChunkFieldNumber, rows));
  } else if (due && !outcome_.report) {
    progress_sent_ = now;
    v1::FilterStreamResponse message;
    message.mutable_progress()->set_fraction(progress_.fraction);
    Write(proto::Serialize(message));
  }
}

void Call::SendResult() {
  if (!failed() && rpc_ == Rpc::kFilterStream) {
    v1::FilterStreamResponse message;
    *message.mutable_report() = proto::ToProto(*outcome_.report);
    outgoing_ = proto::Serialize(message);
  } else if (!failed()) {
    v1::FilterResponse message;
    const grpc::Slice samples = job_->Output(0, job_->estimate().output_bytes);
    *message.mutable_output()->mutable_info() = proto::ToProto(job_->estimate().output);
    message.mutable_output()->mutable_data()->assign(samples.begin(), samples.end());
    *message.mutable_report() = proto::ToProto(*outcome_.report);
    outgoing_ = proto::Serialize(message);
    outcome_.status = CheckUnarySize("response", outgoing_.Length(), backend_.limits);
  }
  finished_ = true;
  writing_ = NewWait();
  if (failed()) {
    transport_->Fail(outcome_.status);
  } else {
    transport_->Succeed(outgoing_);
  }
}

void Call::Write(grpc::ByteBuffer message) {
  outgoing_.Swap(&message);
  writing_ = NewWait();
  transport_->Write(outgoing_);
}

}  // namespace hdfilter::server
