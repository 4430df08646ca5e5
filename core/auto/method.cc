#include "core/auto/method.h"

#include <algorithm>

#include "core/auto/audit.h"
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
  return plan && (plan->low_rank || plan->thin || plan->pairs || plan->patches || plan->subspace ||
                  plan->cells);
}

void RunAuto(const Job& job, Report& report) {
  const Spec& spec = job.scene.spec();
  const std::optional<AutoPlan> plan = MakeAutoPlan(spec, job.options);
  const auto too_coarse = [](double scale) { return scale > kMostErrorScale; };
  if (!plan || std::ranges::any_of(ErrorScales(job.scene), too_coarse)) {
    job.monitor.Spend(ExactCost(spec, job.options).work);
    return RunExact(job, report);
  }
  AutoRun run(job, *plan);
  Tally tally = RunTiles(
      run.tiling, job.scene.input().planes(), [&] { return std::make_unique<AutoTileFilter>(run); },
      job.sink, job.monitor, job.clock);
  tally.error = Audit(run);
  report.method =
      tally.approximated_tiles + tally.error.samples > 0 ? Method::kAuto : Method::kExact;
  Summarize(tally, job.scene, report);
}

}  // namespace hdfilter::internal
