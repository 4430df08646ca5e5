#include "core/kernels/low_rank.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/low_rank.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

template <RangeKernel kKernel>
HWY_INLINE void Evaluate(std::span<const float* const> guide, int64_t first, int64_t pixels,
                         const Landmarks landmarks, Rows<float> out) {
  const auto no_spatial = [](int /*i*/) HWY_ATTR { return Splat(0); };
  InGroups<4>(landmarks.count, [&]<int kCount>(int64_t k) HWY_ATTR {
    const Rows<const float> points = {landmarks.points[k], landmarks.points.stride};
    const Rows<float> rows = {out[k], out.stride};
    InGroups<2>(DivideUp(pixels, kWidth), [&]<int kVectors>(int64_t vector) HWY_ATTR {
      const int64_t x = vector * kWidth;
      Weights<kKernel, kCount * kVectors> weights(no_spatial);
      for (size_t dim = 0; dim < guide.size(); ++dim) {
        Vec own[kVectors];
        HDFILTER_EACH (v, kVectors) own[v] = ReadOnce(guide[dim] + first + x + v * kWidth);
        HDFILTER_EACH (i, kCount * kVectors) {
          weights.Add(i, own[i % kVectors] - Splat(points[i / kVectors][dim]));
        }
      }
      weights.template Finish<Precision::kFine>(no_spatial);
      HDFILTER_EACH (i, kCount * kVectors) {
        Write(weights.of[i], rows[i / kVectors] + x + i % kVectors * kWidth);
      }
    });
  });
}

// One of the C + 1 sums: that of the kernel alone if `values` is null.
template <int kCount, bool kHasValues>
HWY_INLINE void GatherSum(const Cell& cell, const float* values, bool continued, int64_t second,
                          Rows<float> nodes) {
  const Rows<const float> kernels = cell.kernels;
  const std::span<const float> weights = cell.upper;
  const int64_t row_stride = cell.row_stride;
  for (int64_t x = 0, width = cell.width; x < width; x += kWidth) {
    Vec lower[kCount];
    Vec upper[kCount];
    HDFILTER_EACH (k, kCount) {
      lower[k] = Read(nodes[k] + x);
      upper[k] = continued ? Read(nodes[k] + second + x) : Splat(0);
    }
    int64_t pixel = x;
    for (const float weight : weights) {
      const Vec value = kHasValues ? ReadOnce(values + pixel) : Splat(1);
      const Vec to_upper = value * Splat(weight);
      const Vec to_lower = value - to_upper;
      HDFILTER_EACH (k, kCount) {
        const Vec kernel = ReadOnce(kernels[k] + pixel);
        lower[k] = hn::MulAdd(kernel, to_lower, lower[k]);
        upper[k] = hn::MulAdd(kernel, to_upper, upper[k]);
      }
      pixel += row_stride;
    }
    HDFILTER_EACH (k, kCount) {
      Write(lower[k], nodes[k] + x);
      Write(upper[k], nodes[k] + second + x);
    }
  }
}

template <int kSums>
HWY_INLINE void SumGroup(const RowBetween& row, int64_t first, Rows<float> sums) {
  const int64_t stride = row.lower.stride;
  const int64_t next_feature = (std::ssize(row.values) + 1) * stride;
  for (int64_t x = 0; x < row.width; x += kWidth) {
    Vec lower[kSums];
    Vec upper[kSums];
    HDFILTER_EACH (i, kSums) lower[i] = upper[i] = Splat(0);
    const float* from_lower = row.lower[first] + x;
    const float* from_upper = row.upper[first] + x;
    for (int64_t k = 0; k < row.count; ++k) {
      const Vec feature = ReadOnce(row.features[k] + x);
      HDFILTER_EACH (i, kSums) {
        lower[i] = hn::MulAdd(feature, Read(from_lower + i * stride), lower[i]);
        upper[i] = hn::MulAdd(feature, Read(from_upper + i * stride), upper[i]);
      }
      from_lower += next_feature;
      from_upper += next_feature;
    }
    HDFILTER_EACH (i, kSums) {
      Vec sum = hn::MulAdd(Splat(row.upper_weight), upper[i] - lower[i], lower[i]);
      if (first + i > 0) {
        sum =
            hn::NegMulAdd(Read(sums[0] + x), Read(row.values[first + i - 1] + row.first + x), sum);
      }
      Write(sum, sums[first + i] + x);
    }
  }
}

}  // namespace

void EvaluateKernel(RangeKernel kernel, std::span<const float* const> guide, int64_t first,
                    int64_t pixels, const Landmarks& landmarks, Rows<float> out) {
  WithKernel(kernel, [&]<RangeKernel kKernel>()
                         HWY_ATTR { Evaluate<kKernel>(guide, first, pixels, landmarks, out); });
}

void GatherCell(const Cell& cell, bool continued, Rows<float> nodes) {
  const int64_t second = (std::ssize(cell.values) + 1) * cell.width;
  WithCount<kLandmarkGroup>(cell.landmarks, [&]<int kCount>() HWY_ATTR {
    GatherSum<kCount, false>(cell, nullptr, continued, second, nodes);
    for (const float* values : cell.values) {
      nodes.data += cell.width;
      GatherSum<kCount, true>(cell, values + cell.first, continued, second, nodes);
    }
  });
}

void SumFeatures(const RowBetween& row, Rows<float> sums) {
  InGroups<4>(std::ssize(row.values) + 1,
              [&]<int kSums>(int64_t first) HWY_ATTR { SumGroup<kSums>(row, first, sums); });
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(EvaluateKernel);
HWY_EXPORT(GatherCell);
HWY_EXPORT(SumFeatures);

void EvaluateKernel(RangeKernel kernel, std::span<const float* const> guide, int64_t first,
                    int64_t pixels, const Landmarks& landmarks, Rows<float> out) {
  HWY_DYNAMIC_DISPATCH(EvaluateKernel)(kernel, guide, first, pixels, landmarks, out);
}

void GatherCell(const Cell& cell, bool continued, Rows<float> nodes) {
  HWY_DYNAMIC_DISPATCH(GatherCell)(cell, continued, nodes);
}

void SumFeatures(const RowBetween& row, Rows<float> sums) {
  HWY_DYNAMIC_DISPATCH(SumFeatures)(row, sums);
}

}  // namespace hdfilter::internal
#endif
