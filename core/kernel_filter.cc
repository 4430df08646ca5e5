#include "core/kernel_filter.h"

#include <algorithm>

#include "core/advice/scale.h"
#include "core/advice/warnings.h"
#include "core/auto/method.h"
#include "core/exact/method.h"
#include "core/guide/patch_basis.h"
#include "core/guide/scene.h"
#include "core/plan/spec.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {
namespace {

// A window has an exponential and two floats for each tap of each axis. A call makes it twice, in
// vectors that grow.
constexpr double kWorkPerTap = 1000;
constexpr double kBytesPerTap = 32;
// From this share of missing pixels on, the filled ones meet the target if all pixels together pass
// the check, which has a margin of 1.9 dB.
constexpr double kMostlyMissing = 0.75;

// Holes are filled in a pass of their own. So the valid pixels get the same result as without it,
// and the filled ones meet the target by themselves, however few they are. The published methods
// know no weights, and leave that pass to "auto".
Cost FillingCost(const Inputs& inputs, const Options& options) {
  const Spec spec = SpecForHoles(inputs, options);
  return options.method == Method::kExact ? ExactCost(spec, options) : AutoCost(spec, options);
}

// Whether one pass serves both the valid and the missing pixels better than two.
bool FillsAll(const Scene& scene, const Options& options) {
  if (!scene.can_fill_all(options)) return false;
  const Spec& spec = scene.spec();
  if (spec.weighted && (options.method == Method::kExact || !MayApproximate(spec, options)))
    return true;
  const auto pixels = static_cast<double>(scene.input().tensor().info.pixels());
  return std::ranges::any_of(scene.input().scan().active, [&](const Channel& channel) {
    return static_cast<double>(channel.missing) >= kMostlyMissing * pixels;
  });
}

Report Fill(const Call& call, const Scene& valid, const TensorInfo& output, bool all) {
  const Spec spec = SpecForHoles(call.inputs, call.options);
  const Scene scene = valid.ForFilling(spec, call.options, all);
  Sink sink(scene.input(), spec.region, output, call.output);
  if (!all) sink.KeepUnfilled();
  const KernelRun run = call.options.method == Method::kExact ? RunExact : RunAuto;
  Report report;
  run({call.options, scene, sink, call.monitor, call.clock}, report);
  return report;
}

}  // namespace

Cost KernelFilterCost(KernelCost method, const Inputs& inputs, const Options& options,
                      int threads) {
  const Spec spec = MakeSpec(inputs, options);
  Cost cost = options.calibrate_only ? Cost{} : method(spec, options);
  if (!options.calibrate_only && (options.fill || (inputs.weights && inputs.guide))) {
    // Weights call for that pass only beside far values, which is too rare to charge them for.
    const Cost filling = FillingCost(inputs, options);
    cost.work += options.fill ? filling.work : 0;
    cost.bytes_per_thread = std::max(cost.bytes_per_thread, filling.bytes_per_thread);
    cost.shared_bytes = std::max(cost.shared_bytes, filling.shared_bytes);
  }
  // The warning's memory is free again before any tile starts.
  const Cost warning = ScaleWarningCost(spec);
  cost.work += warning.work;
  cost.shared_bytes += std::max(0.0, warning.shared_bytes - cost.bytes_per_thread);
  if (options.calibration) {
    cost.shared_bytes += sizeof(float) * options.calibration->patch_basis.size();
  } else {
    const PatchBasisCost basis = CostOfPatchBasis(spec, threads);
    cost.work += basis.work;
    cost.shared_bytes += basis.bytes;
  }
  for (const AxisWindow& axis : spec.window) {
    cost.work += kWorkPerTap * (2 * axis.radius() + 1);
    cost.shared_bytes += kBytesPerTap * (2 * axis.radius() + 1);
  }
  return cost;
}

absl::StatusOr<Report> RunKernelFilter(KernelRun method, const Call& call) {
  const auto& [inputs, options, output, monitor, clock] = call;
  const Spec spec = MakeSpec(inputs, options);
  const absl::StatusOr<Scene> scene = Scene::Open(inputs, options, spec, monitor, clock);
  if (!scene.ok()) return scene.status();
  const TensorInfo output_info = OutputInfo(EnlargedInfo(inputs), options);
  Report report = {.method = options.method, .parameters = spec.parameters};
  if (options.method == Method::kAuto) report.parameters.target_psnr_db = options.target_psnr_db;
  if (options.method == Method::kMonteCarlo) {
    report.parameters.sample_ratio = options.monte_carlo.sample_ratio;
    if (options.monte_carlo.whole_image) {
      const std::vector<int64_t>& shape = inputs.input.info.shape;
      report.parameters.radius.clear();
      report.parameters.halo.assign(shape.begin(), shape.end());
    }
  }
  WarnOfScale(*scene, report.warnings);
  WarnOfFarValues(scene->input(), "input", report.warnings);
  if (inputs.guide) {
    WarnOfFarValues(scene->guide(), "guide", report.warnings);
    WarnOfClampedValues(scene->input(), report.warnings);
  }
  if (inputs.extra_guide) WarnOfFarValues(*scene->extra_guide(), "extra guide", report.warnings);
  if (!options.fill) WarnOfGaps(scene->input(), report.warnings);
  if (!options.fill) WarnOfLostHoles(scene->input(), output_info, report.warnings);
  if (options.calibrate_only) {
    report.error.peak = scene->peak();
    report.calibration = scene->calibration();
    return report;
  }
  const Sink sink(scene->input(), spec.region, output_info, output);
  const bool fills = scene->needs_filling(options);
  const bool fills_all = FillsAll(*scene, options);
  if (fills_all) {
    report.method = Method::kExact;
    report.error.peak = scene->peak();
  } else {
    monitor.BeginPass(0, fills ? 2 : 1);
    method({options, *scene, sink, monitor, clock}, report);
    monitor.BeginPass(1, 2);
  }
  if (fills) {
    AddFilling(Fill(call, *scene, output_info, fills_all), report);
  }
  if (!options.fill) {
    report.unfilled_pixels = 0;
    return report;
  }
  const ChannelScan& scan = scene->input().scan();
  if (scan.active.empty() && !scan.empty.empty())
    report.unfilled_pixels = Volume(Size(spec.region));
  if (report.unfilled_pixels > 0 || !scan.empty.empty()) {
    WarnOfLostHoles(scene->input(), output_info, report.warnings);
  }
  WarnOfTransparentFill(inputs.input.info, report.filled_pixels, report.warnings);
  return report;
}

}  // namespace hdfilter::internal
