// Fits the window along each axis, from blocks to nodes. It is the least-squares fit to the true
// weights, so it takes in any radius and border rule.

#ifndef CORE_AUTO_AXIS_MAPS_H_
#define CORE_AUTO_AXIS_MAPS_H_

#include <array>
#include <map>

#include "core/auto/cells.h"

namespace hdfilter::internal {

// The nodes of so many pixels.
int64_t CountNodes(int64_t pixels, int64_t step);

// Keeps the maps that it has made, since all but those at a border are alike.
class AxisMaps {
 public:
  // About the most floats that it keeps.
  static constexpr int64_t kMostFloats = 1 << 19;

  AxisMaps(const Window& window, Monitor& monitor) : window_(window), monitor_(monitor) {}

  // They last until the next call. The weights of a window sum to 1.
  PatchMaps Get(const Box& patch, const std::array<BlockAxis, 3>& blocks, const Fineness& fineness);

 private:
  const Window& window_;
  Monitor& monitor_;
  std::map<std::array<int64_t, 11>, AxisMap> maps_;
  int64_t floats_ = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_AXIS_MAPS_H_
