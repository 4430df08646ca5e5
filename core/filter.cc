#include "hdfilter/filter.h"

#include <array>
#include <new>

#include "absl/strings/str_cat.h"
#include "core/advice/idle_options.h"
#include "core/assess/assess.h"
#include "core/methods.h"
#include "core/plan/spec.h"
#include "core/plan/validate.h"

namespace hdfilter {
namespace {

// What any call may allocate beside the costs that the methods count.
constexpr double kBaseBytes = 1 << 20;
constexpr double kBaseBytesPerChannel = 1 << 11;
// Beyond this an allocation would not fail cleanly, but overflow or meet the out-of-memory killer.
constexpr double kMaxBytesPerThread = 0x1p35;

// Every method first scans whole tensors, however small its region. That takes two passes at the
// speed of memory, and some hundred random reads for each channel.
double ScanWork(const TensorInfo& info) {
  constexpr double kWorkPerByte = 4;
  constexpr double kWorkPerChannel = 5e4;
  return kWorkPerByte * info.bytes() +
         info.channels * (kWorkPerChannel + info.pass_through_channels.size());
}

// Runs the method, with the steps around it that filter a sample of the input again.
absl::StatusOr<Report> RunMethod(const internal::Call& call) {
  if (internal::ChoosesSigmaRange(call.options)) {
    const absl::StatusOr<internal::Choice> choice = internal::ChooseSigmaRange(call);
    if (!choice.ok()) return choice.status();
    const Options chosen = internal::WithSigmaRange(call.options, choice->sigma_range);
    absl::StatusOr<Report> report =
        RunMethod({call.inputs, chosen, call.output, call.monitor, call.clock});
    if (!report.ok()) return report;
    if (report->calibration) report->calibration->sigma_range = choice->sigma_range;
    if (!choice->warning.empty()) report->warnings.push_back(choice->warning);
    return report;
  }
  absl::StatusOr<Report> report = internal::FindMethod(call.options).run(call);
  if (!report.ok() || !call.options.assess || call.options.calibrate_only) return report;
  if (absl::Status status = internal::Assess(call, *report); !status.ok()) return status;
  return report;
}

internal::Cost CostOf(const Inputs& inputs, const Options& options, int threads) {
  // No method's estimate depends on the value.
  std::optional<Options> chosen;
  if (internal::ChoosesSigmaRange(options)) chosen = internal::WithSigmaRange(options, {1});
  internal::Cost cost =
      internal::FindMethod(options).cost(inputs, chosen ? *chosen : options, threads);
  const internal::Cost again = internal::AssessingCost(inputs, options, threads);
  cost.work += again.work;
  cost.shared_bytes = std::max(cost.shared_bytes,
                               again.shared_bytes - cost.bytes_per_thread * std::max(threads, 1));
  return cost;
}

absl::StatusOr<Report> Run(const Inputs& inputs, const Options& options,
                           std::span<std::byte> output, const ProgressHook& hook) {
  internal::StageClock clock;
  internal::Monitor monitor(hook);
  monitor.Poll();
  absl::StatusOr<Report> report = RunMethod({inputs, options, output, monitor, clock});
  if (!report.ok()) return report;
  internal::WarnOfIdleOptions(options, report->warnings);
  constexpr std::array kOperations = {"bilateral", "nlm", "denoise"};
  report->operation = kOperations.at(options.operation.index());
  report->shape = inputs.input.info.shape;
  report->channels = inputs.input.info.channels;
  report->timing = clock.timing();
  return report;
}

}  // namespace

absl::StatusOr<Estimate> Plan(const Inputs& inputs, const Options& options, int threads) {
  if (absl::Status status = internal::ValidateRequest(inputs, options); !status.ok()) return status;
  const internal::Cost cost = CostOf(inputs, options, threads);
  if (cost.bytes_per_thread > kMaxBytesPerThread || cost.shared_bytes > 64 * kMaxBytesPerThread) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the window and patch need ", std::max(cost.bytes_per_thread, cost.shared_bytes) / 0x1p30,
        " GiB of working memory: use a smaller sigma_space, radius, search_radius or "
        "patch_radius"));
  }
  const TensorInfo& input = inputs.input.info;
  double work = cost.work;
  double per_thread = cost.bytes_per_thread;
  for (const auto& tensor : {std::optional(inputs.input), inputs.guide, inputs.extra_guide,
                             inputs.weights, inputs.noise_map}) {
    if (!tensor) continue;
    work += ScanWork(tensor->info);
    per_thread += kBaseBytesPerChannel * tensor->info.channels;
  }
  // The percentiles keep about one sample in 200 as a double, in vectors that may be half empty.
  const double scan_bytes = 0.1 * input.pixels() * input.channels;
  Estimate estimate = {.output = internal::OutputInfo(internal::EnlargedInfo(inputs), options),
                       .work = work};
  estimate.output_bytes = options.calibrate_only ? 0 : estimate.output.bytes();
  estimate.scratch_bytes = static_cast<size_t>(
      kBaseBytes + std::max(scan_bytes, cost.shared_bytes + per_thread * std::max(threads, 1)));
  return estimate;
}

absl::StatusOr<Report> FilterInto(const Inputs& inputs, const Options& options,
                                  std::span<std::byte> output, const ProgressHook& hook) {
  const absl::StatusOr<Estimate> estimate = Plan(inputs, options, 1);
  if (!estimate.ok()) return estimate.status();
  if (absl::Status status = internal::ValidateBytes(inputs); !status.ok()) return status;
  if (output.size() != estimate->output_bytes) {
    return absl::InvalidArgumentError(absl::StrCat(
        "output has ", output.size(), " bytes: the result needs ", estimate->output_bytes));
  }
  try {
    return Run(inputs, options, output, hook);
  } catch (const internal::Cancelled&) {
    return absl::CancelledError("the filter was cancelled");
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError(absl::StrCat("out of memory: each thread needs about ",
                                                     estimate->scratch_bytes >> 20, " MiB"));
  }
}

absl::StatusOr<Result> Filter(const Inputs& inputs, const Options& options,
                              const ProgressHook& hook) {
  const absl::StatusOr<Estimate> estimate = Plan(inputs, options, 1);
  if (!estimate.ok()) return estimate.status();
  if (absl::Status status = internal::ValidateBytes(inputs); !status.ok()) return status;
  absl::StatusOr<Tensor> output =
      options.calibrate_only ? Tensor() : Tensor::Allocate(estimate->output);
  if (!output.ok()) return output.status();
  absl::StatusOr<Report> report = FilterInto(inputs, options, output->bytes(), hook);
  if (!report.ok()) return report.status();
  return Result{*std::move(output), *std::move(report)};
}

std::string_view Name(Method method) {
  constexpr std::array kNames = {"auto",      "exact",   "clustering",
                                 "shiftable", "nystrom", "monte-carlo"};
  return kNames.at(static_cast<size_t>(method));
}

std::string_view Name(NoiseModel model) {
  constexpr std::array kNames = {"auto", "white", "correlated", "poisson", "speckle", "rician"};
  return kNames.at(static_cast<size_t>(model));
}

std::string_view Version() { return HDFILTER_VERSION; }

}  // namespace hdfilter
