// Measures noise at each frequency of a cell's DCT.

#ifndef CORE_DENOISE_ESTIMATE_GRAIN_H_
#define CORE_DENOISE_ESTIMATE_GRAIN_H_

#include <Eigen/Core>
#include <span>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

// The frequencies whose Cells::radii lie in [from, to).
struct Band {
  float from;
  float to;

  bool contains(float radius) const { return radius >= from && radius < to; }
};

// The middle is where correlated noise is measured best: lower down the scene leaks into even the
// calmest cells, and higher up little of the noise is left.
inline constexpr Band kLowBand = {0.01F, 0.3F};
inline constexpr Band kLowerMiddleBand = {0.3F, 0.47F};
inline constexpr Band kUpperMiddleBand = {0.47F, 0.68F};
inline constexpr Band kMiddleBand = {kLowerMiddleBand.from, kUpperMiddleBand.to};
inline constexpr Band kHighBand = {0.75F, 2};

// The root mean square within `band` of `deviations`, which go by a cell's coefficients.
double Level(const Cells& cells, const Eigen::ArrayXd& deviations, const Band& band);

struct GrainReading {
  // Typical of the image, for each of a cell's coefficients but the first.
  Eigen::ArrayXd deviations{};
  // The least that the low, middle and high bands reach at any brightness. Texture leaves some
  // brightness alone, and noise does not.
  double least_low = 0;
  double least_middle = 0;
  double least_high = 0;
};

// Whether the cells have every band, and are enough to measure them.
bool CanReadGrain(const Cells& cells, std::span<const float> noise_shares);

// `planes` are laid out like those of `cells`, and the first gives the brightness. They are
// measured in the same cells: those that are calmest in all of them together.
std::vector<GrainReading> ReadGrains(const Cells& cells, std::span<const Eigen::VectorXf> planes,
                                     std::span<const float> noise_shares, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_GRAIN_H_
