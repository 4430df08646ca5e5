#include "core/kernels/pairs.h"

#include "core/base/block.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/pairs.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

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
  HDFILTER_EACH (j, kOthers) {
    const Vec norm = Read(planes.norms + other + j * stride) + Splat(log_tap);
    HDFILTER_EACH (i, kPairRows) {
      weights[i * kOthers + j] =
          norm + Read(planes.norms + own + i * stride) + Splat(log_rows[j - i]);
    }
  }
  for (int64_t dim = 0; dim < planes.dims; ++dim) {
    const float* plane = planes.features[dim];
    Vec others[kOthers];
    HDFILTER_EACH (j, kOthers) others[j] = ReadOnce(plane + other + j * stride);
    HDFILTER_EACH (i, kPairRows) {
      const Vec feature = ReadOnce(plane + own + i * stride);
      HDFILTER_EACH (j, kOthers) {
        weights[i * kOthers + j] = hn::MulAdd(feature, others[j], weights[i * kOthers + j]);
      }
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

void DividePairSums(bool rough, int64_t channels, int64_t count, Rows<float> sums) {
  HWY_DYNAMIC_DISPATCH(DividePairSums)(rough, channels, count, sums);
}

void SubtractOwnShare(const MeanRow& row, Rows<float> changes) {
  HWY_DYNAMIC_DISPATCH(SubtractOwnShare)(row, changes);
}

}  // namespace hdfilter::internal
#endif
