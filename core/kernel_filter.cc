#include "core/kernel_filter.h"

#include "core/advice/warnings.h"
#include "core/guide/patch_basis.h"
#include "core/guide/scene.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

Cost KernelFilterCost(KernelCost method, const Inputs& inputs, const Options& options,
                      int threads) {
  const Spec spec = MakeSpec(inputs, options);
  Cost cost = options.calibrate_only ? Cost{} : method(spec, options);
  cost.shared_bytes += PatchBasisBytes(spec, threads);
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
  WarnOfScale(scene->guide(), spec, report.warnings);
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
