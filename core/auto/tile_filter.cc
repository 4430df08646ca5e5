#include "core/auto/tile_filter.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/auto/exact_route.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// In tolerances: the error that passes the check. The rest is a margin for the check's own noise.
constexpr double kAccepted = 0.65;
// An estimate from n samples may be low by this over sqrt(n). If that could fail the tile, another
// look takes as many again, and at least these.
constexpr double kDoubt = 2.5;
constexpr int64_t kSecondLookSamples = 24;
constexpr int kMostLooks = 3;

// A part that is done again aims this many times below what would just pass.
constexpr double kRetryMargin = 2;
// A part's riskiest pixels are repaired if that takes at most this many times its work so far.
constexpr double kMostRepairWork = 2;

// The check takes this share of the routes' work, and at least these samples in a tile.
constexpr double kCheckShare = 0.02;
constexpr double kTileSamples = 8;
// For the report's sake the whole image takes these samples, or down to the fewest if they would
// take more than this share.
constexpr double kImageSamples = 300;
constexpr double kFewestImageSamples = 150;
constexpr double kMostCheckShare = 0.1;
// In a volume, and where tolerances differ much, the error sits in a smaller share of the pixels.
// It takes more samples, and may always take this work, which is about a millisecond.
constexpr double kUnevenSamples = 1000;
constexpr double kUnevenWork = 1e8;

// An input has outliers if a channel spans so many peaks.
constexpr double kOutlierPeaks = 4;

// `excess` is the part's error over the one that would have passed.
void LowerCaution(Part& part, double excess) {
  part.caution = std::isfinite(excess) ? part.caution / (kRetryMargin * std::max(excess, 1.0)) : 0;
}

bool HasOutliers(const Scene& scene) {
  return std::ranges::any_of(scene.input().scan().active, [&](const Channel& channel) {
    return channel.max - channel.min > kOutlierPeaks * scene.peak();
  });
}

}  // namespace

AutoRun::AutoRun(const Job& job, const AutoPlan& plan)
    : job(job),
      plan(plan),
      target(job.scene, job.options.target_psnr_db),
      tiling(job.scene.spec().region, plan.tile),
      streams(!HasOutliers(job.scene)),
      records(tiling.count()) {}

Tally AutoRun::Total() const {
  Tally total;
  for (const TileRecord& record : records) total += record.tally;
  return total;
}

AutoTileFilter::AutoTileFilter(AutoRun& run)
    : run_(run),
      tile_(run.job, run.target),
      check_(run.job.scene, tile_.exact),
      far_(run.job.scene, tile_.exact) {
  for (const auto& [kind, offer] : run.plan.routes) routes_.push_back(kind->make(tile_));
}

Tally AutoTileFilter::Filter(int64_t index, Changes& changes, StageClock& clock) {
  Start(index, changes, clock);
  return Record(index, Refine(0, changes), changes);
}

bool AutoTileFilter::Recheck(int64_t index, int64_t samples, Changes& changes) {
  StageClock unused;
  Start(index, changes, unused);
  const SampledError first = Refine(0, changes);
  Finding finding;
  Look(changes, samples, finding);
  const bool refines = !(finding.mean <= 1) && !run_.streams;
  if (refines) Blame(finding, changes);
  Record(index, refines ? Refine(samples, changes) : Pool(first, finding.error), changes);
  return refines;
}

void AutoTileFilter::Start(int64_t index, Changes& changes, StageClock& clock) {
  tile_.Load(index, changes.layout.box, run_.plan.unfolds, clock);
  for (const auto& route : routes_) route->Begin();
  const Tiling parts(tile_.box, Balance(tile_.box, run_.plan.part));
  pieces_.assign(parts.count(), {});
  strata_.assign(parts.count(), {});
  risks_.Resize(parts.count(), Layout::Padded(parts[0]).length());
  for (size_t i = 0; i < pieces_.size(); ++i) {
    pieces_[i] = {.box = parts[i],
                  .part = {.risks = risks_[i],
                           .valid = CountValid(tile_.block, parts[i]),
                           .movement = i > 0 ? pieces_[i - 1].part.movement : Movement{}}};
    Settle(i, changes);
  }
}

