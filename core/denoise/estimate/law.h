// Finds how the noise of a channel depends on its brightness.

#ifndef CORE_DENOISE_ESTIMATE_LAW_H_
#define CORE_DENOISE_ESTIMATE_LAW_H_

#include <optional>
#include <span>

#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

// The variance as a line in the brightness, in the cells' units.
struct VarianceLine {
  double gain = 0;
  // The cells' mean brightness, and the variance there.
  double pivot = 0;
  double variance = 0;
  // The ratio of the variances at the brightest and the darkest level that were measured.
  double growth = 1;
  // Whether DiscountTexture has lowered it.
  bool textured = false;
};

// Nothing if the cells have too few levels of brightness, or if no rising line fits them.
std::optional<VarianceLine> FitVarianceLine(const Cells& cells, int64_t plane);

// Whether a plane's noise varies about as much around `line` as it does without it. It then goes by
// the place, and the bright parts only happen to lie where it is strong.
bool FailsToExplain(const Cells& cells, int64_t plane, const VarianceLine& line);

// Fine texture grows with the brightness too, and lifts a line. Within a cell, though, some mixture
// of the channels nearly cancels it. This lowers the `lines`, which go by plane, to what is left.
void DiscountTexture(const Cells& cells, std::span<std::optional<VarianceLine>> lines,
                     Monitor& monitor);

// The variance at the brightness 0 of the line with a known `gain`. Nothing if there are too few
// cells.
std::optional<double> FitIntercept(const Cells& cells, int64_t plane, double gain);

// The deviation of the complex noise in a plane of magnitudes, whose 0 is at `zero`. Lowers the
// noise shares of the dark cells, whose magnitudes vary less.
double EstimateRicianNoise(Cells& cells, int64_t plane, double zero);

// ChannelModel::lift for a plane of logarithms, in which speckle has the deviation `spread`.
double SpeckleLift(const Cells& cells, int64_t plane, double spread);

// The looks of speckle whose logarithm has the deviation `spread`, if the data are intensities.
double Looks(double spread);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_LAW_H_
