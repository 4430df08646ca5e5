#include "core/auto/method.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "core/auto/audit.h"
#include "core/auto/exact_route.h"
#include "core/auto/plan.h"
#include "core/auto/tile_filter.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// Risks are float32, which holds the squares of errors only within this factor of a plane's unit.
constexpr double kMostErrorScale = 1e8;

}  // namespace

Cost AutoCost(const Spec& spec, const Options& options) {
  const std::optional<AutoPlan> plan = MakeAutoPlan(spec, options);
  return plan ? plan->cost : ExactCost(spec, options);
}

bool MayApproximate(const Spec& spec, const Options& options) {
  const std::optional<AutoPlan> plan = MakeAutoPlan(spec, options);
  return plan && plan->routes.size() > 1;
}

void RunAuto(const Job& job, Report& report) {
  const Spec& spec = job.scene.spec();
  const std::optional<AutoPlan> plan = MakeAutoPlan(spec, job.options);
  const auto too_coarse = [](double scale) { return scale > kMostErrorScale; };
  if (!plan || std::ranges::any_of(ErrorScales(job.scene), too_coarse)) {
    job.monitor.Spend(ExactCost(spec, job.options).work);
    RunExact(job, report);
    if (report.valid_samples > 0) report.parameters.routes = {{std::string(kExactRoute.name), 1}};
    return;
  }
  AutoRun run(job, *plan);
  job.monitor.HoldRows(!run.streams);
  RunTiles(
      run.tiling, job.scene.input().planes(), [&] { return std::make_unique<AutoTileFilter>(run); },
      job.sink, job.monitor, job.clock);
  Audit(run);
  job.monitor.HoldRows(false);
  job.monitor.Advance({1, static_cast<size_t>(Volume(Size(spec.region)) * job.sink.pixel_bytes())});
  const Tally tally = run.Total();
  report.method =
      tally.approximated_tiles + tally.error.samples > 0 ? Method::kAuto : Method::kExact;
  Summarize(tally, job.scene, report);
  if (report.error.psnr_db < job.options.target_psnr_db) {
    report.warnings.push_back(absl::StrFormat(
        "the result is about %.1f dB from the exact filter and misses the target of %g dB: use the "
        "method exact, or another seed",
        report.error.psnr_db, job.options.target_psnr_db));
  }
}

}  // namespace hdfilter::internal
