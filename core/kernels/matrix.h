// Products of small float matrices. Eigen's would be tied to the instruction set of the build.

#ifndef CORE_KERNELS_MATRIX_H_
#define CORE_KERNELS_MATRIX_H_

#include <cstdint>

#include "core/base/geometry.h"
#include "core/base/planes.h"

namespace hdfilter::internal {

// A row-major matrix that someone else owns.
template <class T>
struct Rows {
  T* data = nullptr;
  int64_t stride = 0;

  T* operator[](int64_t row) const { return data + row * stride; }
  // NOLINTNEXTLINE(google-explicit-constructor): adds const, as pointers do.
  operator Rows<const T>() const { return {data, stride}; }
};

inline Rows<float> AsRows(Planes& planes) { return {planes[0], planes.stride()}; }
inline Rows<const float> AsRows(const Planes& planes) { return {planes[0], planes.stride()}; }

inline constexpr int64_t kBandColumns = 8;

// out (rows x columns) = left (rows x depth) * right (depth x columns).
struct Product {
  int64_t rows = 0;
  int64_t depth = 0;
  // A multiple of kLanes.
  int64_t columns = 0;
  Rows<const float> left{};
  Rows<const float> right{};
  Rows<float> out{};
  // The distance between the elements of a row of `left`.
  int64_t left_step = 1;
  // If set, where each row of `right` starts, in place of its stride.
  const int64_t* right_rows = nullptr;
  // If set, the only part of the depth that is not 0: for each row of `left`, or for each
  // kBandColumns columns of `right`. Both ends must ascend.
  const Range* left_bands = nullptr;
  const Range* right_bands = nullptr;
};

void Multiply(const Product& product);

// The sum of a[i] * b[i], for whole vectors.
float Dot(const float* a, const float* b, int64_t count);

// Multiplies each of `count` rows by `factors`, element by element, for whole vectors.
void ScaleRows(const float* factors, int64_t length, int64_t count, Rows<float> rows);

// Copies `count` rows of `length` floats, rounded up to whole vectors.
void CopyRows(Rows<const float> from, int64_t count, int64_t length, Rows<float> to);

// out[i] = a_weight * a[i] + b_weight * b[i], for whole vectors. `out` may be `a` or `b`.
void Blend(const float* a, float a_weight, const float* b, float b_weight, int64_t count,
           float* out);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_MATRIX_H_
