#include "core/denoise/stages/recipe.h"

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

Gains Boosted(Gains gains, const Gains& factors, double narrowness) {
  for (const auto gain : kEachGain) {
    gains.*gain *= std::lerp(1.0, factors.*gain, narrowness);
  }
  return gains;
}

Recipe MakeRecipe(const Sizes& sizes, const Tuning& tuning, const Subspace& subspace,
                  int64_t component) {
  const bool picture = sizes.is_picture();
  // The wide patches and the search cost several times as much as the rest, and most of the detail
  // is in the first component.
  const bool leads = picture && component == 0;
  const bool chroma = picture && component > 0 && subspace.dims() == 3;
  const bool colour = picture && subspace.dims() >= 3;
  const Boost& boost = !subspace.from_camera ? tuning.other_boost
                       : component == 0      ? tuning.luma_boost
                                             : tuning.chroma_boost;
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
  const double flattening = std::min(boost.flattening * narrowness, 1.0);
  for (float& deviation : grain) {
    deviation *= static_cast<float>(std::pow(std::sqrt(peak_variance) / deviation, flattening));
  }
  const Gains& white = leads    ? (colour ? tuning.luma : tuning.grey)
                       : chroma ? tuning.chroma
                                : tuning.other;
  const Gains gains = Boosted(white, boost.factors, narrowness);
  const auto pass = [&](const Vec3& patch, int64_t spacing, double gain) {
    return MakePass(grain, sizes.patch, patch, spacing, sizes.noise * std::max(gain, 0.01));
  };
  Recipe recipe = {
      .threshold = pass(sizes.patch, 1, gains.threshold),
      .sigma_range = static_cast<float>(gains.sigma_range * std::pow(subspace.dims(), 0.25)),
      .noisy_share = static_cast<float>(gains.noisy_share),
      .alike_range = static_cast<float>(gains.alike_range)};
  // A camera's chroma has next to no noise at the higher half of the frequencies.
  if (chroma && subspace.from_camera) recipe.threshold.skipped = sizes.patch[kX] / 2;
  // Under white noise so little of chroma is left that a second pass adds only 0.03 dB.
  if (!chroma || !grain.empty()) {
    // In grey, patches of half the height take half the time, and lose under 0.1 dB.
    Vec3 patch = leads ? sizes.wide_patch : sizes.patch;
    if (leads && !colour) patch[kY] = sizes.patch[kY];
    recipe.wiener = pass(patch, 1, gains.wiener);
    // In colour, the highest frequencies gain even less.
    if (colour) recipe.wiener->skipped = patch[kX] / (chroma ? 2 : 4);
  }
  // Where there are no blotches to remove, the coarse pass only blurs.
  if (sizes.coarse_spacing > 1 && (subspace.from_camera || narrowness > 0.5)) {
    recipe.coarse = pass(sizes.patch, sizes.coarse_spacing, gains.coarse);
  }
  return recipe;
}

}  // namespace

std::vector<Recipe> MakeRecipes(const Sizes& sizes, const Tuning& tuning,
                                const Subspace& subspace) {
  std::vector<Recipe> recipes;
  recipes.reserve(subspace.dims());
  for (int64_t k = 0; k < subspace.dims(); ++k) {
    recipes.push_back(MakeRecipe(sizes, tuning, subspace, k));
  }
  return recipes;
}

}  // namespace hdfilter::internal
