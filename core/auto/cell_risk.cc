#include "core/auto/cell_risk.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// The model for one kind of guide. Its `even` terms are times the squared error of the level, and
// those by own are also times the share of a window that is one pixel's.
struct Constants {
  Misweight by_spread;
  Misweight by_change;
  std::array<float, 3> spread_by_own;
  std::array<float, 3> change_by_own;
  // Before a patch is filtered, its pixels are taken to have the first of these densities, and its
  // rare colours the second.
  double usual_density;
  double rare_density;
};

// The term in r / d^2 is for a grey guide, whose landmarks are far apart. It falls with the square
// of the dimensions, up to three.
constexpr Constants kOwnGuide = {.by_spread = {{0.01F, 0.04F, 0}, {3e-4F, 1.4e-3F, 7e-4F}},
                                 .by_change = {{0.6F, 0, 0}, {0.01F, 0, 0}},
                                 .spread_by_own = {0, 0, 1.2F},
                                 .change_by_own = {},
                                 .usual_density = 0.4,
                                 .rare_density = 0.07};
constexpr Constants kOtherGuide = {.by_spread = {{0.012F, 0, 0}, {1e-3F, 2e-4F, 1e-6F}},
                                   .by_change = {{0.05F, 0, 0}, {6e-3F, 5e-4F, 0}},
                                   .spread_by_own = {0, 2.8F, 0},
                                   .change_by_own = {0, 30, 0},
                                   .usual_density = 0.15,
                                   .rare_density = 0.08};

// A pixel of a weighted block may have no giver near it, or none like it, so it gets the guards of
// both.
constexpr Constants kWeighted = {.by_spread = {{0.012F, 0.01F, 0}, {1e-3F, 1.4e-3F, 7e-4F}},
                                 .by_change = {{0.05F, 0, 0}, {0.005F, 0, 0}},
                                 .spread_by_own = {0, 6, 1.2F},
                                 .change_by_own = {},
                                 .usual_density = 0.3,
                                 .rare_density = 0.07};

const Constants& ConstantsOf(const Tile& tile) {
  if (tile.spec().weighted) return kWeighted;
  return tile.job.scene.guide_holds_input() ? kOwnGuide : kOtherGuide;
}

// A pixel's spread is the variance plus its own squared deviation, and so twice that on average.
constexpr double kSpreadOverVariance = 2;
// A filter seldom changes pixels by more than this share of the limit.
constexpr double kMostChangeShare = 0.1;
// A flat part may hold a rare colour, and there an error shows most. So if the input is its own
// guide, its variance counts this share of the limit more, up to so many tolerances.
constexpr double kSpreadShare = 0.1;
constexpr double kMostAddedSpread = 400;

// The shares of the tolerance for the level and for the landmarks.
constexpr double kLevelShare = 0.8;
constexpr double kLandmarkShare = 0.25;
// A pixel with more is always repaired.
constexpr double kLargestResidual = 0.4;

double At(const Misweight& by, double density, double residual) {
  const auto term = [&](int i) { return by.even[i] + residual * by.by_residual[i]; };
  return term(0) + (term(1) + term(2) / density) / density;
}

}  // namespace

bool Ripples(const Spec& spec) { return spec.self_guided && spec.value_planes <= kFewChannels; }

CellRisks::CellRisks(Tile& tile, const Box& part, const Movement& movement, double caution)
    : tile_(tile),
      contrast_(tile.survey.Around(part)),
      movement_(movement),
      tolerance_(tile.target.Tolerance(movement, Ripples(tile.spec()))),
      caution_(caution) {}

CellRisk CellRisks::ModelFor(double error) const {
  const Constants& constants = ConstantsOf(tile_);
  const Block::Giving& giving = tile_.block.givers().giving;
  double own = giving.mean_square / (giving.mean * giving.mean);
  for (const AxisWindow& axis : tile_.spec().window) own /= axis.GiversTotal();
  const float limit = tile_.survey.limit();
  const double added =
      limit < kMaxRisk ? std::min(kSpreadShare * limit, kMostAddedSpread * tolerance_) : 0;
  CellRisk model = {.mean = contrast_.mean,
                    .mean_gives = contrast_.mean_gives,
                    .variance = static_cast<float>(contrast_.variance + added),
                    .limit = limit,
                    .by_spread = constants.by_spread,
                    .by_change = constants.by_change,
                    .has_changes = !tile_.block.weighted(),
                    .worst = static_cast<float>(tile_.target.WorstRisk(tolerance_) * caution_)};
  for (size_t i = 0; i < constants.spread_by_own.size(); ++i) {
    const auto scale = [&](float& term, float by_own) {
      term = static_cast<float>((term + own * by_own) * error * error);
    };
    scale(model.by_spread.even[i], constants.spread_by_own[i]);
    scale(model.by_change.even[i], constants.change_by_own[i]);
  }
  const auto dims = static_cast<float>(std::min<int64_t>(tile_.block.dims(), 3));
  model.by_spread.by_residual[2] /= dims * dims;
  return model;
}

double CellRisks::Risk(const CellRisk& model, double density, double residual) const {
  const double spread = std::min<double>(
      model.variance + (kSpreadOverVariance - 1) * contrast_.variance, model.limit);
  const double change =
      model.has_changes
          ? std::min({movement_.mean, 1.0 * contrast_.variance, kMostChangeShare * model.limit})
          : spread;
  return spread * At(model.by_spread, density, residual) +
         change * At(model.by_change, density, residual);
}

bool CellRisks::Allows(const Fineness& fineness) const {
  return Risk(Model(fineness), ConstantsOf(tile_).usual_density, 0) <=
         kLevelShare * tolerance_ * caution_;
}

LandmarkGoal CellRisks::Goal() const {
  const Constants& constants = ConstantsOf(tile_);
  const CellRisk model = ModelFor(0);
  const double rare = Risk(model, constants.rare_density, 1) + kMinRisk;
  const double usual = Risk(model, constants.usual_density, 1) + kMinRisk;
  return {.threshold = static_cast<float>(std::min(model.worst / rare, kLargestResidual)),
          .mean_residual = kLandmarkShare * tolerance_ * caution_ / usual};
}

}  // namespace hdfilter::internal
