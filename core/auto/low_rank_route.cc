#include "core/auto/low_rank_route.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "core/auto/cost_model.h"
#include "core/base/tiling.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// In tolerances. Risks overstate the error about fivefold, so this is above what the check accepts.
constexpr double kMeanAllowance = 1.6;
// The grid's share of the mean allowance.
constexpr double kGridShare = 0.8;
// Under another guide a neighbour that should not count can differ by any amount, so the worst risk
// and the grid get this share of the usual.
constexpr double kGuidedCaution = 0.5;
// After a failed check the mean risk is to fall by the excess, up to kMostExcess, times this.
constexpr double kRetryMargin = 2;
constexpr double kMostExcess = 16;
constexpr int kAttempts = 4;
// Giving up costs this much more than the rival's price: what was spent so far is lost, and the
// rival loads its own block.
constexpr double kGivingUp = 1.15;
// The most passes in one attempt.
constexpr int kPasses = 8;
// The threshold for repairs is lowered in steps of this factor.
constexpr float kThresholdStep = 0.7F;

// The landmarks of a tile with little detail: these and one for each dimension, up to a limit. The
// route is tried wherever those would pay, since giving up costs little.
constexpr int64_t kFewestLandmarks = 2;
constexpr int64_t kMostOfFewest = 22;
// The tiles at the ends of an axis fit grids of their own, so about this many grids are fitted.
constexpr double kFittedGrids = 3;
// A tile of this route runs on one thread, and the exact filter on all. Plans must not depend on
// the threads, so this many are assumed.
constexpr int64_t kAssumedThreads = 4;

// By how much longer the route's work takes than as much of a direct route's, for want of tiles.
double Slowdown(const Spec& spec, const LowRankPlan& plan) {
  const auto threads = [&](const Vec3& tile) {
    return static_cast<double>(std::min(Tiling(spec.region, tile).count(), kAssumedThreads));
  };
  return std::max(1.0, threads(ExactTile(spec)) / threads(plan.tile));
}

// A tile's share of fitting a grid.
double SharedGridPrice(const Spec& spec, const LowRankPlan& plan, const Grid& grid) {
  const auto tiles = static_cast<double>(Tiling(spec.region, plan.tile).count());
  return GridPrice(spec, plan.tile, grid.steps) * std::min(1.0, kFittedGrids / tiles);
}

}  // namespace

double LeastLowRankPrice(const Spec& spec, const LowRankPlan& plan, const Vec3& size) {
  const int64_t fewest = std::min(kFewestLandmarks + spec.guide_planes, kMostOfFewest);
  const Grid& grid = plan.grids[0];
  return Slowdown(spec, plan) *
         (LowRankPrice(spec, size, grid.steps)(fewest) + SharedGridPrice(spec, plan, grid));
}

LowRankRoute::LowRankRoute(const LowRankPlan& plan, bool rough, BlurCache& blurs, Monitor& monitor)
    : plan_(plan), rough_(rough), chooser_(plan.max_landmarks), pass_(blurs, monitor) {}

Box LowRankRoute::Needs(const Tile& tile) const {
  return Sources(tile.job.scene.spec().window, tile.box());
}

double LowRankRoute::Price(const Tile& tile) const {
  return LeastLowRankPrice(tile.job.scene.spec(), plan_, Size(tile.box()));
}

