#include "core/auto/subspace_route.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "core/auto/pair_sums.h"
#include "core/auto/subspace.h"

namespace hdfilter::internal {
namespace {

// Fewer bands are hardly more than the components that they would need.
constexpr int64_t kFewestBands = 10;
// For each band and component of a pixel, and for learning the components of one band.
constexpr double kProjectionPrice = 3.8;
constexpr double kLearningPrice = 2.9e5;

// The pilot is the exact filter at so many pixels, which tell a mean squared error to within a
// factor of two.
constexpr int64_t kPilotPixels = 24;
// The route is tried where this many components would pay.
constexpr int64_t kFewComponents = 6;
// The pilot's error may be this share of the tolerance. The check accepts about twice that, which
// leaves room for the rare pixels that a pilot misses.
constexpr double kPilotShare = 0.3;
// Beyond this many times the mean, a squared residual is no noise but something that the components
// lack. Neighbours may share it, and then this share of it becomes an error.
constexpr double kUnusualResidual = 4;
constexpr float kSharedResidual = 0.3F;
// In the block's units. A neighbour that differs by more has too little weight to do more harm.
constexpr float kMostHarm = 1;

// The dot product of two such features is twice that of the components, as PairPlanes needs it.
constexpr float kFeatureScale = std::numbers::sqrt2_v<float>;

int64_t CountPlanes(const Spec& spec) {
  return 2 * std::min(spec.value_planes, kMostComponents) + 4;
}

// Without repairs.
double PartPrice(const Spec& spec, const Vec3& size, int64_t components) {
  const double pixels = UnfoldedPixels(spec, size) + PaddedPixels(size);
  return PairsPrice(spec, size, components, components + 1) +
         spec.value_planes *
             (pixels * (kProjectionPrice * components + kPairSamplePrice) + kLearningPrice);
}

class SubspaceRoute : public PairSums {
 public:
  explicit SubspaceRoute(Tile& tile) : PairSums(tile) {}

  double Price(const Part& part) override {
    return IsHopeless(part) ? kDeclined : PartPrice(tile_.spec(), Size(part.box()), kFewComponents);
  }
  std::optional<Outcome> Run(Part& part, double rival_price) override;

 private:
  // Sets residuals_ and errors_ from a pilot, and returns the mean square of its changes.
  double Foresee(const Part& part);
  // Writes the components of the sources, and after them the harm that each residual may do.
  void Project();
  // Writes the part's changes and risks.
  void Expand(Part& part);

