#include "core/auto/pair_route.h"

#include <numbers>

#include "core/auto/pair_sums.h"

namespace hdfilter::internal {
namespace {

// The features, also packed, the values and their sums, the totals and the norms.
int64_t CountPlanes(const Spec& spec) {
  return spec.guide_planes * 3 / 2 + 2 * spec.value_planes + 3;
}

double PartPrice(const Spec& spec, const Vec3& size) {
  return PairsPrice(spec, size, spec.guide_planes, spec.value_planes);
}

class PairRoute : public PairSums {
 public:
  explicit PairRoute(Tile& tile) : PairSums(tile) {}

  double Price(const Part& part) override {
    return IsHopeless(part) ? kDeclined : PartPrice(tile_.spec(), Size(part.box()));
  }

  std::optional<Outcome> Run(Part& part, double rival_price) override {
    const Block& block = tile_.block;
    Start(part, block.channels());
    const std::vector<Vec3> drawn = tile_.Draw(part, kLanes);
    const std::vector<float> centre = MeansOf(block, block.guide, drawn);
    const bool packs = rough_ && CanPackFeatures();
    Planes& features = packs ? packed_ : features_;
    features.Resize(packs ? DivideUp(block.dims(), 2) : block.dims(), layout_.length());
    TakeNorms(part, centre, packs ? &packed_ : nullptr);
    const double price = Price(part);
    if (price + tile_.pixel_price * std::ssize(imprecise_) > rival_price) return std::nullopt;
    tile_.job.monitor.Spend(price);

    const std::vector<float> means = MeansOf(block, block.values, drawn);
    values_.Resize(block.channels(), layout_.length());
    const int64_t width = sources_[kX].size();
    ForEachSourceRow([&](int64_t from, int64_t to) {
      CentreRows(block.values, from, means, 1, width, {values_[0] + to, values_.stride()});
      if (packs) return;
      CentreRows(block.guide, from, centre, std::numbers::sqrt2_v<float>, width,
                 {features_[0] + to, features_.stride()});
    });
    AddAllPairs(part.box(), {.features = AsRows(features),
                             .dims = features.count(),
                             .values = AsRows(values_),
                             .channels = block.channels(),
                             .packed = packs});
    ForEachRow(part.box(), [&](const Vec3& start) {
      const Rows<float> sums = Divide(part, start);
      WriteChanges(part, start, {sums[1], sums.stride}, sums[0], means);
    });
    RateWeights(part);
    tile_.clock->Lap("filter");
    RepairImprecise(part);
    return Outcome{.work = price};
  }

 private:
  Planes features_;
  // These are kept apart, as their bits are no finite floats.
  Planes packed_;
  Planes values_;
};

std::optional<Offer> MakeOffer(const Spec& spec, const Options& options) {
  if (spec.summed_planes() <= kMostListedPlanes) return std::nullopt;
  return OfferPairs(spec, options, CountPlanes(spec),
                    [&](const Vec3& size) { return PartPrice(spec, size); });
}

double Bytes(const Spec& spec, const Vec3& /*tile*/, const Vec3& part) {
  return PairBytes(spec, part, CountPlanes(spec));
}

}  // namespace

constexpr RouteKind kPairRoute = {"pairs", MakeOffer, Bytes, MakeRoute<PairRoute>};

}  // namespace hdfilter::internal
