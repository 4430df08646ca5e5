#include "core/auto/pair_route.h"

#include <numbers>

#include "core/auto/cost_model.h"
#include "core/auto/risk_model.h"

namespace hdfilter::internal {

double PairRoute::Price(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  return PairsPrice(spec, Size(tile.box()), spec.guide_planes, spec.value_planes);
}

std::optional<Outcome> PairRoute::Run(Tile& tile, const Attempt& attempt) {
  // A failure with rough weights leaves precise ones to try.
  if (attempt.failures > 0 && !rough_) return std::nullopt;
  const Block& block = tile.block;
  tile.Survey();
  Begin(tile, attempt, block.channels());
  const std::vector<float> centre = MeansOf(block.guide, tile.Draw(kLanes));
  const bool packs = rough_ && CanPackFeatures();
  Planes& features = packs ? packed_ : features_;
  features.Resize(packs ? DivideUp(block.dims(), 2) : block.dims(), layout_.length());
  TakeNorms(tile, centre, packs ? &packed_ : nullptr);
  const double price = Price(tile);
  if (price + tile.RepairsPrice(imprecise_) > attempt.rival_price) return std::nullopt;
  tile.job.monitor.Spend(price);

  const std::span<const float> means = tile.contrast.mean();
  values_.Resize(block.channels(), layout_.length());
  const int64_t width = block.layout.box[kX].size();
  ForEachSourceRow(tile, block.layout.box, [&](int64_t from, int64_t to) {
    CentreRows(block.values, from, means, 1, width, {values_[0] + to, values_.stride()});
    if (packs) return;
    CentreRows(block.guide, from, centre, std::numbers::sqrt2_v<float>, width,
               {features_[0] + to, features_.stride()});
  });
  AddAllPairs(tile, {.features = AsRows(features),
                     .dims = features.count(),
                     .values = AsRows(values_),
                     .channels = block.channels(),
                     .packed = packs});
  ForEachRow(tile.box(), [&](const Vec3& start) {
    const Rows<float> sums = Divide(tile, start);
    WriteChanges(tile, start, {sums[1], sums.stride}, sums[0], means);
  });
  SetRoughRisks(tile);
  tile.clock->Lap("filter");
  tile.Repair(imprecise_);
  return Outcome{.work = price, .tally = {.direct_pixels = tile.valid}};
}

}  // namespace hdfilter::internal
