// A window with fewer taps. Of its light taps only those on a lattice are kept, and each stands for
// the ones around it.

#ifndef CORE_AUTO_THIN_WINDOW_H_
#define CORE_AUTO_THIN_WINDOW_H_

#include <vector>

#include "core/plan/window.h"

namespace hdfilter::internal {

struct ThinTap {
  Vec3 shift;
  float log_weight;
};

// Halves the density of the taps, and doubles their weight, for as long as that stays below `limit`
// times a pixel's own weight. The pixel itself is not listed.
std::vector<ThinTap> ThinWindow(const Window& window, double limit);

// How many taps there are in all, and about how many that leaves.
double CountTaps(const Window& window);
double CountThinTaps(const Window& window, double limit);

// The sum of the weights of a window.
double TotalWeight(const Window& window);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_THIN_WINDOW_H_
