// The passes that a component goes through, and how hard each works.

#ifndef CORE_DENOISE_STAGES_RECIPE_H_
#define CORE_DENOISE_STAGES_RECIPE_H_

#include <optional>
#include <vector>

#include "core/denoise/model/model.h"
#include "core/denoise/model/sizes.h"
#include "core/denoise/vector/shrink.h"

namespace hdfilter::internal {

struct Recipe {
  Pass threshold{};
  std::optional<Pass> wiener{};
  // Works on a blurred copy, and replaces the lowest frequencies of the other two's result.
  std::optional<Pass> coarse{};
  // The last pass: its sigma_range in units of the noise, and the share of the noisy data in what
  // it averages. The rest is the pilot.
  float sigma_range = 0;
  float noisy_share = 0;
  // The sigma_range of the pilot's non-local means, which are averaged with the last pass. It is 0
  // if there are none.
  float alike_range = 0;
};

// One for each component.
std::vector<Recipe> MakeRecipes(const Sizes& sizes, const Tuning& tuning, const Subspace& subspace);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_RECIPE_H_
