#include "core/auto/risk_model.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// What the candidates' mean residual can underrate that of a pixel's neighbours by.
constexpr float kUnseenResidual = 1e-3F;
// The own weight at a sigma_space of 10. In wider windows even a low density is the sum of many
// pixels, whose errors cancel better, so the residuals' guards fall with the window's width.
constexpr float kFullyGuardedWeight = 1.6e-3F;
// The rounding of float32 acts like a grid with this squared error.
constexpr double kRoundingGrid = 1e-8;
// A pixel's spread is the variance plus its own squared deviation, and so twice the variance on
// average. Its change adds about half as much again.
constexpr double kSpreadOverVariance = 2;
constexpr double kContrastOverSpread = 1.5;
// A flat tile is treated as if it had this spread. It may hold a rare colour, and there an error
// shows most.
constexpr double kLeastSpread = 5e-3;

}  // namespace

LowRankRisks::LowRankRisks(const Tile& tile, const RiskConstants& constants)
    : contrast_(tile.contrast), constants_(constants), mean_gives_(tile.block.giving.mean) {
  unevenness_ = tile.block.giving.mean_square / (mean_gives_ * mean_gives_);
  for (const AxisWindow& axis : tile.job.scene.spec().window) {
    own_weight_ /= static_cast<float>(axis.total());
  }
}

double LowRankRisks::TypicalContrast() const {
  const double spread = kSpreadOverVariance * contrast_.variance() + kLeastSpread;
  return kContrastOverSpread * spread * contrast_.limit() / (spread + contrast_.limit());
}

ResidualRisk LowRankRisks::ByResidual(float mean_residual, float mean_kernel) const {
  return Model(mean_residual, {}).misweight.At(std::max(mean_kernel, own_weight_));
}

double LowRankRisks::GridRisk(const Grid& grid) const {
  return TypicalContrast() * Model(0, {.error = grid.error}).misweight.At(1).constant;
}

RiskModel LowRankRisks::Model(double mean_residual, const Grid& grid) const {
  const auto squared_grid = static_cast<float>(grid.error * grid.error + kRoundingGrid);
  const float noise =
      constants_.grid_guard * squared_grid + (grid.dithered ? constants_.dither : 0);
  const float one_weight = own_weight_ * unevenness_;
  const float guarded = std::min(1.0F, std::sqrt(one_weight / kFullyGuardedWeight));
  const float neighbours = static_cast<float>(mean_residual) + kUnseenResidual;
  return {
      .own_weight = own_weight_,
      .mean_gives = mean_gives_,
      .channel_weights = contrast_.channel_weights(),
      .mean = contrast_.mean(),
      .variance = contrast_.variance(),
      .contrast_limit = contrast_.limit(),
      .by_change = constants_.change,
      .misweight = {.alone = {.square = constants_.own_residual},
                    .over_density = {.constant = constants_.grid * squared_grid,
                                     .linear = constants_.both_residuals * neighbours},
                    .over_squared_density = {.constant = noise * one_weight,
                                             .linear = guarded * constants_.both_guard * neighbours,
                                             .square = guarded * constants_.own_guard}}};
}

float RoughRisk(const Tile& tile, int64_t offset, const RiskConstants& constants) {
  double contrast = 0;
  for (int64_t c = 0; c < tile.block.channels(); ++c) {
    contrast += tile.contrast.channel_weights()[c] * std::pow(tile.changes->planes[c][offset], 2);
  }
  contrast += *tile.contrast.Exposure(tile.layout().Position(offset));
  return std::clamp<double>(constants.rough * contrast, kMinRisk, kMaxRisk);
}

void SetRoughRisks(Tile& tile, const RiskConstants& constants) {
  const Planes& changes = tile.changes->planes;
  ForEachRow(tile.box(), [&](const Vec3& start) {
    const int64_t offset = tile.layout().Offset(start);
    RateRoughRow({.changes = {changes[0] + offset, changes.stride()},
                  .channel_weights = tile.contrast.channel_weights(),
                  .exposure = tile.contrast.Exposure(start),
                  .receivers = tile.block.receivers() + tile.block.layout.Offset(start),
                  .width = tile.box()[kX].size()},
                 constants.rough, tile.risks[0] + offset);
  });
}

}  // namespace hdfilter::internal
