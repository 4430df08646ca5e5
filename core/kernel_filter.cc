#include "core/kernel_filter.h"

#include <algorithm>

#include "core/advice/scale.h"
#include "core/advice/warnings.h"
#include "core/guide/patch_basis.h"
#include "core/guide/scene.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

// A window has an exponential and two floats for each tap of each axis. A call makes it twice, in
// vectors that grow.
constexpr double kWorkPerTap = 1000;
constexpr double kBytesPerTap = 32;

}  // namespace

Cost KernelFilterCost(KernelCost method, const Inputs& inputs, const Options& options,
                      int threads) {
  const Spec spec = MakeSpec(inputs, options);
  Cost cost = options.calibrate_only ? Cost{} : method(spec, options);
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
  const TensorInfo output_info = OutputInfo(inputs.input.info, options);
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
  WarnOfLostHoles(scene->input(), output_info, report.warnings);
  if (options.calibrate_only) {
    report.error.peak = scene->peak();
    report.calibration = scene->calibration();
    return report;
  }
  const Sink sink(scene->input(), spec.region, output_info, output);
  method({options, *scene, sink, monitor, clock}, report);
  return report;
}

}  // namespace hdfilter::internal
