// The level of white noise, and the signs that noise is not of the kind that was found.

#ifndef CORE_DENOISE_NOISE_H_
#define CORE_DENOISE_NOISE_H_

#include <algorithm>
#include <span>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/cells.h"

namespace hdfilter::internal {

// The deviation of the white noise in `coefficients`, which are laid out like a plane of `cells`,
// or 0 if no cell shows any. Cells are chosen for their calm low frequencies and measured by their
// high ones. Noise makes the two independent, so the choice does not bias the measure.
double EstimateNoise(const Cells& cells, const float* coefficients,
                     std::span<const float> noise_shares);

// That of each plane.
std::vector<double> EstimateNoise(const Cells& cells, Monitor& monitor);

// The share of a plane's cells that are as flat in their spectrum as white noise is, but far
// stronger than `noise`. Impulses cause them, and so does noise whose level varies.
double ShareOfLouderCells(const Cells& cells, int64_t plane, double noise);

// Whether a picture of one channel repeats every two pixels both ways, as a raw Bayer mosaic does.
bool IsMosaic(const Cells& cells);

// Of `values`, which is not empty.
double MeanSquare(std::span<const float> values);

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

#endif  // CORE_DENOISE_NOISE_H_
