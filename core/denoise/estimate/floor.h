// A weave or a printed raster can fill every cell of a picture, and then passes for noise. Larger
// patches resolve its spectrum into peaks, and show the floor between them.

#ifndef CORE_DENOISE_ESTIMATE_FLOOR_H_
#define CORE_DENOISE_ESTIMATE_FLOOR_H_

#include <optional>
#include <span>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"
#include "core/io/source.h"

namespace hdfilter::internal {

// Both are deviations.
struct Floor {
  // In the middle band, as the root mean square over all patches. Noise cannot be stronger.
  double middle = 0;
  // In the high band, in the calmer patches.
  double high = 0;
};

// Of the sum of the source's planes with `weights`, in patches around some of the `cells`, which
// are of a picture's lattice with `spacing`. Nothing if too few patches fit.
std::optional<Floor> MeasureFloor(const Source& source, const Cells& cells, int64_t spacing,
                                  std::span<const double> weights, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_FLOOR_H_
