#include "core/kernels/givers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/givers.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"
// It needs highway.h first.
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// However unlike a giver is, it must stay apart from one that is not in the window.
constexpr float kLeastLog = kNoWeight / 100;

// The base-2 logarithm of the range kernel. Weights has the formulas.
template <RangeKernel kKernel>
HWY_INLINE Vec LogKernel(Vec negated_square) {
  if constexpr (kKernel == RangeKernel::kGaussian) return hn::Max(negated_square, Splat(kLeastLog));
  if constexpr (kKernel == RangeKernel::kExponential)
    return hn::Neg(hn::Sqrt(hn::Abs(negated_square)));
  return hn::Neg(hn::Log2(kFloats, Splat(1) - negated_square));
}

// Writes the logarithm of each giver's weight for the receivers from `lane` on, and returns the
// largest of those and `top`.
template <RangeKernel kKernel>
HWY_INLINE Vec FindLogs(const Block& block, std::span<const Giver> givers,
                        const Receivers& receivers, int64_t lane, Vec top, float* logs) {
  const Vec bias = Read(receivers.bias + lane);
  const int64_t column = lane - receivers.first_column;
  const int64_t row = lane - receivers.first_row;
  InGroups<4>(std::ssize(givers), [&]<int kCount>(int64_t first) HWY_ATTR {
    const Giver* group = &givers[first];
    Vec squares[kCount];
    HDFILTER_EACH (i, kCount) squares[i] = Splat(0);
    const float* own = receivers.guide + lane;
    for (const float* plane : block.guide) {
      const Vec here = ReadOnce(own);
      own += kLanes;
      HDFILTER_EACH (i, kCount) {
        const Vec difference = here - Splat(plane[group[i].offset]);
        squares[i] = hn::NegMulAdd(difference, difference, squares[i]);
      }
    }
    HDFILTER_EACH (i, kCount) {
      const Vec spatial = Read(receivers.log_columns + (group[i].column + column)) +
                          Read(receivers.log_rows + (group[i].row + row)) +
                          Splat(group[i].log_gives + receivers.log_slice);
      const Vec log = (LogKernel<kKernel>(squares[i]) + bias) + spatial;
      Write(log, logs + (first + i) * kWidth);
      top = hn::Max(top, log);
    }
  });
  return top;
}

}  // namespace

void AddGivers(const Block& block, std::span<const Giver> givers, const Receivers& receivers) {
  HWY_ALIGN float weights[kMaxGivers * kWidth];
  const int64_t count = std::ssize(givers);
  for (int64_t lane = 0; lane < kLanes; lane += kWidth) {
    const Vec old_top = Read(receivers.top + lane);
    Vec top = old_top;
    WithKernel(block.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
      top = FindLogs<kKernel>(block, givers, receivers, lane, old_top, weights);
    });
    Write(top, receivers.top + lane);
    Vec rescale[1] = {old_top - top};
    Exp2<false>(rescale);

    Vec total = Splat(0);
    InGroups<4>(count, [&]<int kCount>(int64_t first) HWY_ATTR {
      Vec group[kCount];
      HDFILTER_EACH (i, kCount) group[i] = Read(weights + (first + i) * kWidth) - top;
      Exp2<false>(group);
      HDFILTER_EACH (i, kCount) {
        Write(group[i], weights + (first + i) * kWidth);
        total += group[i];
      }
    });
    const Rows<float> sums = {receivers.sums + lane, kLanes};
    Write(hn::MulAdd(Read(sums[0]), rescale[0], total), sums[0]);

    for (int64_t c = 0; c < block.channels(); ++c) {
      const float* plane = block.values[c];
      Vec partial[4] = {Splat(0), Splat(0), Splat(0), Splat(0)};
      InGroups<4>(count, [&]<int kCount>(int64_t first) HWY_ATTR {
        HDFILTER_EACH (i, kCount) {
          partial[i] = hn::MulAdd(Read(weights + (first + i) * kWidth),
                                  Splat(plane[givers[first + i].offset]), partial[i]);
        }
      });
      const Vec sum = hn::NegMulAdd(total, Read(receivers.values + c * kLanes + lane),
                                    (partial[0] + partial[1]) + (partial[2] + partial[3]));
      Write(hn::MulAdd(Read(sums[c + 1]), rescale[0], sum), sums[c + 1]);
    }
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddGivers);

void AddGivers(const Block& block, std::span<const Giver> givers, const Receivers& receivers) {
  HWY_DYNAMIC_DISPATCH(AddGivers)(block, givers, receivers);
}

}  // namespace hdfilter::internal
#endif
