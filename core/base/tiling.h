#ifndef CORE_BASE_TILING_H_
#define CORE_BASE_TILING_H_

#include <cstdint>

#include "core/base/geometry.h"

namespace hdfilter::internal {

// A region cut into tiles, numbered in C order. Those at the far ends may be smaller.
class Tiling {
 public:
  Tiling(const Box& region, const Vec3& tile) : region_(region), tile_(tile) {
    for (const int axis : {kZ, kY, kX}) counts_[axis] = DivideUp(region[axis].size(), tile[axis]);
  }

  int64_t count() const { return Volume(counts_); }
  const Vec3& counts() const { return counts_; }

  Range Along(int axis, int64_t index) const {
    const int64_t begin = region_[axis].begin + index * tile_[axis];
    return {begin, std::min(begin + tile_[axis], region_[axis].end)};
  }

  Box operator[](int64_t index) const {
    const Vec3 at = Unravel(index, counts_);
    return {Along(kZ, at[kZ]), Along(kY, at[kY]), Along(kX, at[kX])};
  }

  // The pixels of the region, in C order, that come before any of tile `index`. They are whole
  // rows, unless there is only one.
  int64_t PixelsBefore(int64_t index) const {
    const Vec3 size = Size(region_);
    if (index == count()) return Volume(size);
    Vec3 at = Unravel(index, counts_);
    if (size[kZ] * size[kY] > 1) at[kX] = 0;
    int64_t pixels = 0;
    int64_t stride = Volume(size);
    for (const int axis : {kZ, kY, kX}) {
      stride /= size[axis];
      pixels += at[axis] * tile_[axis] * stride;
    }
    return pixels;
  }

 private:
  Box region_;
  Vec3 tile_;
  Vec3 counts_{};
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_TILING_H_
