// Inside the core every tensor has three spatial axes, z, y and x. Absent ones have extent 1.

#ifndef CORE_BASE_GEOMETRY_H_
#define CORE_BASE_GEOMETRY_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <vector>

#include "hdfilter/options.h"

namespace hdfilter::internal {

inline constexpr int kZ = 0;
inline constexpr int kY = 1;
inline constexpr int kX = 2;

using Vec3 = std::array<int64_t, 3>;

constexpr int64_t Volume(const Vec3& size) { return size[kZ] * size[kY] * size[kX]; }
constexpr int64_t DivideUp(int64_t a, int64_t b) { return (a + b - 1) / b; }
constexpr int64_t RoundUp(int64_t a, int64_t b) { return DivideUp(a, b) * b; }

// The position of the `index`th element of an array of `size`, in C order.
constexpr Vec3 Unravel(int64_t index, const Vec3& size) {
  return {index / (size[kY] * size[kX]), index / size[kX] % size[kY], index % size[kX]};
}

constexpr int64_t Ravel(const Vec3& at, const Vec3& size) {
  return (at[kZ] * size[kY] + at[kY]) * size[kX] + at[kX];
}

// Right-aligns one to three per-axis values.
template <class T>
Vec3 ToVec3(const std::vector<T>& values, int64_t absent) {
  Vec3 result = {absent, absent, absent};
  std::copy(values.rbegin(), values.rend(), result.rbegin());
  return result;
}

// The positions [begin, end) along one axis.
struct Range {
  int64_t begin = 0;
  int64_t end = 0;

  int64_t size() const { return end - begin; }
  bool contains(int64_t i) const { return i >= begin && i < end; }
  Range Grown(int64_t by) const { return {begin - by, end + by}; }
  Range Within(const Range& other) const {
    return {std::max(begin, other.begin), std::min(end, other.end)};
  }
  auto operator<=>(const Range&) const = default;
};

using Box = std::array<Range, 3>;

inline Vec3 Size(const Box& box) { return {box[kZ].size(), box[kY].size(), box[kX].size()}; }

inline Box Grown(const Box& box, const Vec3& by) {
  return {box[kZ].Grown(by[kZ]), box[kY].Grown(by[kY]), box[kX].Grown(by[kX])};
}

// The position in the image of `offset`, which is relative to the box's corner.
inline Vec3 Absolute(const Box& box, const Vec3& offset) {
  return {box[kZ].begin + offset[kZ], box[kY].begin + offset[kY], box[kX].begin + offset[kX]};
}

// The position inside [0, extent) that stands for `i` in the extended image. kClip reflects, for
// the sake of patches.
inline int64_t Extend(int64_t i, int64_t extent, Border border) {
  if (i >= 0 && i < extent) return i;
  if (border == Border::kWrap) return (i % extent + extent) % extent;
  if (border == Border::kReplicate || extent == 1) return std::clamp<int64_t>(i, 0, extent - 1);
  const int64_t period = 2 * (extent - 1);
  const int64_t phase = std::abs(i) % period;
  return phase < extent ? phase : period - phase;
}

// An axis is cut both into `extent` pixels and into `coarse_extent`. Returns the coarse pixel that
// holds the centre of pixel `i`, which is inside.
inline int64_t Nearest(int64_t i, int64_t extent, int64_t coarse_extent) {
  return extent == coarse_extent ? i : (2 * i + 1) * coarse_extent / (2 * extent);
}

inline Vec3 Nearest(const Vec3& at, const Vec3& shape, const Vec3& coarse_shape) {
  return {Nearest(at[kZ], shape[kZ], coarse_shape[kZ]),
          Nearest(at[kY], shape[kY], coarse_shape[kY]),
          Nearest(at[kX], shape[kX], coarse_shape[kX])};
}

inline Box BoxOf(const Vec3& pixel) {
  const auto [z, y, x] = pixel;
  return {Range{z, z + 1}, Range{y, y + 1}, Range{x, x + 1}};
}

}  // namespace hdfilter::internal

#endif  // CORE_BASE_GEOMETRY_H_
