#include "core/kernels/pairs.h"

#include <algorithm>
#include <limits>

#include "core/base/block.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/pairs.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// Packed features are in steps of 1 / kPackedScale.
constexpr float kPackedScale = 256;

// Adds the dot products of kPairRows rows of features with kOthers rows to `sums`.
template <int kOthers, class Sum, class MulAdd>
HWY_INLINE void AddDots(const PairPlanes& planes, int64_t own, int64_t other,
                        Sum (&sums)[kPairRows * kOthers], const MulAdd& mul_add) {
  const int64_t stride = planes.row_stride;
  for (int64_t dim = 0; dim < planes.dims; ++dim) {
    const float* plane = planes.features[dim];
    Vec others[kOthers];
    HDFILTER_EACH (j, kOthers) others[j] = ReadOnce(plane + other + j * stride);
    HDFILTER_EACH (i, kPairRows) {
      const Vec feature = ReadOnce(plane + own + i * stride);
      HDFILTER_EACH (j, kOthers) {
        sums[i * kOthers + j] = mul_add(feature, others[j], sums[i * kOthers + j]);
      }
    }
  }
}

// Sets `dots` to those products, in the units of PairPlanes::features.
template <int kOthers>
HWY_INLINE void FindDots(const PairPlanes& planes, int64_t own, int64_t other,
                         Vec (&dots)[kPairRows * kOthers]) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4
  if (planes.packed) {
    hn::Vec<decltype(kInts)> sums[kPairRows * kOthers];
    HDFILTER_EACH (i, kPairRows * kOthers) sums[i] = hn::Zero(kInts);
    AddDots<kOthers>(planes, own, other, sums, [](Vec a, Vec b, auto sum) HWY_ATTR {
      // On x86 this adds both products of a lane to the first sum, and leaves the second alone.
      const hn::Repartition<int16_t, Floats> halves;
      auto unused = hn::Zero(kInts);
      return hn::ReorderWidenMulAccumulate(kInts, hn::BitCast(halves, a), hn::BitCast(halves, b),
                                           sum, unused);
    });
    HDFILTER_EACH (i, kPairRows * kOthers) {
      dots[i] = hn::ConvertTo(kFloats, sums[i]) * Splat(2 / (kPackedScale * kPackedScale));
    }
    return;
  }
#endif
  HDFILTER_EACH (i, kPairRows * kOthers) dots[i] = Splat(0);
  AddDots<kOthers>(planes, own, other, dots,
                   [](Vec a, Vec b, Vec sum) HWY_ATTR { return hn::MulAdd(a, b, sum); });
}

// Adds `weights(i, j)` x `of(j)`, summed over j, to row i at `sums`.
template <int kRows, int kOthers, class Weight>
HWY_INLINE void AddToRows(const Weight& weights, const float* of, float* sums, int64_t stride) {
  Vec partial[kRows];
  HDFILTER_EACH (i, kRows) partial[i] = Read(sums + i * stride);
  HDFILTER_EACH (j, kOthers) {
    const Vec value = ReadOnce(of + j * stride);
    HDFILTER_EACH (i, kRows) partial[i] = hn::MulAdd(weights(i, j), value, partial[i]);
  }
  HDFILTER_EACH (i, kRows) Write(partial[i], sums + i * stride);
}

// Pairs a vector in each of kPairRows rows with one in each of kOthers rows. A few loads then feed
// many multiply-adds.
template <int kOthers>
HWY_INLINE void AddSquare(const PairPlanes& planes, int64_t own, int64_t other,
                          const float* log_rows, float log_tap) {
  const int64_t stride = planes.row_stride;
  Vec weights[kPairRows * kOthers];
  FindDots<kOthers>(planes, own, other, weights);
  HDFILTER_EACH (j, kOthers) {
    const Vec norm = Read(planes.norms + other + j * stride) + Splat(log_tap);
    HDFILTER_EACH (i, kPairRows) {
      weights[i * kOthers + j] +=
          norm + Read(planes.norms + own + i * stride) + Splat(log_rows[j - i]);
    }
  }
  Exp2(planes.rough, weights);

  const auto forth = [&](int i, int j) HWY_ATTR { return weights[i * kOthers + j]; };
  const auto back = [&](int j, int i) HWY_ATTR { return weights[i * kOthers + j]; };
  HDFILTER_EACH (i, kPairRows) {
    Vec total = forth(i, 0);
    HDFILTER_EACH (j, kOthers - 1) total += forth(i, j + 1);
    AddTo(total, planes.sums[0] + own + i * stride);
  }
  for (int64_t c = 0; c < planes.channels; ++c) {
    AddToRows<kPairRows, kOthers>(forth, planes.values[c] + other, planes.sums[c + 1] + own,
                                  stride);
  }
  HDFILTER_EACH (j, kOthers) {
    Vec total = back(j, 0);
    HDFILTER_EACH (i, kPairRows - 1) total += back(j, i + 1);
    AddTo(total, planes.sums[0] + other + j * stride);
  }
  for (int64_t c = 0; c < planes.channels; ++c) {
    AddToRows<kOthers, kPairRows>(back, planes.values[c] + own, planes.sums[c + 1] + other, stride);
  }
}

}  // namespace

