#include "core/papers/kernels.h"

#include <algorithm>
#include <limits>

#include "core/base/block.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/papers/kernels.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

void FindNearest(std::span<const float* const> guide, int64_t first, int64_t pixels,
                 const Landmarks& landmarks, float* nearest, float* distances) {
  for (int64_t x = 0; x < pixels; x += kWidth) {
    Vec best = Splat(0);
    Vec least = Splat(std::numeric_limits<float>::max());
    InGroups<4>(landmarks.count, [&]<int kCount>(int64_t group) HWY_ATTR {
      Vec squared[kCount];
      HDFILTER_UNROLL
      for (Vec& sum : squared) sum = Splat(0);
      for (size_t dim = 0; dim < guide.size(); ++dim) {
        const Vec own = Read(guide[dim] + first + x);
        HDFILTER_UNROLL
        for (int k = 0; k < kCount; ++k) {
          const Vec difference = own - Splat(landmarks.points[group + k][dim]);
          squared[k] = hn::MulAdd(difference, difference, squared[k]);
        }
      }
      HDFILTER_UNROLL
      for (int k = 0; k < kCount; ++k) {
        best = hn::IfThenElse(squared[k] < least, Splat(static_cast<float>(group + k)), best);
        least = hn::Min(least, squared[k]);
      }
    });
    Write(best, nearest + x);
    Write(least, distances + x);
  }
}

void MakeOneHot(const float* nearest, int64_t pixels, int64_t count, Rows<float> out) {
  for (int64_t k = 0; k < count; ++k) {
    for (int64_t x = 0; x < pixels; x += kWidth) {
      const auto chosen = Read(nearest + x) == Splat(static_cast<float>(k));
      Write(hn::IfThenElseZero(chosen, Splat(1)), out[k] + x);
    }
  }
}

void DivideWithGuard(const SummedRow& row, Rows<float> changes, float* risks) {
  const Vec own_weight = Splat(row.own_weight);
  for (int64_t x = 0; x < row.width; x += kWidth) {
    Vec own_kernel = Splat(0);
    for (int64_t k = 0; k < row.count; ++k) {
      own_kernel =
          hn::MulAdd(Read(row.features[k] + x), Read(row.mixed_kernels[k] + x), own_kernel);
    }
    const auto valid = Read(row.first_guide + x) != Splat(kFarAway);
    const Vec total = Read(row.sums[0] + x);
    const Vec least = hn::MulAdd(Splat(0.5F) * own_weight, own_kernel, Splat(1e-30F));
    const auto divides = hn::And(valid, total > least);
    const Vec inverse = Splat(1) / total;
    for (int64_t c = 0; c < row.channels; ++c) {
      Write(hn::IfThenElseZero(divides, Read(row.sums[c + 1] + x) * inverse), changes[c] + x);
    }
    const Vec missed = hn::Abs(Splat(1) - own_kernel) + Splat(1e-4F);
    const Vec risk = hn::Min(missed / hn::Max(total, own_weight), Splat(10));
    Write(hn::IfThenElseZero(valid, hn::MulAdd(risk, risk, risk)), risks + x);
  }
  std::fill(risks + row.width, risks + RoundUp(row.width, kLanes), 0.0F);
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(FindNearest);
HWY_EXPORT(MakeOneHot);
HWY_EXPORT(DivideWithGuard);

void FindNearest(std::span<const float* const> guide, int64_t first, int64_t pixels,
                 const Landmarks& landmarks, float* nearest, float* distances) {
  HWY_DYNAMIC_DISPATCH(FindNearest)(guide, first, pixels, landmarks, nearest, distances);
}

void MakeOneHot(const float* nearest, int64_t pixels, int64_t count, Rows<float> out) {
  HWY_DYNAMIC_DISPATCH(MakeOneHot)(nearest, pixels, count, out);
}

void DivideWithGuard(const SummedRow& row, Rows<float> changes, float* risks) {
  HWY_DYNAMIC_DISPATCH(DivideWithGuard)(row, changes, risks);
}

}  // namespace hdfilter::internal
#endif
