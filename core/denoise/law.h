// Finds how the noise of a channel depends on its brightness.

#ifndef CORE_DENOISE_LAW_H_
#define CORE_DENOISE_LAW_H_

#include <optional>

#include "core/denoise/cells.h"

namespace hdfilter::internal {

// The variance as a line in the brightness, in the cells' units.
struct VarianceLine {
  double gain = 0;
  // The cells' mean brightness, and the variance there.
  double pivot = 0;
  double variance = 0;
  // The ratio of the variances at the brightest and the darkest level that were measured.
  double growth = 1;
};

// Nothing if the cells have too few levels of brightness, or if no rising line fits them.
std::optional<VarianceLine> FitVarianceLine(const Cells& cells, int64_t plane);

// The deviation of the complex noise in a plane of magnitudes, whose 0 is at `zero`. Lowers the
// noise shares of the dark cells, whose magnitudes vary less.
double EstimateRicianNoise(Cells& cells, int64_t plane, double zero);

// ChannelModel::lift for a plane of logarithms, in which speckle has the deviation `spread`.
double SpeckleLift(const Cells& cells, int64_t plane, double spread);

// The looks of speckle whose logarithm has the deviation `spread`, if the data are intensities.
double Looks(double spread);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_LAW_H_
