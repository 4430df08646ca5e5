#include "core/denoise/recipe.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace hdfilter::internal {
namespace {

// The grain between its frequencies: `at` is in units of those of a `cell`.
double Interpolate(const Grain& grain, const Vec3& cell, const std::array<double, 3>& at) {
  double logarithm = 0;
  for (int64_t corner = 0; corner < 8; ++corner) {
    const Vec3 side = Unravel(corner, {2, 2, 2});
    double weight = 1;
    int64_t index = 0;
    for (const int axis : {kZ, kY, kX}) {
      const double below = std::floor(at[axis]);
      weight *= side[axis] == 1 ? at[axis] - below : 1 - (at[axis] - below);
      index =
          index * cell[axis] + std::min<int64_t>(std::lround(below) + side[axis], cell[axis] - 1);
    }
    if (weight > 0) logarithm += weight * std::log(grain[index]);
  }
  return std::exp(logarithm);
}

// The noise in the patches of a pass, times `factor`. Spaced patches see it through a tent filter.
Pass MakePass(const Grain& grain, const Vec3& cell, const Vec3& patch, int64_t spacing,
              double factor) {
  Pass pass = {patch, spacing};
  for (int64_t i = 0; i < Volume(patch); ++i) {
    const Vec3 frequency = Unravel(i, patch);
    std::array<double, 3> at{};
    double variance = 1;
    for (const int axis : {kZ, kY, kX}) {
      const double share = 1.0 * frequency[axis] / patch[axis];
      at[axis] = share * cell[axis] / spacing;
      if (spacing > 1 && patch[axis] > 1) {
        variance *= (2 + std::cos(std::numbers::pi * share)) / (3.0 * spacing);
      }
    }
    const double deviation = grain.empty() ? 1 : Interpolate(grain, cell, at);
    pass.noise.push_back(static_cast<float>(factor * deviation * std::sqrt(variance)));
  }
  return pass;
}

// Narrow noise looks like the scene, and overlapping patches average less of it away, so every pass
// works harder on it. These are the shares that are added for the narrowest.
struct Boosts {
  double level;
  double wiener;
  double sigma_range;
  // The power by which the grain is drawn to a flat one, up to 1.
  double flattening;
};
// A camera's lens and demosaicing leave little signal where they leave little noise, and its noise
// is well above the typical level in some colours. So it takes more than other noise.
constexpr Boosts kLuma = {0.33, 2.5, 0.2, 1.4};
constexpr Boosts kChroma = {0.4, 1.8, 2.8, 0.1};
constexpr Boosts kOther = {0, 0.7, 0.3, 0.1};

// For white noise, fitted on Kodak pictures and the grey classics, on two cubes and on two volumes.
struct Gains {
  // The noise variance in the Wiener gains. It is below 1, because the earlier estimate has lost
  // some of the signal's energy.
  double wiener;
  // For one component. It grows with their number.
  double sigma_range;
  double noisy_share;
};
constexpr Gains kPictureGains = {0.7, 0.32, 0.33};
constexpr Gains kOtherGains = {0.7, 0.35, 0.3};
// An estimate from smaller patches has lost more.
constexpr double kWideWiener = 0.52;
// The share of the noisy data that the narrowest noise takes out of the last pass.
constexpr double kLessNoisy = 0.6;

Recipe MakeRecipe(const DenoiseSettings& settings, const Subspace& subspace, int64_t component) {
  const Boosts boosts = !subspace.from_camera ? kOther : component == 0 ? kLuma : kChroma;
  Grain grain = subspace.grains[component];
  // The grain's mean square is 1, so this is 1 for white noise and grows as the noise gathers in
  // fewer frequencies.
  double peak_variance = grain.empty() ? 1 : 0;
  for (const float deviation : grain) peak_variance += std::pow(deviation, 4) / grain.size();
  // It is 0 for white noise, about 0.75 for a camera's luma and 0.95 for its chroma.
  double narrowness = std::clamp(1 - 1 / peak_variance, 0.0, 1.0);
  // Luma noise that is much wider than a camera's comes with a sharp scene, as on scanned film.
  constexpr double kCameraNarrowness = 0.55;
  if (subspace.from_camera) narrowness *= std::min(narrowness / kCameraNarrowness, 1.0);
  const double flattening = std::min(boosts.flattening * narrowness, 1.0);
  for (float& deviation : grain) {
    deviation *= static_cast<float>(std::pow(std::sqrt(peak_variance) / deviation, flattening));
  }
  const double level = settings.noise * (1 + boosts.level * narrowness);
  // The larger patches cost several times as much, and most of the detail is in the first
  // component.
  const bool picture = settings.wide_patch != settings.patch;
  const bool wide = picture && component == 0;
  const Gains& gains = picture ? kPictureGains : kOtherGains;
  const double wiener =
      std::sqrt(wide ? kWideWiener : gains.wiener) * (1 + boosts.wiener * narrowness);
  const double sigma_range =
      gains.sigma_range * std::pow(subspace.dims(), 0.25) * (1 + boosts.sigma_range * narrowness);
  Recipe recipe = {
      .threshold = MakePass(grain, settings.patch, settings.patch, 1, level),
      .wiener = MakePass(grain, settings.patch, wide ? settings.wide_patch : settings.patch, 1,
                         level * wiener),
      .sigma_range = static_cast<float>(sigma_range),
      .noisy_share = static_cast<float>(gains.noisy_share * (1 - kLessNoisy * narrowness))};
  // Under white noise so little of chroma is left that a second pass adds only 0.03 dB.
  if (picture && subspace.dims() == 3 && component > 0 && grain.empty()) recipe.wiener.reset();
  // Where there are no blotches to remove, the coarse pass only blurs.
  if (settings.coarse_spacing > 1 && (subspace.from_camera || narrowness > 0.5)) {
    recipe.coarse = MakePass(grain, settings.patch, settings.patch, settings.coarse_spacing, level);
  }
  return recipe;
}

}  // namespace

std::vector<Recipe> MakeRecipes(const DenoiseSettings& settings, const Subspace& subspace) {
  std::vector<Recipe> recipes;
  recipes.reserve(subspace.dims());
  for (int64_t k = 0; k < subspace.dims(); ++k) {
    recipes.push_back(MakeRecipe(settings, subspace, k));
  }
  return recipes;
}

}  // namespace hdfilter::internal
