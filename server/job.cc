#include "server/job.h"

#include <bit>
#include <exception>
#include <new>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/convert.h"

namespace hdfilter::server {
namespace {

static_assert(std::endian::native == std::endian::little, "Samples are used as they arrive.");

absl::Status Describe(const v1::TensorInfo& message, const std::string& name, TensorView& view) {
  absl::StatusOr<TensorInfo> info = proto::FromProto(message, name);
  if (!info.ok()) return info.status();
  view.info = *std::move(info);
  return absl::OkStatus();
}

// The tensors that are present, in the order in which their bytes are sent.
std::vector<TensorView*> Present(Inputs& inputs) {
  std::vector<TensorView*> views = {&inputs.input};
  if (inputs.guide) views.push_back(&*inputs.guide);
  if (inputs.extra_guide) views.push_back(&*inputs.extra_guide);
  if (inputs.weights) views.push_back(&*inputs.weights);
  if (inputs.noise_map) views.push_back(&*inputs.noise_map);
  return views;
}

// A slice of `bytes` that keeps their `owner` alive.
grpc::Slice Share(std::span<const std::byte> bytes, std::shared_ptr<const void> owner) {
  using Owner = std::shared_ptr<const void>;
  return {const_cast<std::byte*>(bytes.data()), bytes.size(),
          [](void* held) { delete static_cast<Owner*>(held); }, new Owner(std::move(owner))};
}

}  // namespace

absl::StatusOr<Job> Job::Plan(const v1::FilterHeader& header, int threads) {
  Job job;
  absl::StatusOr<Options> options = proto::FromProto(header.options());
  if (!options.ok()) return options.status();
  job.options_ = *std::move(options);

  Inputs& inputs = job.inputs_;
  absl::Status status = Describe(header.input(), "input", inputs.input);
  if (header.has_guide()) {
    inputs.guide = TensorView{};
    status.Update(Describe(header.guide(), "guide", *inputs.guide));
  }
  if (header.has_extra_guide()) {
    inputs.extra_guide = TensorView{};
    status.Update(Describe(header.extra_guide(), "extra_guide", *inputs.extra_guide));
  }
  if (header.has_weights()) {
    inputs.weights = TensorView{};
    status.Update(Describe(header.weights(), "weights", *inputs.weights));
  }
  if (header.has_noise_map()) {
    inputs.noise_map = TensorView{};
    status.Update(Describe(header.noise_map(), "noise_map", *inputs.noise_map));
  }
  if (!status.ok()) return status;

  absl::StatusOr<Estimate> estimate = hdfilter::Plan(inputs, job.options_, threads);
  if (!estimate.ok()) return estimate.status();
  job.estimate_ = *std::move(estimate);
  for (const TensorView* view : Present(inputs)) job.input_bytes_ += view->info.bytes();
  return job;
}

absl::StatusOr<proto::Chunk> Job::TakeSamples(v1::FilterRequest& request) const {
  std::vector<grpc::Slice> pieces;
  absl::Status status;
  const auto take = [&](const char* name, const TensorInfo& info, v1::Tensor& tensor) {
    const auto data = std::make_shared<std::string>(std::move(*tensor.mutable_data()));
    pieces.push_back(Share(std::as_bytes(std::span(*data)), data));
    if (data->size() == info.bytes()) return;
    status.Update(absl::InvalidArgumentError(
        absl::StrCat(name, ".data has ", data->size(), " bytes but shape ",
                     absl::StrJoin(info.shape, "x"), " with ", info.channels, " channels of ",
                     std::string(Name(info.type)), " needs ", info.bytes())));
  };
  take("input", inputs_.input.info, *request.mutable_input());
  if (inputs_.guide) take("guide", inputs_.guide->info, *request.mutable_guide());
  if (inputs_.extra_guide) {
    take("extra_guide", inputs_.extra_guide->info, *request.mutable_extra_guide());
  }
  if (inputs_.weights) take("weights", inputs_.weights->info, *request.mutable_weights());
  if (inputs_.noise_map) take("noise_map", inputs_.noise_map->info, *request.mutable_noise_map());
  if (!status.ok()) return status;
  return proto::Chunk(grpc::ByteBuffer(pieces.data(), pieces.size()));
}

absl::Status Job::Allocate() {
  for (TensorView* view : Present(inputs_)) {
    absl::StatusOr<Tensor> tensor = Tensor::Allocate(view->info);
    if (!tensor.ok()) return tensor.status();
    view->bytes = unfilled_.emplace_back(tensor->bytes());
    tensors_.push_back(*std::move(tensor));
  }
  absl::StatusOr<Tensor> output =
      options_.calibrate_only ? Tensor() : Tensor::Allocate(estimate_.output);
  if (!output.ok()) return output.status();
  output_ = std::make_shared<Tensor>(*std::move(output));
  return absl::OkStatus();
}

absl::Status Job::Append(proto::Chunk chunk) {
  received_bytes_ += chunk.size();
  if (received_bytes_ > input_bytes_) {
    return absl::InvalidArgumentError(
        absl::StrCat("the chunks have at least ", received_bytes_,
                     " bytes but the header's shapes, channels and types need ", input_bytes_));
  }
  for (std::span<std::byte>& destination : unfilled_) chunk.MoveTo(destination);
  return absl::OkStatus();
}

absl::Status Job::CheckComplete() const {
  if (received_bytes_ == input_bytes_) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "the stream ended after ", received_bytes_,
      " bytes of chunks but the header's shapes, channels and types need ", input_bytes_));
}

absl::StatusOr<Report> Job::Run(const ProgressHook& hook) {
  const std::vector<Tensor> inputs = std::move(tensors_);
  try {
    return FilterInto(inputs_, options_, output_->bytes(), hook);
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("the server ran out of memory: lower its --memory-budget");
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

grpc::Slice Job::Output(size_t offset, size_t size) const {
  return Share(output_->bytes().subspan(offset, size), output_);
}

v1::FilterHeader HeaderOf(const v1::FilterRequest& request) {
  v1::FilterHeader header;
  *header.mutable_options() = request.options();
  *header.mutable_input() = request.input().info();
  if (request.has_guide()) *header.mutable_guide() = request.guide().info();
  if (request.has_extra_guide()) *header.mutable_extra_guide() = request.extra_guide().info();
  if (request.has_weights()) *header.mutable_weights() = request.weights().info();
  if (request.has_noise_map()) *header.mutable_noise_map() = request.noise_map().info();
  header.set_request_id(request.request_id());
  return header;
}

}  // namespace hdfilter::server
