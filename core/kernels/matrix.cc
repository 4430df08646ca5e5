#include "core/kernels/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/matrix.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// Computes kRows x kVectors vectors of the product in registers.
template <int kRows, int kVectors>
HWY_INLINE void MultiplyPatch(const Product& product, int64_t row, int64_t column, Range depth) {
  Vec sums[kRows * kVectors];
  HDFILTER_EACH (i, kRows * kVectors) sums[i] = Splat(0);
  const float* left = product.left[row] + depth.begin * product.left_step;
  for (int64_t k = depth.begin; k < depth.end; ++k, left += product.left_step) {
    const int64_t start = product.right_rows ? product.right_rows[k] : k * product.right.stride;
    Vec right[kVectors];
    HDFILTER_EACH (v, kVectors) {
      right[v] = ReadOnce(product.right.data + start + column + v * kWidth);
    }
    HDFILTER_EACH (r, kRows) {
      const Vec factor = Splat(left[r * product.left.stride]);
      HDFILTER_EACH (v, kVectors) {
        sums[r * kVectors + v] = hn::MulAdd(factor, right[v], sums[r * kVectors + v]);
      }
    }
  }
  const Rows<float> out = {product.out[row] + column, product.out.stride};
  HDFILTER_EACH (i, kRows * kVectors) {
    Write(sums[i], out[i / kVectors] + i % kVectors * kWidth);
  }
}

// For a right side that is narrow or banded: many rows, and a band's columns at a time.
void MultiplyNarrow(const Product product) {
  constexpr int kVectors = kWidth < kBandColumns ? 2 : 1;
  constexpr int64_t kColumns = kVectors * kWidth;
  const Range* bands = product.right_bands;
  for (int64_t column = 0; column < product.columns; column += kColumns) {
    const Range depth = bands ? Range{bands[column / kBandColumns].begin,
                                      bands[(column + kColumns - 1) / kBandColumns].end}
                              : Range{0, product.depth};
    InGroups<8 / kVectors>(product.rows, [&]<int kRows>(int64_t row) HWY_ATTR {
      MultiplyPatch<kRows, kVectors>(product, row, column, depth);
    });
  }
}

void MultiplyWide(const Product product) {
  constexpr int kVectors = kManyRegisters ? 4 : 3;
  InGroups<kVectors>(product.columns / kWidth, [&]<int kCount>(int64_t vector) HWY_ATTR {
    InGroups<4>(product.rows, [&]<int kRows>(int64_t row) HWY_ATTR {
      const Range* bands = product.left_bands;
      const Range depth =
          bands ? Range{bands[row].begin, bands[row + kRows - 1].end} : Range{0, product.depth};
      MultiplyPatch<kRows, kCount>(product, row, vector * kWidth, depth);
    });
  });
}

}  // namespace

void Multiply(const Product& product) {
  if (product.right_bands || (product.columns == kLanes && !product.left_bands)) {
    MultiplyNarrow(product);
  } else {
    MultiplyWide(product);
  }
}

float Dot(const float* a, const float* b, int64_t count) {
  Vec sum = Splat(0);
  for (int64_t i = 0; i < count; i += kWidth) sum = hn::MulAdd(Read(a + i), Read(b + i), sum);
  return Sum(sum);
}

void Blend(const float* a, float a_weight, const float* b, float b_weight, int64_t count,
           float* out) {
  for (int64_t i = 0; i < count; i += kWidth) {
    Write(hn::MulAdd(Splat(b_weight), Read(b + i), Splat(a_weight) * Read(a + i)), out + i);
  }
}

void CopyRows(Rows<const float> from, int64_t count, int64_t length, Rows<float> to) {
  for (int64_t row = 0; row < count; ++row) {
    for (int64_t i = 0; i < length; i += kWidth) Write(ReadOnce(from[row] + i), to[row] + i);
  }
}

void ScaleRows(const float* factors, int64_t length, int64_t count, Rows<float> rows) {
  for (int64_t i = 0; i < length; i += kWidth) {
    const Vec factor = Read(factors + i);
    for (int64_t row = 0; row < count; ++row) Write(factor * Read(rows[row] + i), rows[row] + i);
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(Multiply);
HWY_EXPORT(Dot);
HWY_EXPORT(Blend);
HWY_EXPORT(ScaleRows);
HWY_EXPORT(CopyRows);

void CopyRows(Rows<const float> from, int64_t count, int64_t length, Rows<float> to) {
  HWY_DYNAMIC_DISPATCH(CopyRows)(from, count, length, to);
}

void ScaleRows(const float* factors, int64_t length, int64_t count, Rows<float> rows) {
  HWY_DYNAMIC_DISPATCH(ScaleRows)(factors, length, count, rows);
}

float Dot(const float* a, const float* b, int64_t count) {
  return HWY_DYNAMIC_DISPATCH(Dot)(a, b, count);
}

void Multiply(const Product& product) { HWY_DYNAMIC_DISPATCH(Multiply)(product); }

void Blend(const float* a, float a_weight, const float* b, float b_weight, int64_t count,
           float* out) {
  HWY_DYNAMIC_DISPATCH(Blend)(a, a_weight, b, b_weight, count, out);
}

}  // namespace hdfilter::internal
#endif