SampledError AutoTileFilter::Refine(int64_t least_samples, Changes& changes) {
  while (true) {
    Finding finding;
    Look(changes, std::max(least_samples, CountSamples()), finding);
    for (int look = 1; look < kMostLooks; ++look) {
      const int64_t samples = finding.error.samples;
      const double doubt = 1 + kDoubt / std::sqrt(std::max<int64_t>(samples, 1));
      if (finding.mean * doubt <= (look == 1 ? kAccepted : 1) || finding.mean > kAccepted * doubt)
        break;
      Look(changes, std::max(samples, kSecondLookSamples), finding);
    }
    if (finding.mean <= kAccepted) return finding.error;
    Blame(finding, changes);
  }
}

Tally AutoTileFilter::Record(int64_t index, const SampledError& error, Changes& changes) {
  Tally tally = {.error = error};
  for (const Piece& piece : pieces_) {
    const int64_t valid = piece.part.valid;
    if (valid == 0) continue;
    tally.valid_pixels += valid;
    tally.direct_pixels += piece.outcome.landmark_sets > 0 ? piece.repaired : valid;
    tally.approximated_tiles += piece.outcome.landmark_sets;
    tally.landmarks += piece.outcome.landmarks;
    tally.routes[piece.route] += valid - piece.repaired;
    tally.routes[kExactRoute.name] += piece.repaired;
  }
  CloseFilling(tile_.block, changes, tally);
  run_.records[index] = {tally, SumRisks().plain};
  return tally;
}

void AutoTileFilter::Settle(size_t i, Changes& changes) {
  Piece& piece = pieces_[i];
  Part& part = piece.part;
  part.changes = pieces_.size() > 1 ? &part_changes_ : &changes;
  part.changes->Reset(piece.box, changes.planes.count());
  if (part.valid == 0) part.changes->planes.Fill(0);
  while (part.valid > 0) {
    RunCheapest(piece);
    far_.Refilter(tile_.block, tile_.frame, *part.changes, part.risks);
    piece.repaired = 0;
    strata_[i] = {};
    if (piece.outcome.exact && routes_.size() == 1) break;
    part.movement = tile_.FindMovement(part);
    part.tried = true;
    if (piece.outcome.exact) break;

    piece.tolerance = tile_.target.Tolerance(part.movement, piece.outcome.ripples);
    const auto worst = static_cast<float>(tile_.target.WorstRisk(piece.tolerance));
    const Census census = TakeCensus(part.risks, part.layout().length(), worst);
    const double excess = census.sum_below / (piece.tolerance * part.valid);
    tile_.clock->Lap("check");
    if (excess <= 1 && census.above * tile_.pixel_price <= kMostRepairWork * piece.outcome.work) {
      if (census.above > 0) piece.repaired = tile_.Repair(part, worst);
      strata_[i] = {part.layout(), part.risks, census};
      break;
    }
    // A route that took the tolerance for far wider than it is now knows better.
    if (piece.outcome.guessed_tolerance < kRetryMargin * piece.tolerance) {
      LowerCaution(part, excess);
    }
  }
  if (part.changes != &changes) changes.Paste(*part.changes);
}

