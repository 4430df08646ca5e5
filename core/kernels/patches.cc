#include "core/kernels/patches.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/patches.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// One squared difference of this size leaves a pair no weight, so larger ones are cut to it.
constexpr float kLargestSquare = 128;

// Adds the squared differences between the rows at `own` and at `other` to `sums`, or takes them.
template <int kShifts, bool kTakes>
HWY_INLINE void AddSquares(const Sweep& sweep, int64_t own, int64_t other, Vec (&sums)[kShifts]) {
  for (const float* plane : sweep.guide) {
    const Vec here = ReadOnce(plane + own);
    Vec differences[kShifts];
    HDFILTER_EACH (t, kShifts) differences[t] = Read(plane + other + t) - here;
    if (sweep.has_outliers) {
      const Vec largest = Splat(std::sqrt(kLargestSquare));
      HDFILTER_EACH (t, kShifts) differences[t] = hn::Min(hn::Abs(differences[t]), largest);
    }
    HDFILTER_EACH (t, kShifts) {
      sums[t] = kTakes ? hn::NegMulAdd(differences[t], differences[t], sums[t])
                       : hn::MulAdd(differences[t], differences[t], sums[t]);
    }
  }
}

// Adds `weights`, and their products with the values from `from` on, to the sums at `to`. Each next
// weight goes with the pixel kStep further.
template <int kShifts, int kStep>
HWY_INLINE void AddWeighted(const PairPlanes& planes, const Vec (&weights)[kShifts], int64_t from,
                            int64_t to) {
  Vec total = weights[0];
  HDFILTER_EACH (t, kShifts - 1) total += weights[t + 1];
  AddTo(total, planes.sums[0] + to);
  for (int64_t c = 0; c < planes.channels; ++c) {
    const float* values = planes.values[c] + from;
    Vec partial[2] = {Read(planes.sums[c + 1] + to), Splat(0)};
    HDFILTER_EACH (t, kShifts) {
      partial[t % 2] = hn::MulAdd(weights[t], Read(values + t * kStep), partial[t % 2]);
    }
    Write(partial[0] + partial[1], planes.sums[c + 1] + to);
  }
}

template <int kShifts>
void SweepRows(const PairPlanes planes, const Sweep sweep, Rows<float> columns, Rows<float> kept) {
  const int64_t stride = planes.row_stride;
  const int64_t shift = sweep.shifts.begin;
  const int64_t to_other = sweep.to_neighbour + shift;
  const int64_t end = RoundUp(sweep.width, kWidth);
  // The pixels that are in the width, or whose neighbours are, and their patches' columns.
  const Range weighed = {-RoundUp(std::max<int64_t>(sweep.shifts.end - 1, 0), kWidth),
                         end - std::min<int64_t>(shift, 0)};
  const Range summed = {
      -RoundUp(std::max<int64_t>(sweep.shifts.end - 1, 0) + sweep.radius_x, kWidth),
      weighed.end + sweep.radius_x};
  const Vec bias = Splat(Exp2Bias(planes.rough));

  for (int64_t row = -2 * sweep.radius_y; row < sweep.rows; ++row) {
    const int64_t own = sweep.own + row * stride;
    const int64_t enters = own + sweep.radius_y * stride;
    const int64_t leaves = own - (sweep.radius_y + 1) * stride;
    for (int64_t x = summed.begin; x < summed.end; x += kWidth) {
      Vec sums[kShifts];
      HDFILTER_EACH (t, kShifts) sums[t] = Read(columns[t] + x);
      AddSquares<kShifts, false>(sweep, enters + x, enters + x + to_other, sums);
      if (row > 0) AddSquares<kShifts, true>(sweep, leaves + x, leaves + x + to_other, sums);
      HDFILTER_EACH (t, kShifts) Write(sums[t], columns[t] + x);
    }
    if (row < 0) continue;

    for (int64_t x = weighed.begin; x < weighed.end; x += kWidth) {
      Vec weights[kShifts];
      HDFILTER_EACH (t, kShifts) weights[t] = bias;
      for (int64_t i = x - sweep.radius_x; i <= x + sweep.radius_x; ++i) {
        HDFILTER_EACH (t, kShifts) weights[t] -= Read(columns[t] + i);
      }
      Exp2(planes.rough, weights);
      HDFILTER_EACH (t, kShifts) Write(weights[t], kept[t] + x);
      if (x >= 0 && x < end) AddWeighted<kShifts, 1>(planes, weights, own + x + to_other, own + x);
    }
    // The neighbours collect what they are owed, since stores that straddle cache lines are slow.
    for (int64_t x = 0; x < end; x += kWidth) {
      Vec weights[kShifts];
      HDFILTER_EACH (t, kShifts) weights[t] = ReadOnce(kept[t] + x - shift - t);
      AddWeighted<kShifts, -1>(planes, weights, own + x - shift, own + sweep.to_neighbour + x);
    }
  }
}

}  // namespace

void AddSweep(const PairPlanes& planes, const Sweep& sweep, Planes& scratch) {
  // The box sums of unwanted pixels read up to a margin further.
  const int64_t before = 2 * sweep.margin;
  scratch.Resize(2 * kSweepShifts, RoundUp(sweep.width, kLanes) + 2 * before);
  scratch.Fill(0);
  WithCount<kSweepShifts>(sweep.shifts.size(), [&]<int kShifts>() HWY_ATTR {
    SweepRows<kShifts>(planes, sweep, {scratch[0] + before, scratch.stride()},
                       {scratch[kSweepShifts] + before, scratch.stride()});
  });
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddSweep);

void AddSweep(const PairPlanes& planes, const Sweep& sweep, Planes& scratch) {
  HWY_DYNAMIC_DISPATCH(AddSweep)(planes, sweep, scratch);
}

}  // namespace hdfilter::internal
#endif
