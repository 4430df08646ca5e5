// What the vector kernels share. Like every Highway "-inl.h", it is compiled once per target.

#if defined(CORE_KERNELS_SIMD_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef CORE_KERNELS_SIMD_INL_H_
#undef CORE_KERNELS_SIMD_INL_H_
#else
#define CORE_KERNELS_SIMD_INL_H_
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "core/base/block.h"
#include "core/base/planes.h"
#include "hdfilter/options.h"

// Loops over an array of vectors must unroll, or the array lives in memory.
#ifndef HDFILTER_UNROLL
#define HDFILTER_UNROLL _Pragma("GCC unroll 20")
// NOLINTNEXTLINE(bugprone-macro-parentheses): `i` is a name.
#define HDFILTER_EACH(i, count) HDFILTER_UNROLL for (int i = 0; i < (count); ++i)
#endif

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kLanes>;
using Vec = hn::Vec<Floats>;
inline constexpr Floats kFloats;
inline constexpr hn::RebindToSigned<Floats> kInts;
inline constexpr int64_t kWidth = hn::MaxLanes(kFloats);
inline constexpr bool kManyRegisters = HWY_TARGET <= HWY_AVX3 || HWY_ARCH_ARM_A64;

HWY_INLINE Vec Splat(float value) { return hn::Set(kFloats, value); }
HWY_INLINE Vec Read(const float* from) { return hn::LoadU(kFloats, from); }

// For a vector that is used more than once. GCC would load it again for each use, which doubles
// the time of a loop whose loads straddle cache lines.
HWY_INLINE Vec ReadOnce(const float* from) {
  Vec vector = Read(from);
#if HWY_COMPILER_GCC_ACTUAL && HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4
  asm("" : "+v"(vector.raw));
#endif
  return vector;
}

HWY_INLINE void Write(Vec vector, float* to) { hn::StoreU(vector, kFloats, to); }
HWY_INLINE void AddTo(Vec vector, float* to) { Write(Read(to) + vector, to); }
HWY_INLINE float Sum(Vec vector) { return hn::GetLane(hn::SumOfLanes(kFloats, vector)); }

// The lanes from `x` on that are pixels of a row, and not kFarAway in `plane`.
HWY_INLINE hn::Mask<Floats> Receives(const float* plane, int64_t x, int64_t width) {
  return hn::And(Read(plane + x) != Splat(kFarAway),
                 hn::FirstN(kFloats, std::clamp<int64_t>(width - x, 0, kWidth)));
}

// Replaces each x < 127 by 2^x: exactly 1 at 0, and exactly 0 from -127 down. The relative error
// is below 3e-6, or 2e-7 if kPrecise.
//
// It goes through all vectors step by step. One vector's steps form a chain longer than the
// processor looks ahead, and one after another they run at half the speed.
template <bool kPrecise, int kCount>
HWY_INLINE void Exp2(Vec (&x)[kCount]) {
  // Minimax fits of (2^f - 1) / f on [-1/2, 1/2], from the highest power down.
  constexpr float kQuick[] = {0.00958285306F, 0.0559064247F, 0.240240986F, 0.693124193F, 1};
  constexpr float kFine[] = {0.00132647291F, 0.00967151264F, 0.0555073374F,
                             0.240222421F,   0.693146978F,   1};
  const float* coefficients = kPrecise ? kFine : kQuick;
  // Adding 1.5 * 2^23 rounds to an integer and leaves it in the low bits.
  const Vec rounder = Splat(0x1.8p23F);
  Vec rounded[kCount];
  Vec power[kCount];
  HDFILTER_EACH (i, kCount) {
    x[i] = hn::Max(x[i], Splat(-127));
  }
  HDFILTER_EACH (i, kCount) {
    rounded[i] = x[i] + rounder;
  }
  HDFILTER_EACH (i, kCount) {
    power[i] = rounded[i] - rounder;
  }
  HDFILTER_EACH (i, kCount) {
    x[i] -= power[i];
    power[i] = Splat(coefficients[0]);
  }
  HDFILTER_EACH (step, kPrecise ? 5 : 4) {
    const Vec next = Splat(coefficients[step + 1]);
    HDFILTER_EACH (i, kCount) {
      power[i] = hn::MulAdd(power[i], x[i], next);
    }
  }
  HDFILTER_EACH (i, kCount) {
    const auto exponent = hn::ShiftLeft<23>(hn::BitCast(kInts, rounded[i]));
    x[i] = hn::BitCast(kFloats, hn::BitCast(kInts, power[i]) + exponent);
  }
}

// Given x + kRoughBias, returns 2^x interpolated linearly between whole x, which is up to 6% too
// much, and 0 from -127 down. From 512 up a float's mantissa is a fixed-point number, and a shift
// makes its whole part the exponent: two operations, where Exp2 takes ten.
inline constexpr float kRoughBias = 512 + 127;
HWY_INLINE Vec RoughExp2(Vec biased) {
  return hn::BitCast(kFloats, hn::ShiftLeft<9>(hn::BitCast(kInts, hn::Max(biased, Splat(512)))));
}

// With this much more in its argument, RoughExp2 is off by the same factor at 0 as it is on
// average. So a pixel's own weight is 1 plus this.
inline constexpr float kRoughPhase = 0.19F;

