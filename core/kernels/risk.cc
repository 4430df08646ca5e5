#include "core/kernels/risk.h"

#include <algorithm>

#include "core/kernels/taps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/risk.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// NaN counts as the largest risk.
HWY_INLINE Vec ClampRisk(Vec risk) {
  return hn::IfThenElse(risk < Splat(kMaxRisk), hn::Max(risk, Splat(kMinRisk)), Splat(kMaxRisk));
}

// Calls `visit(y, x)` for each vector of the rows and their padding, and writes what it returns as
// the risks of the pixels that receive. It is also told which those are.
template <class Visit>
HWY_INLINE void Rate(const RatedRows& rows, const Visit& visit) {
  const float* receivers = rows.block->receivers() + rows.first;
  const int64_t block_stride = rows.block->layout.row_stride;
  for (int64_t y = 0; y < rows.rows; ++y) {
    for (int64_t x = 0; x < RoundUp(rows.width, kLanes); x += kWidth) {
      const auto valid = Receives(receivers + y * block_stride, x, rows.width);
      Write(hn::IfThenElseZero(valid, ClampRisk(visit(y, x, valid))),
            rows.risks + y * rows.row_stride + x);
    }
  }
}

// A total that underflows leaves the change 0, and the risk infinite.
HWY_INLINE Vec Invert(Vec total) {
  return hn::IfThenElseZero(total > Splat(kLeastTotal), Splat(1) / total);
}

// kChannels is 0 for any number. Arguments are copies, which need not be read again after a store.
template <int kChannels>
void FinishTaps(const RatedRows rows, const TapRisk risk) {
  const int64_t channels = kChannels > 0 ? kChannels : std::ssize(rows.channel_weights);
  Rate(rows, [&](int64_t y, int64_t x, auto valid) HWY_ATTR {
    const int64_t at = y * rows.row_stride + x;
    const Vec inverse = Invert(Read(rows.risks + at));
    Vec moved = Splat(0);
    for (int64_t c = 0; c < channels; ++c) {
      const Vec change = hn::IfThenElseZero(valid, Read(rows.changes[c] + at) * inverse);
      Write(change, rows.changes[c] + at);
      moved = hn::MulAdd(Splat(rows.channel_weights[c]) * change, change, moved);
    }
    const Vec noise = hn::MulAdd(Splat(risk.noise_by_change), moved, Splat(risk.least_noise));
    return hn::IfThenElse(inverse > Splat(0),
                          hn::MulAdd(noise, inverse, Splat(risk.by_change) * moved),
                          Splat(kMaxRisk));
  });
}

template <int kChannels>
int64_t FinishCells(const RatedRows rows, Rows<const float> sums, const float* residuals,
                    const CellRisk risk) {
  const int64_t channels = kChannels > 0 ? kChannels : std::ssize(rows.channel_weights);
  const float* const* values = rows.block->values.data();
  const int64_t block_stride = rows.block->layout.row_stride;
  int64_t above = 0;
  Rate(rows, [&](int64_t y, int64_t x, auto valid) HWY_ATTR {
    const int64_t at = y * RoundUp(rows.width, kLanes) + x;
    const Vec inverse = Invert(Read(sums[0] + at));
    Vec spread = Splat(risk.variance);
    Vec moved = Splat(0);
    for (int64_t c = 0; c < channels; ++c) {
      const Vec result = Read(sums[c + 1] + at) * inverse;
      const Vec change = result - Read(values[c] + rows.first + y * block_stride + x);
      const Vec deviation = result - Splat(risk.mean[c]);
      const Vec weight = Splat(rows.channel_weights[c]);
      Write(hn::IfThenElseZero(valid, change), rows.changes[c] + y * rows.row_stride + x);
      spread = hn::MulAdd(weight * deviation, deviation, spread);
      moved = hn::MulAdd(weight * change, change, moved);
    }
    spread = hn::Min(spread, Splat(risk.limit));
    if (!risk.has_changes) moved = spread;
    const Vec residual = Read(residuals + at);
    const Vec thinness = inverse * Splat(risk.mean_gives);
    const auto misweight = [&](const Misweight& by) HWY_ATTR {
      const auto term = [&](int i) HWY_ATTR {
        return hn::MulAdd(residual, Splat(by.by_residual[i]), Splat(by.even[i]));
      };
      return hn::MulAdd(hn::MulAdd(term(2), thinness, term(1)), thinness, term(0));
    };
    const Vec guess = hn::IfThenElse(
        inverse > Splat(0),
        hn::MulAdd(moved, misweight(risk.by_change), spread * misweight(risk.by_spread)),
        Splat(kMaxRisk));
    above += hn::CountTrue(kFloats, hn::And(valid, guess > Splat(risk.worst)));
    return guess;
  });
  return above;
}

}  // namespace

