// The orthonormal DCT-II of a few vectors, in registers. It is compiled once per target.

#if defined(CORE_DENOISE_VECTOR_DCT_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef CORE_DENOISE_VECTOR_DCT_INL_H_
#undef CORE_DENOISE_VECTOR_DCT_INL_H_
#else
#define CORE_DENOISE_VECTOR_DCT_INL_H_
#endif

#include <array>

#include "core/denoise/model/dct.h"
#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

// Odd basis functions are antisymmetric, so they need only the differences of mirrored samples.
// The even ones are a transform of half the size, of the sums.
template <int kSize>
class Dct {
 public:
  // Both read kSize vectors that are `step` apart.
  static HWY_INLINE void Forward(const float* from, int64_t step, Vec (&out)[kSize]) {
    Vec samples[kSize];
    HDFILTER_EACH (i, kSize) {
      samples[i] = ReadOnce(from + i * step);
    }
    Split<kSize>(samples, out);
  }

  static HWY_INLINE void Inverse(const float* from, int64_t step, Vec (&out)[kSize]) {
    Vec coefficients[kSize];
    HDFILTER_EACH (k, kSize) {
      coefficients[k] = ReadOnce(from + k * step);
    }
    Merge<kSize>(coefficients, out);
  }

 private:
  static constexpr auto kBasis = [] {
    std::array<std::array<float, kSize>, kSize> basis{};
    for (int k = 0; k < kSize; ++k) {
      for (int i = 0; i < kSize; ++i) basis[k][i] = static_cast<float>(DctBasis(kSize, k, i));
    }
    return basis;
  }();

  // Subtracts where it can, so that a factor and its negative share a register.
  static HWY_INLINE void Accumulate(float factor, Vec term, bool first, Vec& sum) {
    if (first) {
      sum = Splat(factor) * term;
    } else {
      sum = factor < 0 ? hn::NegMulAdd(Splat(-factor), term, sum)
                       : hn::MulAdd(Splat(factor), term, sum);
    }
  }

  // The odd coefficients of 16 points are a DCT-IV of the 8 differences, which is its own
  // transpose. Rotating mirrored pairs turns it into two DCTs of 4 points, and so saves over half
  // of the products.
  static HWY_INLINE void OddHalf(const Vec (&in)[8], Vec (&out)[8]) {
    // The basis of 4 points, without the scale that would make it orthonormal.
    const auto four = [](const Vec(&x)[4], Vec(&y)[4]) HWY_ATTR {
      constexpr auto kHalf = static_cast<float>(CosPi(1, 4));
      constexpr auto kLarge = static_cast<float>(CosPi(1, 8));
      constexpr auto kSmall = static_cast<float>(CosPi(3, 8));
      y[0] = (x[0] + x[3]) + (x[1] + x[2]);
      y[1] = hn::MulAdd(Splat(kLarge), x[0] - x[3], Splat(kSmall) * (x[1] - x[2]));
      y[2] = Splat(kHalf) * ((x[0] + x[3]) - (x[1] + x[2]));
      y[3] = hn::NegMulAdd(Splat(kLarge), x[1] - x[2], Splat(kSmall) * (x[0] - x[3]));
    };
    Vec along[4];
    Vec across[4];
    HDFILTER_EACH (i, 4) {
      const Vec cosine = Splat(kBasis[1][i]);
      const Vec sine = Splat(kBasis[1][7 - i]);
      along[i] = hn::MulAdd(cosine, in[i], sine * in[7 - i]);
      across[i] = i % 2 == 0 ? hn::NegMulAdd(sine, in[i], cosine * in[7 - i])
                             : hn::NegMulAdd(cosine, in[7 - i], sine * in[i]);
    }
    Vec first[4];
    Vec second[4];
    four(along, first);
    four(across, second);
    out[0] = first[0];
    out[7] = hn::Neg(second[0]);
    HDFILTER_EACH (k, 3) {
      out[2 * k + 1] = first[k + 1] - second[3 - k];
      out[2 * k + 2] = first[k + 1] + second[3 - k];
    }
  }

  // Finds every (kSize / kCount)th coefficient from `sums`, the samples folded down to kCount.
  template <int kCount>
  static HWY_INLINE void Split(Vec* sums, Vec* coefficients) {
    if constexpr (kCount == 1) {
      coefficients[0] = Splat(kBasis[0][0]) * sums[0];
    } else if constexpr (kCount == 16) {
      Vec differences[8];
      Vec odd[8];
      HDFILTER_EACH (i, 8) {
        differences[i] = sums[i] - sums[15 - i];
        sums[i] += sums[15 - i];
      }
      OddHalf(differences, odd);
      HDFILTER_EACH (i, 8) {
        coefficients[2 * i + 1] = odd[i];
      }
      Split<8>(sums, coefficients);
    } else {
      HDFILTER_EACH (i, kCount / 2) {
        const Vec difference = sums[i] - sums[kCount - 1 - i];
        sums[i] += sums[kCount - 1 - i];
        HDFILTER_EACH (odd, kCount / 2) {
          const int k = (2 * odd + 1) * (kSize / kCount);
          Accumulate(kBasis[k][i], difference, i == 0, coefficients[k]);
        }
      }
      Split<kCount / 2>(sums, coefficients);
    }
  }

  // The transpose of Split.
  template <int kCount>
  static HWY_INLINE void Merge(const Vec* coefficients, Vec* sums) {
    if constexpr (kCount == 1) {
      sums[0] = Splat(kBasis[0][0]) * coefficients[0];
    } else if constexpr (kCount == 16) {
      Vec odd[8];
      Vec differences[8];
      HDFILTER_EACH (i, 8) {
        odd[i] = coefficients[2 * i + 1];
      }
      OddHalf(odd, differences);
      Merge<8>(coefficients, sums);
      HDFILTER_EACH (i, 8) {
        sums[15 - i] = sums[i] - differences[i];
        sums[i] += differences[i];
      }
    } else {
      Merge<kCount / 2>(coefficients, sums);
      HDFILTER_EACH (i, kCount / 2) {
        Vec difference = Splat(0);
        HDFILTER_EACH (odd, kCount / 2) {
          const int k = (2 * odd + 1) * (kSize / kCount);
          Accumulate(kBasis[k][i], coefficients[k], odd == 0, difference);
        }
        sums[kCount - 1 - i] = sums[i] - difference;
        sums[i] += difference;
      }
    }
  }
};

// Calls `visit(Dct<size>())` for a `size` of 1, 4, 8 or 16.
template <int kSize = 16, class Visit>
HWY_INLINE void WithDct(int64_t size, const Visit& visit) {
  if (size == kSize) return visit(Dct<kSize>());
  if constexpr (kSize > 1) WithDct<kSize == 4 ? 1 : kSize / 2>(size, visit);
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif  // CORE_DENOISE_VECTOR_DCT_INL_H_
