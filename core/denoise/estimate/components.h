// Chooses the components of a group of channels, and finds whether their noise is correlated.

#ifndef CORE_DENOISE_ESTIMATE_COMPONENTS_H_
#define CORE_DENOISE_ESTIMATE_COMPONENTS_H_

#include <Eigen/Core>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"
#include "core/denoise/model/model.h"

namespace hdfilter::internal {

struct Components {
  Subspace subspace{};
  // Each channel's noise at all frequencies, in the cells' units.
  Eigen::VectorXd noise{};
  // Whether less than was measured is taken for noise, because it may be texture.
  bool doubtful = false;
  // It pays to remove this many times the noise. It exceeds 1 only if nothing looks like texture.
  double boldness = 1;
};

// What may be concluded about the noise.
enum class Freedom {
  kNone,        // It is white, and independent between channels.
  kWhite,       // It is white, but channels may share it.
  kAny,         // It is whatever the cells show.
  kCorrelated,  // It is correlated, however much it looks like texture.
};

// `noise` is that of each of `planes` at high frequencies. Under white noise, up to `spare`
// components are kept that hold no signal.
Components FindComponents(const Cells& cells, const Range& planes, const Eigen::VectorXd& noise,
                          Freedom freedom, int64_t spare, Monitor& monitor);

// Whether the cells are of three channels that have much of their finest noise in common, as after
// demosaicing or JPEG.
bool IsColour(const Cells& cells, const Eigen::VectorXd& noise, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_COMPONENTS_H_
