#include "core/kernels/risk.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/risk.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// A pixel that gives nothing itself may have any density. Below this its risk is huge anyway.
constexpr float kLeastDensity = 1e-9F;

// The lanes from `x` on that are pixels of a row, and not kFarAway in `plane`.
HWY_INLINE hn::Mask<Floats> Valid(const float* plane, int64_t x, int64_t width) {
  return hn::And(Read(plane + x) != Splat(kFarAway),
                 hn::FirstN(kFloats, std::clamp<int64_t>(width - x, 0, kWidth)));
}

// NaN counts as the largest risk.
HWY_INLINE Vec ClampRisk(Vec risk) {
  return hn::IfThenElse(risk < Splat(kMaxRisk), hn::Max(risk, Splat(kMinRisk)), Splat(kMaxRisk));
}

}  // namespace

void FinishRow(const ApproximateRow& row, const RiskModel& model, Rows<float> changes,
               float* risks) {
  const Block& block = *row.block;
  const bool weighted = block.weighted();
  int64_t x = 0;
  for (; x < row.width; x += kWidth) {
    const auto valid = Valid(block.receivers() + row.first, x, row.width);
    Vec r = Splat(1);
    for (int64_t k = 0; k < row.count; ++k) {
      const Vec feature = Read(row.features[k] + x);
      r = hn::NegMulAdd(feature, feature, r);
    }
    r = hn::Abs(r);
    Vec own_weight = Splat(model.own_weight);
    if (weighted) {
      own_weight = hn::Max(own_weight * Read(block.gives + row.first + x), Splat(kLeastDensity));
    }
    // What the landmarks miss of the pixel's own weight is known, and the true sum is no less.
    const Vec density = hn::Max(hn::MulAdd(r, own_weight, Read(row.sums[0] + x)), own_weight);
    Vec inverse = Splat(1) / density;

    Vec spread = Splat(model.variance) + Read(row.exposure + x);
    Vec moved = Splat(0);
    for (int64_t c = 0; c < block.channels(); ++c) {
      Vec change = Read(row.sums[c + 1] + x) * inverse;
      Write(hn::IfThenElseZero(valid, change), changes[c] + x);
      Vec deviation = Read(block.values[c] + row.first + x) - Splat(model.mean[c]);
      if (weighted) change = deviation += change;
      const Vec weight = Splat(model.channel_weights[c]);
      spread = hn::MulAdd(weight * deviation, deviation, spread);
      moved = hn::MulAdd(weight * change, change, moved);
    }
    inverse *= Splat(model.mean_gives);
    const Vec limit = Splat(model.contrast_limit);
    spread = hn::Min(spread, Splat(kMaxRisk));
    const Vec contrast = hn::MulAdd(Splat(model.by_change), hn::Min(moved, Splat(kMaxRisk)),
                                    spread / (spread + limit) * limit);
    const auto at_r = [&](const ResidualRisk& by) HWY_ATTR {
      return hn::MulAdd(hn::MulAdd(Splat(by.square), r, Splat(by.linear)), r, Splat(by.constant));
    };
    const Misweight& by = model.misweight;
    const Vec slope = hn::MulAdd(at_r(by.over_squared_density), inverse, at_r(by.over_density));
    const Vec misweight = hn::MulAdd(slope, inverse, at_r(by.alone));
    const Vec risk = ClampRisk(contrast * misweight);
    Write(hn::IfThenElseZero(valid, risk), risks + x);
  }
  for (; x % kLanes != 0; x += kWidth) Write(Splat(0), risks + x);
}

void RateRoughRow(const RoughRow& row, float scale, float* risks) {
  for (int64_t x = 0; x < RoundUp(row.width, kLanes); x += kWidth) {
    Vec contrast = Read(row.exposure + x);
    for (size_t c = 0; c < row.channel_weights.size(); ++c) {
      const Vec change = Read(row.changes[c] + x);
      contrast = hn::MulAdd(Splat(row.channel_weights[c]) * change, change, contrast);
    }
    const Vec risk = ClampRisk(Splat(scale) * contrast);
    Write(hn::IfThenElseZero(Valid(row.receivers, x, row.width), risk), risks + x);
  }
}

Excess FindExcess(const Block& block, const ExcessRule& rule, float* out) {
  const Layout& layout = block.layout;
  const Vec3 size = Size(layout.box);
  Vec sum = Splat(0);
  Vec largest = Splat(0);
  for (int64_t row = 0; row < size[kZ] * size[kY]; ++row) {
    const int64_t first = row / size[kY] * layout.slice_stride + row % size[kY] * layout.row_stride;
    for (int64_t x = 0; x < RoundUp(size[kX], kLanes); x += kWidth, out += kWidth) {
      Vec squared = Splat(0);
      for (size_t c = 0; c < rule.mean.size(); ++c) {
        const Vec deviation = Read(block.values[c] + first + x) - Splat(rule.mean[c]);
        squared = hn::MulAdd(Splat(rule.channel_weights[c]) * deviation, deviation, squared);
      }
      Vec above = hn::Max(hn::Min(squared, Splat(rule.most)) - Splat(rule.least), Splat(0));
      if (block.gives != nullptr) above *= Read(block.gives + first + x) / Splat(block.giving.mean);
      const Vec excess = hn::IfThenElseZero(Valid(block.guide[0] + first, x, size[kX]), above);
      Write(excess, out);
      sum += excess;
      largest = hn::Max(largest, excess);
    }
  }
  return {Sum(sum), hn::GetLane(hn::MaxOfLanes(kFloats, largest))};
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
HWY_EXPORT(RateRoughRow);
HWY_EXPORT(FindExcess);
HWY_EXPORT(TakeCensus);
HWY_EXPORT(WeighSquares);
HWY_EXPORT(SubtractSquares);
HWY_EXPORT(FindNeeds);

void FinishRow(const ApproximateRow& row, const RiskModel& model, Rows<float> changes,
               float* risks) {
  HWY_DYNAMIC_DISPATCH(FinishRow)(row, model, changes, risks);
}

void RateRoughRow(const RoughRow& row, float scale, float* risks) {
  HWY_DYNAMIC_DISPATCH(RateRoughRow)(row, scale, risks);
}

Excess FindExcess(const Block& block, const ExcessRule& rule, float* out) {
  return HWY_DYNAMIC_DISPATCH(FindExcess)(block, rule, out);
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
