// The core behind a C interface, for hdfilter/_native.py. A request is the API's serialized
// FilterHeader and the answer its serialized Report, so no option is declared here.

#include <hwy/targets.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <exception>
#include <map>
#include <new>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"
#include "core/base/parallel.h"
#include "proto/convert.h"
#include "server/resources.h"

#ifdef _WIN32
#define HDFILTER_EXPORT __declspec(dllexport)
#else
#define HDFILTER_EXPORT
#endif

namespace hdfilter {

// One call. _native.py declares the same fields.
struct Call {
  const char* header;
  size_t header_bytes;
  // The input, the guide, the extra guide, the weights and the noise map, as in the header.
  std::array<const std::byte*, 5> tensors;
  std::byte* output;
  size_t output_bytes;
  // For the output and the working memory.
  size_t memory_budget_bytes;
  double timeout_seconds;
  // A request that is estimated at more operations, or comes to more, is dropped as OutOfRange.
  double most_work;
  int threads;
  bool forked;

  // Another thread may use these two while the call runs.
  std::atomic<bool> cancelled;
  std::atomic<double> fraction;

  // The report, or the text of an error. It lasts until HdfilterRelease.
  char* answer;
  size_t answer_bytes;
};

namespace {

static_assert(std::atomic<double>::is_always_lock_free, "Python reads it as a plain double.");

absl::Status TooMuchWork() { return absl::OutOfRangeError("the call would be long"); }

absl::StatusOr<Inputs> Describe(const v1::FilterHeader& header) {
  absl::Status status;
  const auto describe = [&](const v1::TensorInfo& message, const std::string& name) {
    absl::StatusOr<TensorInfo> info = proto::FromProto(message, name);
    status.Update(info.status());
    return TensorView{.info = std::move(info).value_or(TensorInfo{})};
  };
  Inputs inputs = {.input = describe(header.input(), "input")};
  if (header.has_guide()) inputs.guide = describe(header.guide(), "guide");
  if (header.has_extra_guide()) inputs.extra_guide = describe(header.extra_guide(), "extra_guide");
  if (header.has_weights()) inputs.weights = describe(header.weights(), "weights");
  if (header.has_noise_map()) inputs.noise_map = describe(header.noise_map(), "noise_map");
  if (!status.ok()) return status;
  return inputs;
}

void AttachSamples(const Call& call, Inputs& inputs) {
  const auto attach = [](const std::byte* samples, TensorView& view) {
    view.bytes = {samples, view.info.bytes()};
  };
  attach(call.tensors[0], inputs.input);
  if (inputs.guide) attach(call.tensors[1], *inputs.guide);
  if (inputs.extra_guide) attach(call.tensors[2], *inputs.extra_guide);
  if (inputs.weights) attach(call.tensors[3], *inputs.weights);
  if (inputs.noise_map) attach(call.tensors[4], *inputs.noise_map);
}

template <class Work>
auto OnThreads(const Call& call, const Work& work) {
  if (call.forked || call.threads == 1) {
    const internal::PlainThreads threads(call.threads);
    return work();
  }
  // Each calling thread has its own arenas, so that no call waits for room in another's. They all
  // draw on TBB's one pool of workers.
  thread_local std::map<int, tbb::task_arena> arenas;
  return arenas.try_emplace(call.threads, call.threads).first->second.execute(work);
}

absl::StatusOr<Report> Compute(const Inputs& inputs, const Options& options, Call& call) {
  const auto start = std::chrono::steady_clock::now();
  absl::Status reason_to_stop;
  const ProgressHook hook = [&](const Progress& progress) {
    call.fraction = progress.fraction;
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    if (call.cancelled) reason_to_stop = absl::CancelledError("the filter was cancelled");
    if (progress.work > call.most_work) reason_to_stop = TooMuchWork();
    if (elapsed.count() >= call.timeout_seconds) {
      reason_to_stop = absl::DeadlineExceededError("the filter did not finish within the timeout");
    }
    return reason_to_stop.ok();
  };
  absl::StatusOr<Report> report = OnThreads(call, [&] {
    return FilterInto(inputs, options, {call.output, call.output_bytes}, hook);
  });
  if (absl::IsCancelled(report.status())) return reason_to_stop;
  return report;
}

absl::StatusOr<std::string> Run(Call& call) {
  v1::FilterHeader header;
  if (!header.ParseFromArray(call.header, static_cast<int>(call.header_bytes))) {
    return absl::InvalidArgumentError("the header is not a FilterHeader");
  }
  const absl::StatusOr<Options> options = proto::FromProto(header.options());
  if (!options.ok()) return options.status();
  absl::StatusOr<Inputs> inputs = Describe(header);
  if (!inputs.ok()) return inputs.status();

  const absl::StatusOr<Estimate> estimate = Plan(*inputs, *options, call.threads);
  if (!estimate.ok()) return estimate.status();
  if (const size_t bytes = estimate->output_bytes + estimate->scratch_bytes;
      bytes > call.memory_budget_bytes) {
    return absl::ResourceExhaustedError(absl::StrFormat(
        "the result and the working memory need %d MiB but the budget is %d MiB: use "
        "hdfilter.dask or fewer threads, or raise HDFILTER_MEMORY_BUDGET",
        bytes >> 20, call.memory_budget_bytes >> 20));
  }
  if (estimate->work > call.most_work) return TooMuchWork();

  AttachSamples(call, *inputs);
  absl::StatusOr<Report> report = Compute(*inputs, *options, call);
  if (!report.ok()) return report.status();
  report->request_id = header.request_id();
  return proto::ToProto(*report).SerializeAsString();
}

absl::StatusOr<std::string> RunWithoutExceptions(Call& call) {
  try {
    return Run(call);
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("out of memory");
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

}  // namespace

extern "C" {

// Returns the number of a gRPC status, which is 0 for success.
HDFILTER_EXPORT int HdfilterFilter(Call* call) {
  const absl::StatusOr<std::string> report = RunWithoutExceptions(*call);
  const absl::string_view answer = report.ok() ? *report : report.status().message();
  call->answer = new char[answer.size()];
  call->answer_bytes = answer.size();
  std::ranges::copy(answer, call->answer);
  return report.status().raw_code();
}

HDFILTER_EXPORT void HdfilterRelease(Call* call) { delete[] std::exchange(call->answer, nullptr); }

// What this process may use, within its cgroup's limits.
HDFILTER_EXPORT void HdfilterResources(int* cpus, size_t* memory_bytes) {
  const server::Resources resources = server::AvailableResources();
  *cpus = resources.cpus;
  *memory_bytes = resources.memory_bytes;
}

// Both are views of C strings.
HDFILTER_EXPORT const char* HdfilterVersion() { return Version().data(); }                // NOLINT
HDFILTER_EXPORT const char* HdfilterInstructionSet() { return InstructionSet().data(); }  // NOLINT

// For the benchmarks, which time the narrower vectors too.
HDFILTER_EXPORT void HdfilterAllowAvx512(bool allow) {
  hwy::DisableTargets(allow ? 0 : HWY_AVX3 | HWY_AVX3_DL);
}

}  // extern "C"
}  // namespace hdfilter