void FinishTapSums(const RatedRows& rows, const TapRisk& risk) {
  WithUsualDims(std::ssize(rows.channel_weights),
                [&]<int kChannels>() HWY_ATTR { FinishTaps<kChannels>(rows, risk); });
}

void RateChanges(const RatedRows& rows, float scale) {
  Rate(rows, [&](int64_t y, int64_t x, auto /*valid*/) HWY_ATTR {
    Vec moved = Splat(0);
    for (size_t c = 0; c < rows.channel_weights.size(); ++c) {
      const Vec change = Read(rows.changes[c] + y * rows.row_stride + x);
      moved = hn::MulAdd(Splat(rows.channel_weights[c]) * change, change, moved);
    }
    return Splat(scale) * moved;
  });
}

int64_t FinishCellSums(const RatedRows& rows, Rows<const float> sums, const float* residuals,
                       const CellRisk& risk) {
  int64_t above = 0;
  WithUsualDims(std::ssize(rows.channel_weights), [&]<int kChannels>() HWY_ATTR {
    above = FinishCells<kChannels>(rows, sums, residuals, risk);
  });
  return above;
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

void SumColumns(const float* risks, int64_t count, float extra, float* sums) {
  for (int64_t lane = 0; lane < kLanes; lane += kWidth) {
    Vec sum = Splat(0);
    for (int64_t i = lane; i < count; i += kLanes) {
      const Vec risk = Read(risks + i);
      sum += hn::IfThenElseZero(risk > Splat(0), risk + Splat(extra));
    }
    Write(sum, sums + lane);
  }
}

int64_t ListAbove(const float* values, int64_t count, float threshold, int32_t* indices) {
  int64_t found = 0;
  for (int64_t i = 0; i < count; i += kWidth) {
    const auto above = Read(values + i) > Splat(threshold);
    if (hn::AllFalse(kFloats, above)) continue;
    found += hn::CompressStore(hn::Iota(kInts, static_cast<int32_t>(i)),
                               hn::RebindMask(kInts, above), kInts, indices + found);
  }
  return found;
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(FinishTapSums);
HWY_EXPORT(RateChanges);
HWY_EXPORT(FinishCellSums);
HWY_EXPORT(TakeCensus);
HWY_EXPORT(SumColumns);
HWY_EXPORT(ListAbove);

void FinishTapSums(const RatedRows& rows, const TapRisk& risk) {
  HWY_DYNAMIC_DISPATCH(FinishTapSums)(rows, risk);
}

void RateChanges(const RatedRows& rows, float scale) {
  HWY_DYNAMIC_DISPATCH(RateChanges)(rows, scale);
}

int64_t FinishCellSums(const RatedRows& rows, Rows<const float> sums, const float* residuals,
                       const CellRisk& risk) {
  return HWY_DYNAMIC_DISPATCH(FinishCellSums)(rows, sums, residuals, risk);
}

Census TakeCensus(const float* risks, int64_t count, float threshold) {
  return HWY_DYNAMIC_DISPATCH(TakeCensus)(risks, count, threshold);
}

void SumColumns(const float* risks, int64_t count, float extra, float* sums) {
  HWY_DYNAMIC_DISPATCH(SumColumns)(risks, count, extra, sums);
}

int64_t ListAbove(const float* values, int64_t count, float threshold, int32_t* indices) {
  return HWY_DYNAMIC_DISPATCH(ListAbove)(values, count, threshold, indices);
}

}  // namespace hdfilter::internal
#endif
