#include "core/auto/route.h"

#include <algorithm>

namespace hdfilter::internal {

Vec3 ShapeOf(const Spec& spec, int64_t pixels) {
  const Vec3 most = Size(spec.region);
  Vec3 size = {1, 1, std::min(kLanes, most[kX])};
  // An axis without a window comes last.
  const auto need = [&](int axis) {
    const double halo = static_cast<double>(spec.window[axis].reach()) + 1e-6;
    return size[axis] < most[axis] ? halo / static_cast<double>(size[axis]) : 0;
  };
  while (Volume(size) * 3 < pixels * 2 && size != most) {
    const int axis = std::ranges::max({kX, kY, kZ}, {}, need);
    size[axis] = std::min(2 * size[axis], most[axis]);
  }
  return size;
}

double UnfoldedPixels(const Spec& spec, const Vec3& size) {
  double pixels = 1;
  for (const int axis : {kZ, kY, kX}) pixels *= size[axis] + 2.0 * spec.window[axis].radius();
  return pixels;
}

double PaddedPixels(const Vec3& size) {
  return static_cast<double>(size[kZ] * size[kY] * RoundUp(size[kX], kLanes));
}

}  // namespace hdfilter::internal