  Subspace subspace_;
  // By the number of components: the pilot's mean squared residual, in the block's units, and its
  // mean squared error.
  std::vector<double> residuals_;
  std::vector<double> errors_;
  int64_t components_ = 0;
  Planes scaled_basis_;
  Planes projected_;
};

std::optional<Outcome> SubspaceRoute::Run(Part& part, double rival_price) {
  subspace_.Learn(tile_.block, tile_.Draw(part, kSubspacePixels));
  const double allowed =
      kPilotShare * part.caution * tile_.target.Tolerance({.mean = Foresee(part)}, false);
  tile_.clock->Lap("pca");
  const auto enough = std::find_if(errors_.begin() + 1, errors_.end(),
                                   [&](double error) { return error <= allowed; });
  if (enough == errors_.end()) return std::nullopt;
  components_ = enough - errors_.begin();
  const double price = PartPrice(tile_.spec(), Size(part.box()), components_);
  Start(part, components_ + 1);
  TakeNorms(part, subspace_.mean());
  if (price + tile_.pixel_price * std::ssize(imprecise_) > rival_price) return std::nullopt;
  tile_.job.monitor.Spend(price);
  Project();
  AddAllPairs(part.box(), {.features = AsRows(projected_),
                           .dims = components_,
                           .values = AsRows(projected_),
                           .channels = components_ + 1});
  Expand(part);
  tile_.clock->Lap("filter");
  RepairImprecise(part);
  return Outcome{.work = price};
}

double SubspaceRoute::Foresee(const Part& part) {
  const Block& block = tile_.block;
  const std::vector<Vec3> pilot = tile_.Draw(part, kPilotPixels);
  tile_.job.monitor.Spend(kPilotPixels * tile_.pixel_price);
  const Rows<const double> exact = tile_.exact.FilterPixels(block, pilot);
  const Planes& basis = subspace_.basis();
  const int64_t length = RoundUp(block.channels(), kLanes);
  residuals_.assign(basis.count() + 1, 0);
  errors_.assign(basis.count() + 1, 0);
  std::vector<float> own(length);
  std::vector<float> given(length);
  double moved = 0;
  for (int64_t i = 0; i < kPilotPixels; ++i) {
    const double* changes = exact[i] + 1;
    moved += tile_.Square([&](int64_t c) { return changes[c]; }) / kPilotPixels;
    // The error is the residual of what the neighbours give.
    const int64_t at = block.layout.Offset(pilot[i]);
    for (int64_t c = 0; c < block.channels(); ++c) {
      own[c] = block.values[c][at] - subspace_.mean()[c];
      given[c] = static_cast<float>(changes[c] + own[c] * (1 - 1 / exact[i][0]));
    }
    for (int64_t k = 0; k < basis.count(); ++k) {
      for (float* left : {own.data(), given.data()}) {
        Blend(left, 1, basis[k], -Dot(left, basis[k], length), length, left);
      }
      residuals_[k + 1] += Dot(own.data(), own.data(), length) / kPilotPixels;
      errors_[k + 1] += tile_.Square([&](int64_t c) { return given[c]; }) / kPilotPixels;
    }
  }
  return std::isfinite(moved) ? moved : 0;
}

void SubspaceRoute::Project() {
  const Block& block = tile_.block;
  const int64_t length = RoundUp(block.channels(), kLanes);
  const int64_t width = RoundUp(sources_[kX].size(), kLanes);
  const Planes& basis = subspace_.basis();
  std::vector<float> mean = subspace_.mean();
  mean.resize(length);
  projected_.Resize(components_ + 1, layout_.length());
  std::vector<const float*> planes;
  std::vector<float> centre;
  for (int64_t k = 0; k < components_; ++k) {
    planes.push_back(projected_[k]);
    centre.push_back(Dot(basis[k], mean.data(), length));
  }
  // Holes have their first plane elsewhere.
  std::vector<int64_t> bands;
  bands.reserve(block.values.size());
  for (const float* plane : block.values) bands.push_back(plane - block.values[0]);

  const auto weights = tile_.survey.channel_weights();
  const float unit =
      std::reduce(weights.begin(), weights.end()) / static_cast<float>(weights.size());
  const auto usual = static_cast<float>(
      std::min(errors_[components_] / (unit * residuals_[components_] + kMinRisk), 1.0));
  const auto unusual = static_cast<float>(kUnusualResidual * residuals_[components_]);
  ForEachSourceRow([&](int64_t from, int64_t to) {
    const Rows<float> out = {projected_[0] + to, projected_.stride()};
    Multiply({.rows = components_,
              .depth = block.channels(),
              .columns = width,
              .left = AsRows(basis),
              .right = {block.values[0] + from},
              .out = out,
              .right_rows = bands.data()});
    float* harm = out[components_];
    FindNorms(planes, to, centre, width, harm);
    CentreRows(planes, to, centre, kFeatureScale, width, out);
    const float* norms = norms_[0] + to;
    for (int64_t x = 0; x < width; ++x) {
      const float residual = std::abs(harm[x] - norms[x]);
      const float most = usual * residual + kSharedResidual * std::max(residual - unusual, 0.0F);
      harm[x] = unit * (most < kMostHarm ? most : kMostHarm);
    }
  });
}

void SubspaceRoute::Expand(Part& part) {
  const Block& block = tile_.block;
  const Planes& basis = subspace_.basis();
  const int64_t length = RoundUp(block.channels(), kLanes);
  scaled_basis_.Resize(components_, length);
  for (int64_t k = 0; k < components_; ++k) {
    Blend(basis[k], 1 / kFeatureScale, basis[k], 0, length, scaled_basis_[k]);
  }
  Planes& changes = part.changes->planes;
  std::fill_n(part.risks, part.layout().length(), 0.0F);
  ForEachRow(part.box(), [&](const Vec3& start) {
    tile_.job.monitor.Poll();
    const int64_t offset = part.layout().Offset(start);
    const Rows<float> sums = Divide(part, start);
    const Rows<float> out = {changes[0] + offset, changes.stride()};
    Multiply({.rows = block.channels(),
              .depth = components_,
              .columns = part.layout().row_stride,
              .left = {scaled_basis_[0], 1},
              .right = {sums[1], sums.stride},
              .out = out,
              .left_step = scaled_basis_.stride()});
    WriteChanges(part, start, out, sums[0], subspace_.mean());
    const float* own = projected_[components_] + layout_.Offset(start);
    const float* given = sums[components_ + 1];
    const int64_t first = block.layout.Offset(start);
    for (int64_t x = 0; x < part.box()[kX].size(); ++x) {
      const float risk = (own[x] + given[x]) / 2 + kMinRisk;
      part.risks[offset + x] = block.IsHole(first + x) ? 0 : risk;
    }
  });
}

std::optional<Offer> MakeOffer(const Spec& spec, const Options& options) {
  if (!spec.self_guided || spec.value_planes < kFewestBands) return std::nullopt;
  std::optional<Offer> offer = OfferPairs(spec, options, CountPlanes(spec), [&](const Vec3& size) {
    return PartPrice(spec, size, kFewComponents);
  });
  if (offer) offer->dependable = false;
  return offer;
}

double Bytes(const Spec& spec, const Vec3& /*tile*/, const Vec3& part) {
  return PairBytes(spec, part, CountPlanes(spec)) + SubspaceBytes(spec.value_planes);
}

}  // namespace

constexpr RouteKind kSubspaceRoute = {"subspace", MakeOffer, Bytes, MakeRoute<SubspaceRoute>};

}  // namespace hdfilter::internal
