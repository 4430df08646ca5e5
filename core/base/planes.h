// Float storage for the vector kernels.

#ifndef CORE_BASE_PLANES_H_
#define CORE_BASE_PLANES_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "core/base/buffer.h"
#include "core/base/geometry.h"

namespace hdfilter::internal {

// Floats in the widest vector. Rows are padded to a multiple, so that no loop needs a remainder.
inline constexpr int64_t kLanes = 16;

// Equal, aligned arrays of floats, whose memory is kept from one tile to the next.
//
// Kernels may read up to kSlack floats past the last plane, and give what they find a weight of 0.
// That is harmless as long as nothing but finite numbers is left in a plane.
class Planes {
 public:
  static constexpr int64_t kSlack = 4 * kLanes;

  // Leaves the contents unspecified.
  void Resize(int64_t count, int64_t length) {
    count_ = count;
    // An odd number of cache lines keeps the planes out of each other's cache sets.
    stride_ = (DivideUp(length, kLanes) | 1) * kLanes;
    size_t space = (count * stride_ + kSlack + kLanes) * sizeof(float);
    if (space > storage_.size() * sizeof(float)) storage_.Replace(space / sizeof(float));
    void* start = storage_.data();
    first_ = static_cast<float*>(std::align(kLanes * sizeof(float), 1, start, space));
  }

  // Adds planes, and keeps the contents of those that there are.
  void Extend(int64_t count) {
    if (count <= count_) return;
    if ((count * stride_ + kSlack + kLanes) > static_cast<int64_t>(storage_.size())) {
      Planes larger;
      larger.Resize(std::max(count, count_ * 3 / 2), stride_);
      std::copy_n(first_, count_ * stride_, larger.first_);
      *this = std::move(larger);
    }
    count_ = count;
  }

  void Fill(float value) { std::fill_n(first_, count_ * stride_, value); }

  float* operator[](int64_t plane) { return first_ + plane * stride_; }
  const float* operator[](int64_t plane) const { return first_ + plane * stride_; }
  int64_t count() const { return count_; }
  int64_t stride() const { return stride_; }

  Planes() = default;
  Planes(Planes&&) = default;
  Planes& operator=(Planes&&) = default;

 private:
  Buffer storage_;
  float* first_ = nullptr;
  int64_t count_ = 0;
  int64_t stride_ = 0;
};

// Where the pixels of a box lie within a plane.
struct Layout {
  Box box{};
  int64_t row_stride = 0;
  int64_t slice_stride = 0;

  static Layout Padded(const Box& box) {
    const int64_t row = RoundUp(box[kX].size(), kLanes);
    return {box, row, row * box[kY].size()};
  }

  int64_t length() const { return slice_stride * box[kZ].size(); }

  int64_t Offset(const Vec3& at) const {
    return (at[kZ] - box[kZ].begin) * slice_stride + (at[kY] - box[kY].begin) * row_stride +
           (at[kX] - box[kX].begin);
  }

  Vec3 Position(int64_t offset) const {
    return Absolute(
        box, {offset / slice_stride, offset % slice_stride / row_stride, offset % row_stride});
  }
};

// Calls `visit(box)` for each slice of `box`.
template <class Visit>
void ForEachSlice(const Box& box, const Visit& visit) {
  for (int64_t z = box[kZ].begin; z < box[kZ].end; ++z)
    visit(Box{Range{z, z + 1}, box[kY], box[kX]});
}

// Calls `visit(position)` for the first pixel of each row of `box`.
template <class Visit>
void ForEachRow(const Box& box, const Visit& visit) {
  for (int64_t z = box[kZ].begin; z < box[kZ].end; ++z) {
    for (int64_t y = box[kY].begin; y < box[kY].end; ++y) visit(Vec3{z, y, box[kX].begin});
  }
}

}  // namespace hdfilter::internal

#endif  // CORE_BASE_PLANES_H_
