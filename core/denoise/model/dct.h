#ifndef CORE_DENOISE_MODEL_DCT_H_
#define CORE_DENOISE_MODEL_DCT_H_

#include <cstdint>
#include <numbers>

namespace hdfilter::internal {

// cos(pi n / d) for n >= 0. Unlike std::cos it folds into the constants of a kernel.
constexpr double CosPi(int64_t n, int64_t d) {
  n %= 2 * d;
  if (n > d) n = 2 * d - n;
  if (2 * n > d) return -CosPi(d - n, d);
  const double angle = std::numbers::pi * static_cast<double>(n) / static_cast<double>(d);
  double sum = 1;
  for (int i = 20; i > 0; i -= 2) sum = 1 - sum * angle * angle / (i * (i - 1));
  return sum;
}

// Sample `i` of basis function `frequency` of the orthonormal DCT-II of `size` points, where `size`
// is a power of 2.
constexpr double DctBasis(int64_t size, int64_t frequency, int64_t i) {
  double scale = frequency == 0 ? 1 : std::numbers::sqrt2;
  for (int64_t n = 1; n < size; n *= 2) scale /= std::numbers::sqrt2;
  return scale * CosPi((2 * i + 1) * frequency, 2 * size);
}

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_DCT_H_
