#include "core/kernels/risk.h"

#include "core/base/block.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/risk.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

void FinishRow(const ApproximateRow& row, const RiskModel& model, Rows<float> changes,
               float* risks) {
  const Vec own_weight = Splat(model.own_weight);
  int64_t x = 0;
  for (; x < row.width; x += kWidth) {
    const auto valid = hn::And(Read(row.first_guide + row.first + x) != Splat(kFarAway),
                               hn::FirstN(kFloats, std::min(kWidth, row.width - x)));
    Vec r = Splat(1);
    for (int64_t k = 0; k < row.count; ++k) {
      const Vec feature = Read(row.features[k] + x);
      r = hn::NegMulAdd(feature, feature, r);
    }
    r = hn::Abs(r);
    // What the landmarks miss of the pixel's own weight is known, and the true sum is no less.
    const Vec density = hn::Max(hn::MulAdd(r, own_weight, Read(row.sums[0] + x)), own_weight);
    const Vec inverse = Splat(1) / density;

    Vec spread = Splat(model.variance);
    Vec moved = Splat(0);
    for (size_t c = 0; c < row.values.size(); ++c) {
      const Vec change = Read(row.sums[c + 1] + x) * inverse;
      Write(hn::IfThenElseZero(valid, change), changes[c] + x);
      const Vec deviation = Read(row.values[c] + row.first + x) - Splat(model.mean[c]);
      const Vec weight = Splat(model.channel_weights[c]);
      spread = hn::MulAdd(weight * deviation, deviation, spread);
      moved = hn::MulAdd(weight * change, change, moved);
    }
    const Vec limit = Splat(model.contrast_limit);
    spread = hn::Min(spread, Splat(kMaxRisk));
    const Vec contrast = hn::MulAdd(Splat(model.by_change), hn::Min(moved, Splat(kMaxRisk)),
                                    spread / (spread + limit) * limit);
    Vec misweight = Splat(0);
    HDFILTER_EACH (i, 3) {
      const ByDensity& by = model.misweight[2 - i];
      const Vec slope = hn::MulAdd(Splat(by[2]), inverse, Splat(by[1]));
      misweight = hn::MulAdd(misweight, r, hn::MulAdd(slope, inverse, Splat(by[0])));
    }
    const Vec risk = hn::Clamp(contrast * misweight, Splat(kMinRisk), Splat(kMaxRisk));
    Write(hn::IfThenElseZero(valid, risk), risks + x);
  }
  for (; x % kLanes != 0; x += kWidth) Write(Splat(0), risks + x);
}

Census TakeCensus(const float* risks, int64_t count, float threshold) {
  Vec sum = Splat(0);
  size_t above = 0;
  size_t all = 0;
  for (int64_t i = 0; i < count; i += kWidth) {
    const Vec risk = Read(risks + i);
    const auto is_above = risk > Splat(threshold);
    sum += hn::IfThenZeroElse(is_above, risk);
    above += hn::CountTrue(kFloats, is_above);
    all += hn::CountTrue(kFloats, risk > Splat(0));
  }
  return {Sum(sum), static_cast<int32_t>(all - above), static_cast<int32_t>(above)};
}

float WeighSquares(const float* weights, const float* features, int64_t count, float* out) {
  Vec sum = Splat(0);
  for (int64_t i = 0; i < count; i += kWidth) {
    const Vec product = Read(weights + i) * Read(features + i) * Read(features + i);
    Write(product, out + i);
    sum += product;
  }
  return Sum(sum);
}

float SubtractSquares(const float* features, int64_t count, float* residuals) {
  Vec sum = Splat(0);
  for (int64_t i = 0; i < count; i += kWidth) {
    const Vec left = hn::Max(
        hn::NegMulAdd(Read(features + i), Read(features + i), Read(residuals + i)), Splat(0));
    Write(left, residuals + i);
    sum += left;
  }
  return Sum(sum);
}

Needs FindNeeds(const float* residuals, const float* scales, ResidualRisk risk, const float* luck,
                int64_t count, float* needs) {
  // Positive floats order as their bits do, so the lowest bits can carry the index.
  constexpr int32_t kIndexBits = 1023;
  auto best = hn::Zero(kInts);
  auto index = hn::Iota(kInts, 0);
  Vec total = Splat(0);
  for (int64_t i = 0; i < count; i += kWidth) {
    const Vec r = Read(residuals + i);
    const Vec need = hn::Min(
        Read(scales + i) * r * hn::MulAdd(Splat(risk.square), r, Splat(risk.linear)), Splat(1));
    Write(need, needs + i);
    total = hn::MulAdd(need, need, total);
    const auto score = hn::BitCast(kInts, need * r * Read(luck + i));
    best = hn::Max(best, hn::Or(hn::AndNot(hn::Set(kInts, kIndexBits), score), index));
    index += hn::Set(kInts, kWidth);
  }
  return {Sum(total), hn::GetLane(hn::MaxOfLanes(kInts, best)) & kIndexBits};
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(FinishRow);
HWY_EXPORT(TakeCensus);
HWY_EXPORT(WeighSquares);
HWY_EXPORT(SubtractSquares);
HWY_EXPORT(FindNeeds);

void FinishRow(const ApproximateRow& row, const RiskModel& model, Rows<float> changes,
               float* risks) {
  HWY_DYNAMIC_DISPATCH(FinishRow)(row, model, changes, risks);
}

Census TakeCensus(const float* risks, int64_t count, float threshold) {
  return HWY_DYNAMIC_DISPATCH(TakeCensus)(risks, count, threshold);
}

float WeighSquares(const float* weights, const float* features, int64_t count, float* out) {
  return HWY_DYNAMIC_DISPATCH(WeighSquares)(weights, features, count, out);
}

float SubtractSquares(const float* features, int64_t count, float* residuals) {
  return HWY_DYNAMIC_DISPATCH(SubtractSquares)(features, count, residuals);
}

Needs FindNeeds(const float* residuals, const float* scales, ResidualRisk risk, const float* luck,
                int64_t count, float* needs) {
  return HWY_DYNAMIC_DISPATCH(FindNeeds)(residuals, scales, risk, luck, count, needs);
}

}  // namespace hdfilter::internal
#endif