std::optional<Outcome> LowRankRoute::Run(Tile& tile, const Attempt& attempt) {
  if (attempt.failures == kAttempts) return std::nullopt;
  const Spec& spec = tile.job.scene.spec();
  if (attempt.failures == 0) {
    tile.Survey();
    chooser_.Begin(tile);
    started_ = nullptr;
    ceiling_ = std::numeric_limits<double>::infinity();
  } else {
    // The risks may have been far below the allowance, so it falls from what they were.
    const Census left = TakeCensus(tile.risks[0], tile.layout().length(), kMaxRisk);
    ceiling_ = left.sum_below / static_cast<double>(tile.valid) /
               (kRetryMargin * std::min(attempt.excess, kMostExcess));
  }
  // Rough repairs are off by up to a few percent of their change.
  const auto rough = [&] {
    return rough_ && attempt.failures == 0 && !tile.target.IsStrict(tile.tolerance);
  };
  const auto terms_for = [&](const Grid& grid) {
    return Terms{.price = LowRankPrice(spec, Size(tile.box()), grid.steps),
                 .repair = PixelPrice(spec, tile.box(), rough()),
                 .rival = kGivingUp * attempt.rival_price / Slowdown(spec, plan_) -
                          SharedGridPrice(spec, plan_, grid),
                 .threshold = Allow(tile).worst};
  };

  const Grid* grid = nullptr;
  for (int pass = 1;; ++pass) {
    // The first pass shows the tile's tolerance, which may call for a finer grid.
    if (const Grid& wanted = ChooseGrid(tile); grid == nullptr || &wanted > grid) {
      grid = &wanted;
      const bool affordable = chooser_.Choose(tile, terms_for(*grid));
      tile.clock->Lap("landmarks");
      if (!affordable) return std::nullopt;
    }
    Filter(tile, *grid, terms_for(*grid));
    if (&ChooseGrid(tile) > grid && pass < kPasses) continue;
    Terms terms = terms_for(*grid);
    terms.threshold = ListRisky(tile);
    const bool served = pass < kPasses && chooser_.Serve(tile, risky_, *grid, terms);
    tile.clock->Lap("landmarks");
    if (served) continue;

    const double repairs = terms.repair * static_cast<double>(risky_.size());
    if (repairs > terms.rival) return std::nullopt;
    tile.job.monitor.Spend(repairs);
    Repair(tile, rough());
    return Outcome{
        .work = terms.price(blurred_),
        .tally = {
            .direct_pixels = std::ssize(risky_), .approximated_tiles = 1, .landmarks = blurred_}};
  }
}

LowRankRoute::Allowance LowRankRoute::Allow(const Tile& tile) const {
  const double mean = kMeanAllowance * tile.tolerance;
  const double worst = tile.target.WorstRisk(tile.tolerance);
  const double caution = tile.job.scene.spec().self_guided ? 1 : kGuidedCaution;
  const double left = std::min(1.0, ceiling_ / mean);
  return {.mean = left * mean, .worst = left * caution * worst};
}

const Grid& LowRankRoute::ChooseGrid(const Tile& tile) const {
  const LowRankRisks risks(tile);
  const double caution = tile.job.scene.spec().self_guided ? 1 : kGuidedCaution;
  const double allowed = kGridShare * caution * Allow(tile).mean;
  return *std::find_if(plan_.grids.begin(), plan_.grids.end() - 1,
                       [&](const Grid& grid) { return risks.GridRisk(grid) <= allowed; });
}

void LowRankRoute::Filter(Tile& tile, const Grid& grid, const Terms& terms) {
  if (std::exchange(started_, &grid) != &grid) {
    tile.job.monitor.Spend(SharedGridPrice(tile.job.scene.spec(), plan_, grid));
    pass_.Start(tile, grid);
    blurred_ = 0;
  }
  const int64_t landmarks = chooser_.set().count();
  tile.job.monitor.Spend(terms.price(landmarks) - terms.price(blurred_) + terms.price(0));
  blurred_ = landmarks;
  pass_.Run(chooser_.set());
  tile.UpdateTolerance();
  tile.clock->Lap("filter");
}

float LowRankRoute::ListRisky(const Tile& tile) {
  const Allowance allowance = Allow(tile);
  const int64_t length = tile.layout().length();
  const float* risks = tile.risks[0];
  auto threshold = static_cast<float>(allowance.worst);
  Census census = TakeCensus(risks, length, threshold);
  while (census.sum_below > allowance.mean * static_cast<double>(tile.valid)) {
    threshold *= kThresholdStep;
    census = TakeCensus(risks, length, threshold);
  }
  tile.ListRisky(threshold, risky_);
  return threshold;
}

void LowRankRoute::Repair(Tile& tile, bool rough) {
  for (const int64_t pixel : risky_) {
    tile.exact.Repair(tile.block, tile.layout().Position(pixel), *tile.changes, rough);
    tile.risks[0][pixel] = rough ? RoughRisk(tile, pixel) : 0;
  }
  tile.clock->Lap("repair");
}

}  // namespace hdfilter::internal
