// Decides which channels have photon noise, and along which line its variance grows.

#ifndef CORE_DENOISE_ESTIMATE_PHOTONS_H_
#define CORE_DENOISE_ESTIMATE_PHOTONS_H_

#include <Eigen/Core>
#include <optional>
#include <vector>

#include "core/denoise/estimate/law.h"

namespace hdfilter::internal {

// By plane. One without photon noise has none.
using Lines = std::vector<std::optional<VarianceLine>>;

// `cells` are of `source`, all of whose planes have one unit, and `noise` is each plane's at high
// frequencies. The request's model is kAuto or kPoisson.
Lines FindLines(const Source& source, const Cells& cells, const Eigen::VectorXd& noise,
                const Denoise& denoise, Monitor& monitor);

// In the channel's own units.
double TypicalBrightness(const Source& source, const Cells& cells, int64_t plane);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_PHOTONS_H_
