#ifndef CORE_BASE_BLOCK_H_
#define CORE_BASE_BLOCK_H_

#include <cstdint>
#include <vector>

#include "core/base/planes.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

// A missing pixel has this in its first guide plane. That puts it so far from every valid pixel
// that its weight is 0, and so no kernel needs a mask.
inline constexpr float kFarAway = 1e18F;

// The guide and the values of a box of pixels, as the kernels read them. All planes share the
// layout, and hold finite numbers between its rows and for a row and Planes::kSlack past its end.
struct Block {
  Layout layout{};
  RangeKernel kernel = RangeKernel::kGaussian;
  std::vector<const float*> guide{};
  std::vector<const float*> values{};
  // If not, no pixel is kFarAway.
  bool has_holes = false;
  Planes storage{};

  int64_t dims() const { return std::ssize(guide); }
  int64_t channels() const { return std::ssize(values); }
  bool self_guided() const { return guide == values; }
  bool IsHole(int64_t offset) const { return guide[0][offset] == kFarAway; }
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_BLOCK_H_