void AutoTileFilter::RunCheapest(Piece& piece) {
  // A route is asked for its price, which can take work, only once it may be the cheapest.
  struct Bid {
    double price;
    bool asked;
    bool dependable;
    size_t route;
  };
  const auto pixels = static_cast<double>(Volume(Size(piece.box)));
  std::vector<Bid> bids;
  bids.reserve(routes_.size());
  for (size_t i = 0; i < routes_.size(); ++i) {
    const bool exact = i + 1 == routes_.size();
    const Offer& offer = run_.plan.routes[i].offer;
    bids.push_back({exact ? routes_[i]->Price(piece.part) : pixels * offer.least_price, exact,
                    offer.dependable, i});
  }
  while (true) {
    std::ranges::sort(bids, {}, [](const Bid& bid) { return std::pair(bid.price, bid.route); });
    Route& route = *routes_[bids[0].route];
    if (!std::exchange(bids[0].asked, true)) {
      bids[0].price = route.Price(piece.part);
      continue;
    }
    // The rival's least price could make a route give up too soon.
    if (bids.size() > 1 && bids[1].dependable && !std::exchange(bids[1].asked, true)) {
      bids[1].price = routes_[bids[1].route]->Price(piece.part);
      continue;
    }
    const auto rival = std::ranges::find(bids.begin() + 1, bids.end(), true, &Bid::asked);
    if (const auto outcome =
            route.Run(piece.part, rival != bids.end() ? rival->price : kDeclined)) {
      piece.outcome = *outcome;
      piece.route = run_.plan.routes[bids[0].route].kind->name;
      return;
    }
    bids.erase(bids.begin());
  }
}

int64_t AutoTileFilter::CountSamples() const {
  double work = 0;
  for (const Piece& piece : pieces_) work += piece.outcome.exact ? 0 : piece.outcome.work;
  const double affordable = work / tile_.pixel_price;
  const Vec3 image = Size(tile_.spec().region);
  const double share = 1.0 * Volume(Size(tile_.box)) / Volume(image);
  const bool even = image[kZ] == 1 && tile_.target.IsEven();
  const double for_report = std::clamp(
      std::max(kMostCheckShare * affordable, even ? 0 : share * kUnevenWork / tile_.pixel_price),
      share * kFewestImageSamples, share * (even ? kImageSamples : kUnevenSamples));
  return static_cast<int64_t>(std::max({for_report, kCheckShare * affordable, kTileSamples}));
}

AutoTileFilter::RiskSums AutoTileFilter::SumRisks() const {
  RiskSums sums;
  for (size_t i = 0; i < pieces_.size(); ++i) {
    const Census& census = strata_[i].census;
    if (census.below == 0) continue;
    sums.pixels += static_cast<double>(pieces_[i].part.valid);
    sums.plain += census.sum_below;
    sums.relative += census.sum_below / pieces_[i].tolerance;
  }
  return sums;
}

void AutoTileFilter::Look(const Changes& changes, int64_t samples, Finding& finding) {
  const auto [pixels, risk, relative_risk] = SumRisks();
  if (pixels == 0) return;
  // Half of the samples go where the error counts for the tolerances, and half where it counts for
  // the report.
  for (size_t i = 0; i < pieces_.size(); ++i) {
    strata_[i].emphasis = 1 / pieces_[i].tolerance + relative_risk / risk;
  }
  tile_.job.monitor.Spend(tile_.pixel_price * static_cast<double>(samples));
  finding.error =
      Pool(finding.error, check_.Measure(tile_.block, changes, strata_, samples, tile_.random));
  const double share = 1.0 * samples / finding.error.samples;
  finding.by_piece.resize(pieces_.size());
  finding.mean = 0;
  for (size_t i = 0; i < pieces_.size(); ++i) {
    double& found = finding.by_piece[i];
    found += share * (strata_[i].squared / pieces_[i].tolerance - found);
    finding.mean += found / pixels;
  }
  tile_.clock->Lap("check");
}

void AutoTileFilter::Blame(const Finding& finding, Changes& changes) {
  // A part has few samples, so its risks count too, scaled to what the whole tile has shown.
  const double scale =
      std::reduce(finding.by_piece.begin(), finding.by_piece.end()) / SumRisks().relative;
  for (size_t i = 0; i < pieces_.size(); ++i) {
    if (strata_[i].census.below == 0) continue;
    Part& part = pieces_[i].part;
    const double excess =
        std::max(scale * strata_[i].census.sum_below / pieces_[i].tolerance, finding.by_piece[i]) /
        (kAccepted * part.valid);
    if (excess * kRetryMargin <= 1) continue;
    LowerCaution(part, excess);
    Settle(i, changes);
  }
}

}  // namespace hdfilter::internal
