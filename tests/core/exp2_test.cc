// The vector exponentials against the bounds that kernels/simd-inl.h states.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "tests/core/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tests/core/exp2_test.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

// Gives three results for each of kLanes exponents: quick, precise and rough.
void Exponentials(const float* exponents, float* out) {
  for (int64_t i = 0; i < kLanes; i += kWidth) {
    Vec quick[1] = {Read(exponents + i)};
    Vec precise[1] = {quick[0]};
    Write(RoughExp2(quick[0] + Splat(kRoughBias)), out + 2 * kLanes + i);
    Exp2<false>(quick);
    Exp2<true>(precise);
    Write(quick[0], out + i);
    Write(precise[0], out + kLanes + i);
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {
namespace {

HWY_EXPORT(Exponentials);

std::array<float, 3> Evaluate(float exponent) {
  std::array<float, kLanes> exponents{};
  exponents.fill(exponent);
  std::array<float, 3 * kLanes> out{};
  HWY_DYNAMIC_DISPATCH(Exponentials)(exponents.data(), out.data());
  return {out[0], out[kLanes], out[2 * kLanes]};
}

class Exp2Test : public test::OnEveryTarget {};

TEST_P(Exp2Test, StaysWithinItsStatedError) {
  std::array<double, 3> worst{};
  double least_rough = 1;
  for (int step = 0; step < 200'000; ++step) {
    const auto exponent = static_cast<float>(-125 + step * 0.00125663);
    const std::array<float, 3> results = Evaluate(exponent);
    for (size_t i = 0; i < results.size(); ++i) {
      worst[i] = std::max(worst[i], std::abs(results[i] / std::exp2(double{exponent}) - 1));
    }
    least_rough = std::min(least_rough, results[2] / std::exp2(double{exponent}));
  }
  EXPECT_LT(worst[0], 3e-6);
  EXPECT_LT(worst[1], 2e-7);
  EXPECT_LT(worst[2], 0.062);
  EXPECT_GT(least_rough, 0.9999);
}

TEST_P(Exp2Test, IsExactAtZeroAndFarBelowIt) {
  EXPECT_EQ(Evaluate(0), (std::array<float, 3>{1, 1, 1}));
  for (const float exponent : {-127.0F, -128.5F, -1e6F, -1e36F, -INFINITY}) {
    EXPECT_EQ(Evaluate(exponent), (std::array<float, 3>{0, 0, 0})) << exponent;
  }
}

INSTANTIATE_ON_EVERY_TARGET(Exp2Test);

}  // namespace
}  // namespace hdfilter::internal
#endif
