// The level of white noise, and the signs that noise is not of the kind that was found.

#ifndef CORE_DENOISE_ESTIMATE_NOISE_H_
#define CORE_DENOISE_ESTIMATE_NOISE_H_

#include <algorithm>
#include <optional>
#include <span>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

// The deviation of the white noise in `coefficients`, which are laid out like a plane of `cells`,
// or 0 if no cell shows any. Cells are chosen for their calm low frequencies and measured by their
// high ones. Noise makes the two independent, so the choice does not bias the measure.
double EstimateNoise(const Cells& cells, const float* coefficients,
                     std::span<const float> noise_shares);

// That of each plane.
std::vector<double> EstimateNoise(const Cells& cells, Monitor& monitor);

// The share of a plane's cells that are as flat in their spectrum as white noise is, but far
// stronger than `noise`. Noise whose level varies causes them, and so do impulses, which are all
// that counts with `only_spiky`.
double ShareOfLouderCells(const Cells& cells, int64_t plane, double noise, bool only_spiky);

// How white noise differs between the cells that show little else.
struct Unevenness {
  // The standard deviation of the logarithm of its level, beyond what chance explains.
  double spread = 0;
  // The root mean square of its level.
  double level = 0;
  // Of the quarter of all cells with the most fine detail, the share that looks like noise. It is
  // small if texture is what makes the difference.
  double loud_noise = 0;
};

// Of `coefficients`, which are laid out like a plane of `cells`. Nothing if few cells can tell.
std::optional<Unevenness> MeasureUnevenness(const Cells& cells, const float* coefficients,
                                            std::span<const float> noise_shares);

// Whether a picture of one channel repeats every two pixels both ways, as a raw Bayer mosaic does.
bool IsMosaic(const Cells& cells);

// Reorders `values`, which is not empty.
template <class T>
T Median(std::vector<T>& values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

// The mean of `energies`, without those that chance cannot explain. Each is a mean of `terms`
// squares.
double TrimmedMean(std::vector<double> energies, int64_t terms);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_NOISE_H_
