// Loops over planes that several stages share. Counts and widths are rounded up to whole vectors.

#ifndef CORE_DENOISE_VECTOR_LOOPS_H_
#define CORE_DENOISE_VECTOR_LOOPS_H_

#include <cstdint>

#include "core/base/planes.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Sets each pixel of `to` to the sum of `from` over the box of `radius` around it, as far as that
// lies in the layout. The two planes must differ.
void SumAround(const Layout& layout, const Vec3& radius, const float* from, float* to);

// to[i] = a[i] * b[i]. `to` may be either.
void SetProducts(const float* a, const float* b, int64_t count, float* to);

// to[i] += a[i] * b[i].
void AddProducts(const float* a, const float* b, int64_t count, float* to);

// For each column of `count` rows, the largest magnitude of any one row and of any five in a row,
// weighted by `taps`.
void FindPeaks(Rows<const float> rows, int64_t count, int64_t width,
               const std::array<float, 5>& taps, float* peaks);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_VECTOR_LOOPS_H_
