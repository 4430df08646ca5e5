#include "core/denoise/vector/loops.h"

#include <algorithm>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/denoise/vector/loops.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

HWY_INLINE Vec SumOf(const float* from, int64_t step, int64_t count) {
  Vec sum = Read(from);
  for (int64_t i = 1; i < count; ++i) sum += Read(from + i * step);
  return sum;
}

}  // namespace

void SumAround(const Layout& layout, const Vec3& radius, const float* from, float* to) {
  const Box& box = layout.box;
  const int64_t width = box[kX].size();
  // A row of sums along z and y, between zeros.
  std::vector<float> line(width + 2 * radius[kX] + kLanes);
  float* sums = line.data() + radius[kX];
  ForEachRow(box, [&](const Vec3& row) HWY_ATTR {
    const Range slices = Range{row[kZ], row[kZ] + 1}.Grown(radius[kZ]).Within(box[kZ]);
    const Range rows = Range{row[kY], row[kY] + 1}.Grown(radius[kY]).Within(box[kY]);
    const float* first = from + layout.Offset({slices.begin, rows.begin, row[kX]});
    for (int64_t x = 0; x < width; x += kWidth) {
      Vec sum = SumOf(first + x, layout.row_stride, rows.size());
      for (int64_t z = 1; z < slices.size(); ++z) {
        sum += SumOf(first + z * layout.slice_stride + x, layout.row_stride, rows.size());
      }
      Write(sum, sums + x);
    }
    Write(Splat(0), sums + width);
    float* out = to + layout.Offset(row);
    for (int64_t x = 0; x < width; x += kWidth) {
      Write(SumOf(line.data() + x, 1, 2 * radius[kX] + 1), out + x);
    }
  });
}

void SetProducts(const float* a, const float* b, int64_t count, float* to) {
  for (int64_t i = 0; i < count; i += kWidth) Write(Read(a + i) * Read(b + i), to + i);
}

void AddProducts(const float* a, const float* b, int64_t count, float* to) {
  for (int64_t i = 0; i < count; i += kWidth) {
    Write(hn::MulAdd(Read(a + i), Read(b + i), Read(to + i)), to + i);
  }
}

void FindPeaks(Rows<const float> rows, int64_t count, int64_t width,
               const std::array<float, 5>& taps, float* peaks) {
  std::fill_n(peaks, RoundUp(width, kWidth), 0.0F);
  for (int64_t row = 0; row < count; ++row) {
    const Range around = Range{row, row + 1}.Grown(2).Within({0, count});
    for (int64_t x = 0; x < width; x += kWidth) {
      Vec sum = Splat(0);
      for (int64_t i = around.begin; i < around.end; ++i) {
        sum = hn::MulAdd(Splat(taps[i - row + 2]), Read(rows[i] + x), sum);
      }
      Write(hn::Max(hn::Max(hn::Abs(sum), hn::Abs(Read(rows[row] + x))), Read(peaks + x)),
            peaks + x);
    }
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(SumAround);
HWY_EXPORT(SetProducts);
HWY_EXPORT(AddProducts);
HWY_EXPORT(FindPeaks);

void SumAround(const Layout& layout, const Vec3& radius, const float* from, float* to) {
  HWY_DYNAMIC_DISPATCH(SumAround)(layout, radius, from, to);
}

void SetProducts(const float* a, const float* b, int64_t count, float* to) {
  HWY_DYNAMIC_DISPATCH(SetProducts)(a, b, count, to);
}

void AddProducts(const float* a, const float* b, int64_t count, float* to) {
  HWY_DYNAMIC_DISPATCH(AddProducts)(a, b, count, to);
}

void FindPeaks(Rows<const float> rows, int64_t count, int64_t width,
               const std::array<float, 5>& taps, float* peaks) {
  HWY_DYNAMIC_DISPATCH(FindPeaks)(rows, count, width, taps, peaks);
}

}  // namespace hdfilter::internal
#endif
