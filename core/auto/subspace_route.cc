#include "core/auto/subspace_route.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "core/auto/cost_model.h"
#include "core/kernels/risk.h"

namespace hdfilter::internal {
namespace {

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

}  // namespace

double LeastSubspacePrice(const Spec& spec, const Vec3& size) {
  return SubspacePrice(spec, size, kFewComponents);
}

double SubspaceRoute::Price(const Tile& tile) const {
  return LeastSubspacePrice(tile.job.scene.spec(), Size(tile.box()));
}

std::optional<Outcome> SubspaceRoute::Run(Tile& tile, const Attempt& attempt) {
  double allowed = 0;
  if (attempt.failures == 0) {
    tile.RunPilot();
    subspace_.Learn(tile.block, tile.Draw(kSubspacePixels));
    Foresee(tile);
    tile.clock->Lap("pca");
    allowed = kPilotShare * tile.tolerance;
  } else {
    allowed = errors_[components_] / (2 * attempt.excess);
  }
  const int64_t fewest = attempt.failures == 0 ? 1 : components_ + 1;
  const auto enough = std::find_if(errors_.begin() + fewest, errors_.end(),
                                   [&](double error) { return error <= allowed; });
  if (enough == errors_.end()) return std::nullopt;
  components_ = enough - errors_.begin();
  const double price = SubspacePrice(tile.job.scene.spec(), Size(tile.box()), components_);
  Begin(tile, attempt, components_ + 1);
  TakeNorms(tile, subspace_.mean());
  if (price + tile.RepairsPrice(imprecise_) > attempt.rival_price) return std::nullopt;
  tile.job.monitor.Spend(price);

  Project(tile);
  AddAllPairs(tile, {.features = AsRows(projected_),
                     .dims = components_,
                     .values = AsRows(projected_),
                     .channels = components_ + 1});
  Expand(tile);
  tile.clock->Lap("filter");
  for (const int64_t pixel : imprecise_) tile.risks[0][pixel] = kMaxRisk;
  tile.ListRisky(static_cast<float>(tile.target.WorstRisk(tile.tolerance)), risky_);
  if (tile.RepairsPrice(risky_) > attempt.rival_price) return std::nullopt;
  tile.Repair(risky_);
  return Outcome{.work = price, .tally = {.direct_pixels = tile.valid}};
}

void SubspaceRoute::Foresee(const Tile& tile) {
  const Planes& basis = subspace_.basis();
  const int64_t channels = tile.block.channels();
  const int64_t length = RoundUp(channels, kLanes);
  residuals_.assign(basis.count() + 1, 0);
  errors_.assign(basis.count() + 1, 0);
  std::vector<float> own(length);
  std::vector<float> given(length);
  const auto pixels = static_cast<double>(tile.pilot.size());
  for (const Tile::PilotPixel& pixel : tile.pilot) {
    // The error is the residual of what the neighbours give.
    const int64_t at = tile.block.layout.Offset(pixel.position);
    for (int64_t c = 0; c < channels; ++c) {
      own[c] = tile.block.values[c][at] - subspace_.mean()[c];
      given[c] = static_cast<float>(pixel.changes[c] + own[c] * (1 - 1 / pixel.weight));
    }
    for (int64_t k = 0; k < basis.count(); ++k) {
      for (float* left : {own.data(), given.data()}) {
        Blend(left, 1, basis[k], -Dot(left, basis[k], length), length, left);
      }
      residuals_[k + 1] += Dot(own.data(), own.data(), length) / pixels;
      errors_[k + 1] += tile.Square([&](int64_t c) { return given[c]; }) / pixels;
    }
  }
}

void SubspaceRoute::Project(const Tile& tile) {
  const Block& block = tile.block;
  const int64_t length = RoundUp(block.channels(), kLanes);
  const int64_t width = RoundUp(block.layout.box[kX].size(), kLanes);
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

  const auto weights = tile.contrast.channel_weights();
  const float unit =
      std::reduce(weights.begin(), weights.end()) / static_cast<float>(weights.size());
  const auto usual = static_cast<float>(
      std::min(errors_[components_] / (unit * residuals_[components_] + kMinRisk), 1.0));
  const auto unusual = static_cast<float>(kUnusualResidual * residuals_[components_]);
  ForEachSourceRow(tile, block.layout.box, [&](int64_t from, int64_t to) {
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

void SubspaceRoute::Expand(Tile& tile) {
  const Block& block = tile.block;
  const Planes& basis = subspace_.basis();
  const int64_t length = RoundUp(block.channels(), kLanes);
  scaled_basis_.Resize(components_, length);
  for (int64_t k = 0; k < components_; ++k) {
    Blend(basis[k], 1 / kFeatureScale, basis[k], 0, length, scaled_basis_[k]);
  }
  Planes& changes = tile.changes->planes;
  tile.risks.Fill(0);
  ForEachRow(tile.box(), [&](const Vec3& start) {
    tile.job.monitor.Poll();
    const int64_t offset = tile.layout().Offset(start);
    const Rows<float> sums = Divide(tile, start);
    const Rows<float> out = {changes[0] + offset, changes.stride()};
    Multiply({.rows = block.channels(),
              .depth = components_,
              .columns = tile.layout().row_stride,
              .left = {scaled_basis_[0], 1},
              .right = {sums[1], sums.stride},
              .out = out,
              .left_step = scaled_basis_.stride()});
    WriteChanges(tile, start, out, sums[0], subspace_.mean());
    const float* own = projected_[components_] + layout_.Offset(start);
    const float* given = sums[components_ + 1];
    const int64_t first = block.layout.Offset(start);
    for (int64_t x = 0; x < tile.box()[kX].size(); ++x) {
      const float risk = (own[x] + given[x]) / 2 + kMinRisk;
      tile.risks[0][offset + x] = block.IsHole(first + x) ? 0 : risk;
    }
  });
}

}  // namespace hdfilter::internal
