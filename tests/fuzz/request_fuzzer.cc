// Request validation: any header is either refused, or has a sane estimate and, if it
// is small, can be filtered.

#include <cmath>
#include <limits>

#include "server/job.h"
#include "tests/fuzz/choices.h"
#include "tests/server/fake_peer.h"

namespace hdfilter::server {
namespace {

// Mostly plausible values, so that a header gets past the first checks.
int Count(Choices& choices, int usual_limit) {
  if (!choices.OneIn(32)) return 1 + choices.Below(usual_limit);
  return choices.OneOf({0, -1, 100, 65536, 2'000'000'000, INT32_MAX, INT32_MIN});
}

double Real(Choices& choices) {
  if (!choices.OneIn(8)) return (1 + choices.Below(64)) / 8.0;
  return choices.OneOf({0.0, -1.0, 5e-324, 1e-300, 1e-30, 1e4, 1e9, 1e30, 1e300, HUGE_VAL,
                        std::numeric_limits<double>::quiet_NaN()});
}

void AddReals(Choices& choices, google::protobuf::RepeatedField<double>* values) {
  for (int count = choices.OneIn(8) ? choices.Below(4) : 1; count > 0; --count) {
    values->Add(Real(choices));
  }
}

v1::TensorInfo MakeTensor(Choices& choices, const google::protobuf::RepeatedField<int>& shape) {
  v1::TensorInfo info;
  info.set_type(static_cast<v1::DataType>(Count(choices, v1::DataType_MAX)));
  *info.mutable_shape() = shape;
  info.set_channels(Count(choices, 5));
  if (choices.OneIn(4)) info.set_nodata(Real(choices));
  if (choices.OneIn(8)) info.add_pass_through_channels(choices.Below(4));
  if (choices.OneIn(8)) info.set_alpha_channel(choices.Below(4));
  return info;
}

void SetOperation(Choices& choices, v1::Options& options) {
  switch (choices.Below(3)) {
    case 0:
      AddReals(choices, options.mutable_bilateral()->mutable_sigma_space());
      AddReals(choices, options.mutable_bilateral()->mutable_sigma_range());
      if (choices.OneIn(4)) options.mutable_bilateral()->add_radius(Count(choices, 9));
      break;
    case 1:
      AddReals(choices, options.mutable_nlm()->mutable_sigma_range());
      options.mutable_nlm()->set_patch_radius(Count(choices, 2));
      options.mutable_nlm()->set_search_radius(Count(choices, 4));
      options.mutable_nlm()->set_pca_dims(Count(choices, 9));
      break;
    default:
      options.mutable_denoise()->set_strength(Real(choices));
      if (choices.OneIn(2)) AddReals(choices, options.mutable_denoise()->mutable_noise_sigma());
  }
}

v1::FilterHeader MakeHeader(Choices& choices) {
  v1::FilterHeader header;
  google::protobuf::RepeatedField<int> shape;
  for (int axes = 1 + choices.Below(3); axes > 0; --axes) shape.Add(Count(choices, 12));
  *header.mutable_input() = MakeTensor(choices, shape);
  v1::Options& options = *header.mutable_options();
  SetOperation(choices, options);
  options.set_method(static_cast<v1::Method>(choices.Below(v1::Method_ARRAYSIZE)));
  options.set_border(static_cast<v1::Border>(choices.Below(v1::Border_ARRAYSIZE)));
  options.set_range_kernel(static_cast<v1::RangeKernel>(choices.Below(v1::RangeKernel_ARRAYSIZE)));
  options.set_landmarks(Count(choices, 20));
  options.mutable_monte_carlo()->set_whole_image(choices.OneIn(4));
  options.set_calibrate_only(choices.OneIn(16));
  if (choices.OneIn(8)) options.set_target_psnr_db(10 * Real(choices));
  if (choices.OneIn(8)) options.set_peak(Real(choices));
  if (choices.OneIn(8)) options.mutable_monte_carlo()->set_sample_ratio(Real(choices));
  options.set_fill(choices.OneIn(4));
  if (choices.OneIn(6)) {
    *header.mutable_weights() = MakeTensor(choices, shape);
    header.mutable_weights()->clear_channels();
  }
  options.set_upsample(choices.OneIn(6));
  for (int axis = 0; options.upsample() && axis < shape.size(); ++axis) {
    shape[axis] = std::max(shape[axis], Count(choices, 30));
  }
  if (options.upsample() || choices.OneIn(4)) *header.mutable_guide() = MakeTensor(choices, shape);
  if (choices.OneIn(8)) {
    *header.mutable_extra_guide() = MakeTensor(choices, shape);
    AddReals(choices, options.mutable_extra_sigma());
  }
  for (int axes = choices.OneIn(8) ? shape.size() : 0; axes > 0; --axes) {
    options.mutable_region()->add_offset(Count(choices, 3));
    options.mutable_region()->add_shape(Count(choices, 3));
  }
  if (choices.OneIn(8)) {
    v1::Calibration& calibration = *options.mutable_calibration();
    calibration.set_peak(Real(choices));
    if (choices.OneIn(2)) calibration.add_empty_channels(Count(choices, 3));
    for (int i = choices.Below(28); i > 0; --i) calibration.add_patch_basis(choices.Below(3) - 1);
    for (int i = choices.Below(28); i > 0; --i) calibration.add_denoise_model(Real(choices));
  }
  // Raw bytes reach the fields and combinations that the code above leaves out.
  if (choices.OneIn(4)) header.MergeFromString(choices.Bytes(choices.Below(256)));
  return header;
}

void Check(Choices& choices) {
  absl::StatusOr<Job> job = Job::Plan(MakeHeader(choices), 1);
  if (!job.ok()) {
    Require(absl::IsInvalidArgument(job.status()) || absl::IsResourceExhausted(job.status()),
            "a refused header is invalid or too large");
    return;
  }
  Require(job->estimate().work >= 0, "the work is a number");
  Require(job->memory_bytes() >= job->estimate().scratch_bytes, "the memory does not overflow");
  const size_t input_bytes = job->input_bytes();
  if (job->estimate().work > 3e6 || job->memory_bytes() > 256 << 20 || input_bytes > 1 << 20)
    return;

  Require(job->Allocate().ok(), "a small job can be allocated");
  const std::string pattern = choices.Bytes(64) + '\1';
  std::string samples;
  while (samples.size() < input_bytes) samples += pattern;
  const grpc::Slice slice(samples.data(), input_bytes);
  Require(job->Append(proto::Chunk(grpc::ByteBuffer(&slice, 1))).ok() && job->CheckComplete().ok(),
          "the planned bytes complete the job");
  const absl::Status status = job->Run({}).status();
  Require(status.ok() || absl::IsInvalidArgument(status), "a planned job runs or is explained");
}

}  // namespace
}  // namespace hdfilter::server

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const google::protobuf::LogSilencer quiet;
  hdfilter::Choices choices(data, size);
  hdfilter::server::Check(choices);
  return 0;
}
