#include "client/library/exchange.h"

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/convert.h"
#include "proto/status.h"
#include "proto/wire.h"

namespace hdfilter::client {
namespace {

absl::Status AddTensor(const TensorView& tensor, const char* name, v1::TensorInfo& message,
                       Request& request) {
  if (absl::Status status = Validate(tensor.info, name); !status.ok()) return status;
  if (tensor.bytes.size() != tensor.info.bytes()) {
    return absl::InvalidArgumentError(absl::StrCat(name, " has ", tensor.bytes.size(),
                                                   " bytes but its shape, channels and type need ",
                                                   tensor.info.bytes()));
  }
  message = proto::ToProto(tensor.info);
  request.payloads.push_back(tensor.bytes);
  return absl::OkStatus();
}

// Builds the result from the server's messages.
class Assembler {
 public:
  explicit Assembler(bool expects_samples) : expects_samples_(expects_samples) {}

  absl::Status Take(grpc::ByteBuffer& buffer) {
    v1::FilterStreamResponse message;
    absl::StatusOr<std::optional<proto::Chunk>> chunk = proto::ParsePart(buffer, message);
    if (!chunk.ok()) return absl::InternalError(chunk.status().message());
    if (chunk->has_value()) return TakeChunk(**chunk);
    if (message.has_output()) return TakeDescriptor(message.output());
    if (message.has_progress()) Reach(message.progress().fraction());
    if (message.has_report()) report_ = proto::FromProto(message.report());
    return absl::OkStatus();
  }

  absl::StatusOr<Result> Finish() && {
    if (!report_.ok()) return report_.status();
    if (!accepted_ || !unfilled_.empty()) {
      return absl::DataLossError("the server ended the call before the end of the output");
    }
    return Result{std::move(output_), *std::move(report_)};
  }

  bool accepted() const { return accepted_; }
  const Progress& progress() const { return progress_; }

 private:
  absl::Status TakeDescriptor(const v1::TensorInfo& message) {
    accepted_ = true;
    if (!expects_samples_) return absl::OkStatus();
    const absl::StatusOr<TensorInfo> info = proto::FromProto(message, "output");
    absl::StatusOr<Tensor> output = info.ok() ? Tensor::Allocate(*info) : info.status();
    if (!output.ok()) return output.status();
    output_ = *std::move(output);
    unfilled_ = output_.bytes();
    return absl::OkStatus();
  }

  absl::Status TakeChunk(proto::Chunk& chunk) {
    if (chunk.size() > unfilled_.size()) {
      return absl::DataLossError("the server sent more bytes than the output has");
    }
    chunk.MoveTo(unfilled_);
    const size_t size = output_.bytes().size();
    progress_.finished_bytes = size - unfilled_.size();
    if (size > 0) Reach(static_cast<double>(progress_.finished_bytes) / size);
    return absl::OkStatus();
  }

  void Reach(double fraction) { progress_.fraction = std::max(progress_.fraction, fraction); }

  const bool expects_samples_;
  bool accepted_ = false;
  Tensor output_;
  std::span<std::byte> unfilled_;
  Progress progress_;
  absl::StatusOr<Report> report_ = absl::DataLossError("the server sent no report");
};

// A call and its pending operations. Each one's tag is the address of its flag.
class Stream {
 public:
  Stream(const std::shared_ptr<grpc::Channel>& channel, grpc::ClientContext& context,
         const Request& request)
      : context_(context), unsent_(request.payloads.rbegin(), request.payloads.rend()) {
    // The metadata then leaves with the header, and StartCall completes no tag.
    context.set_initial_metadata_corked(true);
    call_ = grpc::GenericStub(channel).PrepareCall(&context, method_, &queue_);
    call_->StartCall(nullptr);
    call_->Write(proto::Serialize(request.header), Begin(writing_));
    call_->Read(&incoming_, Begin(reading_));
  }

  // Also when a hook throws, gRPC must be done with the buffers before they go.
  ~Stream() {
    if (open()) context_.TryCancel();
    while (open()) Poll();
  }

  bool open() const { return reading_ || writing_ || finishing_; }

