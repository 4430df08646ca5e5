// hdfilter's core: edge-preserving filters that report their own error.
//
//   const Options options{.operation = Bilateral{.sigma_space = {10}, .sigma_range = {40}}};
//   absl::StatusOr<Result> result = Filter({.input = image.view()}, options);
//
// Every function is thread-safe. Work runs in the caller's TBB arena, so a tbb::task_arena limits
// the threads, and the result is the same for any number of them.

#ifndef HDFILTER_FILTER_H_
#define HDFILTER_FILTER_H_

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string_view>

#include "absl/status/statusor.h"
#include "hdfilter/options.h"
#include "hdfilter/report.h"
#include "hdfilter/tensor.h"

namespace hdfilter {

// The tensors of one request. All have the same spatial shape, unless Options::upsample lets the
// guides be larger.
struct Inputs {
  TensorView input{};
  // Where likeness is measured. The input itself if unset.
  std::optional<TensorView> guide{};
  // Further guide channels (infrared, depth), scaled by Options::extra_sigma. Never patched.
  std::optional<TensorView> extra_guide{};
  // One channel, which scales what each pixel of the input gives. No weight may be negative or
  // infinite, and a missing one counts as 0.
  std::optional<TensorView> weights{};
  // For Denoise: the noise's standard deviation at each pixel, in the input's units. It has one
  // channel, or one for each of the input's.
  std::optional<TensorView> noise_map{};
};

// What a request will give and cost.
struct Estimate {
  TensorInfo output{};
  // 0 for Options::calibrate_only, else output.bytes().
  size_t output_bytes = 0;
  // Working memory beside the inputs and the output.
  size_t scratch_bytes = 0;
  // Roughly, floating-point operations. A core with AVX2 does some 3e10 of them a second.
  double work = 0;
};

// Validates a request and estimates its cost on `threads` threads. It reads only the tensors'
// `info`, so it can run before their bytes exist. Fails with InvalidArgument, naming the field.
absl::StatusOr<Estimate> Plan(const Inputs& inputs, const Options& options, int threads);

struct Progress {
  // From 0 to 1.
  double fraction = 0;
  // This many bytes at the start of the output are final, and may be read from any thread.
  size_t finished_bytes = 0;
  // The work that Method::kAuto has done or is about to do, in the units of Estimate::work. It
  // depends on the samples, and can exceed the estimate. The other methods count only
  // the pixels that they filter again for their far values.
  double work = 0;
};

// Called from the working threads, one call at a time, whenever rows are finished and at least
// every few milliseconds. It must not block. Returning false ends the call with Cancelled.
using ProgressHook = std::function<bool(const Progress&)>;

// Filters into `output`, which has Estimate::output_bytes bytes, is aligned for its type and
// overlaps no input.
absl::StatusOr<Report> FilterInto(const Inputs& inputs, const Options& options,
                                  std::span<std::byte> output, const ProgressHook& hook = {});

struct Result {
  Tensor output{};
  Report report{};
};

// Filters into a new tensor.
absl::StatusOr<Result> Filter(const Inputs& inputs, const Options& options,
                              const ProgressHook& hook = {});

// This library's version, such as "0.1.0".
std::string_view Version();

// The vector instructions in use, by Highway's name for them: "AVX3" (AVX-512), "AVX2", "NEON".
std::string_view InstructionSet();

}  // namespace hdfilter

#endif  // HDFILTER_FILTER_H_