// RoughExp2, and Exp2 without and with kPrecise.
enum class Precision { kRough, kQuick, kFine };

// Replaces each x by 2^x, or by RoughExp2 of it.
template <int kCount>
HWY_INLINE void Exp2(bool rough, Vec (&x)[kCount]) {
  if (rough) {
    HDFILTER_EACH (i, kCount) x[i] = RoughExp2(x[i]);
    return;
  }
  // Exp2 needs three registers for each vector.
  constexpr int kStep = kCount % 4 == 0 ? 4 : kCount % 3 == 0 ? 3 : kCount;
  HDFILTER_EACH (first, kCount / kStep) {
    Vec some[kStep];
    HDFILTER_EACH (i, kStep) some[i] = x[first * kStep + i];
    Exp2<false>(some);
    HDFILTER_EACH (i, kStep) x[first * kStep + i] = some[i];
  }
}

// What to add to each x for that.
constexpr float Exp2Bias(bool rough) { return rough ? kRoughBias + kRoughPhase : 0; }

// Builds kCount vectors of spatial weight x range kernel from guide differences, which GuideScale
// has put in the units that make the formulas below right. `log_spatial(i)` gives the base-2
// logarithm of vector i's spatial weight.
template <RangeKernel kKernel, int kCount>
struct Weights {
  // Minus the squared distances until Finish. For the Gaussian they start from the spatial
  // logarithm, which saves a multiplication.
  Vec of[kCount];

  template <class LogSpatial>
  HWY_INLINE explicit Weights(const LogSpatial& log_spatial) {
    HDFILTER_EACH (i, kCount) {
      of[i] = kKernel == RangeKernel::kGaussian ? log_spatial(i) : Splat(0);
    }
  }

  HWY_INLINE void Add(int i, Vec difference) {
    of[i] = hn::NegMulAdd(difference, difference, of[i]);
  }

  // For kRough, the logarithms must include Exp2Bias.
  template <Precision kPrecision = Precision::kQuick, class LogSpatial>
  HWY_INLINE void Finish(const LogSpatial& log_spatial) {
    const auto exp2 = [](Vec(&x)[kCount]) HWY_ATTR {
      if constexpr (kPrecision == Precision::kFine ||
                    (kPrecision == Precision::kQuick && kCount <= 8)) {
        Exp2<kPrecision == Precision::kFine>(x);
      } else {
        Exp2(kPrecision == Precision::kRough, x);
      }
    };
    if constexpr (kKernel == RangeKernel::kLorentz) {
      Vec spatial[kCount];
      HDFILTER_EACH (i, kCount) {
        spatial[i] = log_spatial(i);
      }
      exp2(spatial);
      HDFILTER_EACH (i, kCount) {
        of[i] = spatial[i] / (Splat(1) - of[i]);
      }
      return;
    }
    if constexpr (kKernel == RangeKernel::kExponential) {
      HDFILTER_EACH (i, kCount) {
        of[i] = log_spatial(i) - hn::Sqrt(hn::Abs(of[i]));
      }
    }
    exp2(of);
  }
};

// Calls `visit.operator()<kernel>()`.
template <class Visit>
HWY_INLINE void WithKernel(RangeKernel kernel, const Visit& visit) {
  switch (kernel) {
    case RangeKernel::kGaussian:
      return visit.template operator()<RangeKernel::kGaussian>();
    case RangeKernel::kExponential:
      return visit.template operator()<RangeKernel::kExponential>();
    case RangeKernel::kLorentz:
      return visit.template operator()<RangeKernel::kLorentz>();
  }
}

// Calls `visit.operator()<count>()` if `count` is from 1 to kMax.
template <int kMax, class Visit>
HWY_INLINE void WithCount(int64_t count, const Visit& visit) {
  if constexpr (kMax > 0) {
    if (count == kMax) return visit.template operator()<kMax>();
    WithCount<kMax - 1>(count, visit);
  }
}

// Calls `visit.operator()<dims>()` for a grey or a colour guide, and with 0 for any other.
template <class Visit>
HWY_INLINE void WithUsualDims(int64_t dims, const Visit& visit) {
  if (dims == 1) return visit.template operator()<1>();
  if (dims == 3) return visit.template operator()<3>();
  visit.template operator()<0>();
}

// Covers [0, count) with calls of `visit.operator()<size>(first)`: groups of kSize, then the rest.
// A group is what a kernel keeps in registers.
template <int kSize, class Visit>
HWY_INLINE void InGroups(int64_t count, const Visit& visit) {
  int64_t first = 0;
  for (; first + kSize <= count; first += kSize) visit.template operator()<kSize>(first);
  WithCount<kSize - 1>(count - first,
                       [&]<int kRest>() HWY_ATTR { visit.template operator()<kRest>(first); });
}

// The same, but takes the rest one by one, which is less code.
template <int kSize, class Visit>
HWY_INLINE void InSteps(int64_t count, const Visit& visit) {
  int64_t first = 0;
  for (; first + kSize <= count; first += kSize) visit.template operator()<kSize>(first);
  for (; kSize > 1 && first < count; ++first) visit.template operator()<1>(first);
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif  // CORE_KERNELS_SIMD_INL_H_