  // Starts to write the next chunk, if there is one and the last write has ended.
  void Send() {
    if (!writing_ && !unsent_.empty()) WriteChunk();
  }

  // Moves the call on by one event, or waits kHookInterval. Returns a message if one has arrived.
  std::optional<grpc::ByteBuffer> Poll() {
    void* tag = nullptr;
    bool ok = false;
    const auto until = std::chrono::system_clock::now() + kHookInterval;
    if (queue_.AsyncNext(&tag, &ok, until) != grpc::CompletionQueue::GOT_EVENT) return std::nullopt;
    *static_cast<bool*>(tag) = false;
    if (!ok) unsent_.clear();
    if (tag != &reading_) return std::nullopt;
    if (!ok) {
      call_->Finish(&status_, Begin(finishing_));
      return std::nullopt;
    }
    std::optional<grpc::ByteBuffer> message(std::in_place);
    message->Swap(&incoming_);
    call_->Read(&incoming_, Begin(reading_));
    return message;
  }

  // Once the call is no longer open.
  absl::Status status() const { return proto::FromGrpc(status_, context_); }

 private:
  static void* Begin(bool& pending) { return &(pending = true); }

  void WriteChunk() {
    std::span<const std::byte>& rest = unsent_.back();
    // A copy, since a broken connection can hold on to a slice for longer than the call lasts.
    const grpc::Slice samples(rest.data(), std::min(rest.size(), proto::kChunkBytes));
    rest = rest.subspan(samples.size());
    if (rest.empty()) unsent_.pop_back();
    grpc::WriteOptions options;
    if (unsent_.empty()) options.set_last_message();
    call_->Write(proto::SerializeChunk(v1::FilterStreamRequest::kChunkFieldNumber, samples),
                 options, Begin(writing_));
  }

  grpc::ClientContext& context_;
  const std::string method_ = proto::kFilterStreamMethod;
  std::vector<std::span<const std::byte>> unsent_;  // The next one is last.
  grpc::CompletionQueue queue_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call_;
  grpc::ByteBuffer incoming_;
  grpc::Status status_;
  bool reading_ = false;
  bool writing_ = false;
  bool finishing_ = false;
};

}  // namespace

absl::StatusOr<Request> MakeRequest(const Inputs& inputs, const Options& options,
                                    const std::string& request_id) {
  Request request;
  v1::FilterHeader& header = *request.header.mutable_header();
  *header.mutable_options() = proto::ToProto(options);
  header.set_request_id(request_id);
  absl::Status status = AddTensor(inputs.input, "input", *header.mutable_input(), request);
  if (inputs.guide) {
    status.Update(AddTensor(*inputs.guide, "guide", *header.mutable_guide(), request));
  }
  if (inputs.extra_guide) {
    status.Update(
        AddTensor(*inputs.extra_guide, "extra_guide", *header.mutable_extra_guide(), request));
  }
  if (inputs.weights) {
    status.Update(AddTensor(*inputs.weights, "weights", *header.mutable_weights(), request));
  }
  if (inputs.noise_map) {
    status.Update(AddTensor(*inputs.noise_map, "noise_map", *header.mutable_noise_map(), request));
  }
  if (!status.ok()) return status;
  return request;
}

absl::StatusOr<Result> Exchange(const std::shared_ptr<grpc::Channel>& channel,
                                grpc::ClientContext& context, const Request& request,
                                const ProgressHook& hook, bool& accepted) {
  Assembler assembler(!request.header.header().options().calibrate_only());
  Stream stream(channel, context, request);
  while (stream.open()) {
    if (!request.await_admission || assembler.accepted()) stream.Send();
    if (std::optional<grpc::ByteBuffer> message = stream.Poll()) {
      if (absl::Status status = assembler.Take(*message); !status.ok()) return status;
      accepted |= assembler.accepted();
    }
    if (hook && !hook(assembler.progress())) return absl::CancelledError("cancelled");
  }
  if (absl::Status status = stream.status(); !status.ok()) return status;
  return std::move(assembler).Finish();
}

}  // namespace hdfilter::client