void AddPairs(const PairPlanes& shared, const RowPairs& rows) {
  // A copy of its own need not be read again after each store.
  const PairPlanes planes = shared;
  const float bias = Exp2Bias(planes.rough);
  const int64_t before = RoundUp(std::max<int64_t>(rows.shifts.end - 1, 0), kWidth);
  const int64_t end = rows.width - std::min<int64_t>(rows.shifts.begin, 0);
  InGroups<kManyRegisters ? 4 : 3>(rows.count, [&]<int kOthers>(int64_t row) HWY_ATTR {
    const int64_t other = rows.neighbours + row * planes.row_stride;
    for (int64_t x = -before; x < end; x += kWidth) {
      const bool inside = x >= 0 && x < rows.width;
      const Range shifts =
          inside ? rows.shifts : rows.shifts.Within({1 - x - kWidth, rows.width - x});
      for (int64_t shift = shifts.begin; shift < shifts.end; ++shift) {
        AddSquare<kOthers>(planes, rows.own + x, other + x + shift, rows.log_rows + row,
                           rows.log_taps[shift] + bias);
      }
    }
  });
}

void CentreRows(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                float scale, int64_t count, Rows<float> out) {
  for (size_t i = 0; i < planes.size(); ++i) {
    const float* from = planes[i] + first;
    const Vec mean = Splat(means[i]);
    for (int64_t x = 0; x < count; x += kWidth)
      Write((Read(from + x) - mean) * Splat(scale), out[i] + x);
  }
}

bool CanPackFeatures() { return HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4; }

void PackFeatures(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                  int64_t count, Rows<float> out, float* norms) {
  const Vec limit = Splat(std::numeric_limits<int16_t>::max());
  std::fill_n(norms, RoundUp(count, kWidth), 0.0F);
  for (size_t i = 0; i < planes.size(); i += 2) {
    for (int64_t x = 0; x < count; x += kWidth) {
      Vec norm = Read(norms + x);
      const auto quantize = [&](size_t plane) HWY_ATTR {
        if (plane == planes.size()) return hn::Zero(kInts);
        const Vec scaled =
            (Read(planes[plane] + first + x) - Splat(means[plane])) * Splat(kPackedScale);
        const Vec steps = hn::Round(hn::Min(hn::Max(scaled, hn::Neg(limit)), limit));
        norm = hn::NegMulAdd(steps * Splat(1 / (kPackedScale * kPackedScale)), steps, norm);
        return hn::ConvertTo(kInts, steps);
      };
      const auto low = hn::And(quantize(i), hn::Set(kInts, 0xffff));
      Write(hn::BitCast(kFloats, hn::Or(low, hn::ShiftLeft<16>(quantize(i + 1)))), out[i / 2] + x);
      Write(norm, norms + x);
    }
  }
}

void FindNorms(std::span<const float* const> planes, int64_t first, std::span<const float> means,
               int64_t count, float* norms) {
  InGroups<4>(DivideUp(count, kWidth), [&]<int kCount>(int64_t vector) HWY_ATTR {
    Vec sums[kCount];
    HDFILTER_EACH (v, kCount) sums[v] = Splat(0);
    for (size_t i = 0; i < planes.size(); ++i) {
      HDFILTER_EACH (v, kCount) {
        const Vec centred = Read(planes[i] + first + (vector + v) * kWidth) - Splat(means[i]);
        sums[v] = hn::NegMulAdd(centred, centred, sums[v]);
      }
    }
    HDFILTER_EACH (v, kCount) Write(sums[v], norms + (vector + v) * kWidth);
  });
}

void DividePairSums(bool rough, int64_t channels, int64_t count, Rows<float> sums) {
  const Vec own = Splat(rough ? 1 + kRoughPhase : 1);
  for (int64_t x = 0; x < count; x += kWidth) {
    const Vec scale = Splat(1) / (Read(sums[0] + x) + own);
    for (int64_t i = 0; i <= channels; ++i) Write(Read(sums[i] + x) * scale, sums[i] + x);
  }
}

void SubtractOwnShare(const MeanRow& row, Rows<float> changes) {
  for (size_t c = 0; c < row.values.size(); ++c) {
    const float* values = row.values[c] + row.first;
    const Vec mean = Splat(row.means[c]);
    for (int64_t x = 0; x < row.width; x += kWidth) {
      const auto hole = Read(row.receivers + row.first + x) == Splat(kFarAway);
      const Vec change =
          hn::NegMulAdd(Read(row.shares + x), Read(values + x) - mean, Read(row.sums[c] + x));
      Write(hn::IfThenZeroElse(hole, change), changes[c] + x);
    }
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddPairs);
HWY_EXPORT(CentreRows);
HWY_EXPORT(CanPackFeatures);
HWY_EXPORT(PackFeatures);
HWY_EXPORT(FindNorms);
HWY_EXPORT(DividePairSums);
HWY_EXPORT(SubtractOwnShare);

void AddPairs(const PairPlanes& planes, const RowPairs& rows) {
  HWY_DYNAMIC_DISPATCH(AddPairs)(planes, rows);
}

void CentreRows(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                float scale, int64_t count, Rows<float> out) {
  HWY_DYNAMIC_DISPATCH(CentreRows)(planes, first, means, scale, count, out);
}

void FindNorms(std::span<const float* const> planes, int64_t first, std::span<const float> means,
               int64_t count, float* norms) {
  HWY_DYNAMIC_DISPATCH(FindNorms)(planes, first, means, count, norms);
}

bool CanPackFeatures() { return HWY_DYNAMIC_DISPATCH(CanPackFeatures)(); }

void PackFeatures(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                  int64_t count, Rows<float> out, float* norms) {
  HWY_DYNAMIC_DISPATCH(PackFeatures)(planes, first, means, count, out, norms);
}

void DividePairSums(bool rough, int64_t channels, int64_t count, Rows<float> sums) {
  HWY_DYNAMIC_DISPATCH(DividePairSums)(rough, channels, count, sums);
}

void SubtractOwnShare(const MeanRow& row, Rows<float> changes) {
  HWY_DYNAMIC_DISPATCH(SubtractOwnShare)(row, changes);
}

}  // namespace hdfilter::internal
#endif
