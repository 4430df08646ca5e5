#include "core/auto/tile_filter.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/auto/cell_route.h"
#include "core/auto/cost_model.h"
#include "core/auto/direct_routes.h"
#include "core/auto/low_rank_route.h"
#include "core/auto/pair_route.h"
#include "core/auto/patch_route.h"
#include "core/auto/subspace_route.h"
#include "core/auto/thin_route.h"

namespace hdfilter::internal {
namespace {

// In tolerances. The rest is a margin for the check's own noise.
constexpr double kAccepted = 0.65;
// A tile is near its limit if its risks add up to this many times the error that passes.
constexpr double kNearLimit = 1.2;
// The check takes this share of a route's work, and at least these samples: in the whole image, for
// the report's sake, and in each tile. A volume's error sits in a smaller share of its pixels.
constexpr double kCheckShare = 0.02;
constexpr int64_t kImageSamples = 400;
constexpr int64_t kVolumeSamples = 1200;
constexpr int64_t kTileSamples = 6;
// An outlier of this many tolerances can fail a tile all by itself if its weights are off by a few
// percent. Such a tile takes enough samples that several fall beside each outlier.
constexpr double kDangerousOutlier = 2e5;
// So does a smooth surface, where the risks tell less well where the error is.
constexpr int64_t kCarefulSamples = 48;
// Even those can miss one pixel. So none may keep a risk above this share of all that the tile may
// have.
constexpr double kDecisiveShare = 0.1;

// The routes that a plan allows. The exact ones never give up.
std::vector<std::unique_ptr<Route>> MakeRoutes(AutoRun& run) {
  const AutoPlan& plan = run.plan;
  std::vector<std::unique_ptr<Route>> routes;
  if (plan.low_rank) {
    const bool rough = AllowsRoughSums(run.job.scene.spec(), run.job.options.target_psnr_db);
    routes.push_back(
        std::make_unique<LowRankRoute>(*plan.low_rank, rough, run.blurs, run.job.monitor));
  }
  if (plan.cells) routes.push_back(std::make_unique<CellRoute>());
  if (plan.subspace) routes.push_back(std::make_unique<SubspaceRoute>());
  if (plan.patches) routes.push_back(std::make_unique<PatchRoute>());
  if (plan.pairs) routes.push_back(std::make_unique<PairRoute>());
  if (plan.thin) routes.push_back(std::make_unique<ThinRoute>());
  routes.push_back(std::make_unique<RowsRoute>());
  if (!run.job.scene.spec().upsamples()) routes.push_back(std::make_unique<PixelsRoute>());
  return routes;
}

}  // namespace

AutoRun::AutoRun(const Job& job, const AutoPlan& plan)
    : job(job),
      plan(plan),
      target(job.scene, job.options.target_psnr_db),
      tiling(job.scene.spec().region, plan.tile),
      blurs(job.scene.spec().window),
      errors(tiling.count()) {}

AutoTileFilter::AutoTileFilter(AutoRun& run)
    : run_(run),
      tile_(run.job, run.target),
      check_(run.job.scene, tile_.exact),
      far_(run.job.scene, tile_.exact),
      routes_(MakeRoutes(run)) {}

Tally AutoTileFilter::Filter(int64_t index, Changes& changes, StageClock& clock) {
  Tally tally = FindChanges(index, changes, clock);
  CloseFilling(tile_.block, changes, tally);
  return tally;
}

Tally AutoTileFilter::FindChanges(int64_t index, Changes& changes, StageClock& clock) {
  tile_.Begin(index, changes, clock);
  // Prices depend on the holes, and loading what the likeliest route needs saves loading twice.
  tile_.Load(Offers().front().second->Needs(tile_));
  if (tile_.valid > 0) return TryInTurn(run_.errors[index]);
  changes.planes.Fill(0);
  return {};
}

AutoTileFilter::OfferList AutoTileFilter::Offers() const {
  OfferList offers;
  offers.reserve(routes_.size() + 1);
  for (const auto& route : routes_) offers.emplace_back(route->Price(tile_), route.get());
  std::ranges::stable_sort(offers, {}, &OfferList::value_type::first);
  return offers;
}

Tally AutoTileFilter::TryInTurn(TileError& error) {
  OfferList offers = Offers();
  offers.emplace_back(std::numeric_limits<double>::infinity(), nullptr);
  for (auto offer = offers.begin();; ++offer) {
    const double rival_price = std::next(offer)->first;
    if (const auto tally = Try(*offer->second, rival_price, error)) return *tally;
  }
}

std::optional<Tally> AutoTileFilter::Try(Route& route, double rival_price, TileError& error) {
  for (Attempt attempt = {.rival_price = rival_price}; std::isfinite(attempt.excess);
       ++attempt.failures) {
    tile_.Load(route.Needs(tile_));
    tile_.ripples = route.Ripples();
    const std::optional<Outcome> outcome = route.Run(tile_, attempt);
    if (!outcome) break;
    far_.Refilter(tile_.block, tile_.frame, *tile_.changes, tile_.risks[0]);
    Tally tally = outcome->tally;
    tally.valid_pixels = tile_.valid;
    if (outcome->exact) return tally;

    tile_.UpdateTolerance();
    if (HasDangerousOutlier() && !RepairDecisivePixels(rival_price)) break;
    TileError found;
    attempt.excess = Check(outcome->work, attempt.failures > 0, found);
    tile_.clock->Lap("check");
    if (attempt.excess <= 1) {
      error = found;
      return tally;
    }
  }
  return std::nullopt;
}

bool AutoTileFilter::HasDangerousOutlier() const {
  return tile_.contrast.largest_outlier() > kDangerousOutlier * tile_.tolerance;
}

bool AutoTileFilter::RepairDecisivePixels(double rival_price) {
  std::vector<int64_t> pixels;
  tile_.ListRisky(
      static_cast<float>(kDecisiveShare * tile_.tolerance * static_cast<double>(tile_.valid)),
      pixels);
  if (tile_.RepairsPrice(pixels) > rival_price) return false;
  tile_.Repair(pixels);
  return true;
}

double AutoTileFilter::Check(double work, bool retried, TileError& error) {
  const Spec& spec = run_.job.scene.spec();
  const double accepted = kAccepted * tile_.tolerance * static_cast<double>(tile_.valid);
  const bool endangered =
      HasDangerousOutlier() || (tile_.ripples && run_.target.IsStrict(tile_.tolerance));
  const int64_t to_judge = std::max<int64_t>(kCheckShare * work / PixelPrice(spec, tile_.box()),
                                             endangered ? kCarefulSamples : kTileSamples);
  const int64_t for_image = Size(spec.region)[kZ] > 1 ? kVolumeSamples : kImageSamples;
  const int64_t to_report = std::max(to_judge, for_image / run_.tiling.count());

  // Near its limit a tile passes mostly when its samples flatter it, so the report takes new ones.
  // The samples themselves must not decide whether it does, or the flattery would stay.
  error.predicted = TakeCensus(tile_.risks[0], tile_.layout().length(), kMaxRisk).sum_below;
  const bool near_limit = retried || error.predicted > kNearLimit * accepted;
  error.measured = check_.Judge(tile_.block, *tile_.changes, tile_.risks[0], accepted,
                                near_limit ? to_judge : to_report, tile_.random);
  const double excess = error.measured.squared / accepted;
  if (near_limit && excess <= 1) error.measured = MeasureAgain(to_report);
  return excess;
}

SampledError AutoTileFilter::MeasureAgain(int64_t samples) {
  return check_.Measure(tile_.block, *tile_.changes, tile_.risks[0], samples, tile_.random);
}

}  // namespace hdfilter::internal
