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
  const int64_t column = lane - receivers.spatial.first_column;
  const int64_t row = lane - receivers.spatial.first_row;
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
      const Vec spatial = Read(receivers.spatial.log_columns + (group[i].column + column)) +
                          Read(receivers.spatial.log_rows + (group[i].row + row)) +
                          Splat(group[i].log_gives + receivers.spatial.log_slice);
      const Vec log = (LogKernel<kKernel>(squares[i]) + bias) + spatial;
      Write(log, logs + (first + i) * kWidth);
      top = hn::Max(top, log);
    }
  });
  return top;
}

// Beside a smaller sum, the weights that underflow could matter.
constexpr float kLeastPlainTotal = 0x1p-100F;

// These take the vector of a square that starts at `lane`. If both runs are the same pixels, the
// first is written.
#if HWY_MAX_BYTES >= 64
constexpr hn::Half<Floats> kHalf;

HWY_INLINE Vec ReadSquare(const float* plane, std::array<int64_t, 2> runs, int64_t /*lane*/) {
  return hn::Combine(kFloats, hn::LoadU(kHalf, plane + runs[1]), hn::LoadU(kHalf, plane + runs[0]));
}

HWY_INLINE void WriteSquare(Vec vector, float* plane, std::array<int64_t, 2> runs,
                            int64_t /*lane*/) {
  hn::StoreU(hn::UpperHalf(kHalf, vector), kHalf, plane + runs[1]);
  hn::StoreU(hn::LowerHalf(kHalf, vector), kHalf, plane + runs[0]);
}
#else
HWY_INLINE Vec ReadSquare(const float* plane, std::array<int64_t, 2> runs, int64_t lane) {
  return Read(plane + runs[lane / kRun] + lane % kRun);
}

HWY_INLINE void WriteSquare(Vec vector, float* plane, std::array<int64_t, 2> runs, int64_t lane) {
  if (lane < kRun || runs[0] != runs[1]) Write(vector, plane + runs[lane / kRun] + lane % kRun);
}
#endif

// For the kVectors vectors from `lane` on, which share the loads of each giver.
template <int kDims, int kChannels, int kVectors>
HWY_INLINE bool FilterLanes(const Block& block, std::span<const Giver> givers, const Square& square,
                            int64_t lane, Rows<float> changes) {
  const SpatialLogs& spatial = square.spatial;
  const float* guides[kDims];
  const float* values[kChannels];
  Vec own[kVectors][kDims];
  Vec sums[kVectors][kChannels + 1];
  HDFILTER_EACH (d, kDims) guides[d] = block.givers().guide[d];
  HDFILTER_EACH (c, kChannels) values[c] = block.givers().values[c];
  HDFILTER_EACH (v, kVectors) {
    HDFILTER_EACH (d, kDims) own[v][d] = ReadSquare(block.guide[d], square.runs, lane + v * kWidth);
    HDFILTER_EACH (i, kChannels + 1) sums[v][i] = Splat(0);
  }
  const int64_t column = lane - spatial.first_column;
  const int64_t row = lane - spatial.first_row;
  InGroups<4 / kVectors>(std::ssize(givers), [&]<int kCount>(int64_t first) HWY_ATTR {
    Vec weights[kCount * kVectors];
    HDFILTER_EACH (i, kCount * kVectors) {
      const Giver& giver = givers[first + i / kVectors];
      const int v = i % kVectors;
      weights[i] = Read(spatial.log_columns + (giver.column + column + v * kWidth)) +
                   Read(spatial.log_rows + (giver.row + row + v * kWidth)) + Splat(giver.log_gives);
      HDFILTER_EACH (d, kDims) {
        const Vec difference = Splat(guides[d][giver.offset]) - own[v][d];
        weights[i] = hn::NegMulAdd(difference, difference, weights[i]);
      }
    }
    Exp2<false>(weights);
    HDFILTER_EACH (i, kCount * kVectors) {
      Vec* sum = sums[i % kVectors];
      sum[0] += weights[i];
      HDFILTER_EACH (c, kChannels) {
        const Vec value = Splat(values[c][givers[first + i / kVectors].offset]);
        sum[c + 1] = hn::MulAdd(weights[i], value, sum[c + 1]);
      }
    }
  });
  HDFILTER_EACH (v, kVectors) {
    const int64_t at = lane + v * kWidth;
    const auto receives = ReadSquare(block.receives, square.runs, at) != Splat(kFarAway);
    if (!hn::AllFalse(kFloats, hn::And(receives, sums[v][0] < Splat(kLeastPlainTotal))))
      return false;
    HDFILTER_EACH (c, kChannels) {
      const Vec change = sums[v][c + 1] / sums[v][0] - ReadSquare(block.values[c], square.runs, at);
      WriteSquare(hn::IfThenElseZero(receives, change), changes[c], square.results, at);
    }
  }
  return true;
}

}  // namespace

bool FilterUsualSquare(const Block& block, std::span<const Giver> givers, const Square& square,
                       Rows<float> changes) {
  constexpr int kMost = 3;
  constexpr int kVectors = kWidth < kLanes ? 2 : 1;
  bool done =
      block.kernel == RangeKernel::kGaussian && block.dims() <= kMost && block.channels() <= kMost;
  WithCount<kMost>(block.dims(), [&]<int kDims>() HWY_ATTR {
    WithCount<kMost>(block.channels(), [&]<int kChannels>() HWY_ATTR {
      for (int64_t lane = 0; done && lane < kLanes; lane += kVectors * kWidth) {
        done = FilterLanes<kDims, kChannels, kVectors>(block, givers, square, lane, changes);
      }
    });
  });
  return done;
}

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
HWY_EXPORT(FilterUsualSquare);

bool FilterUsualSquare(const Block& block, std::span<const Giver> givers, const Square& square,
                       Rows<float> changes) {
  return HWY_DYNAMIC_DISPATCH(FilterUsualSquare)(block, givers, square, changes);
}

void AddGivers(const Block& block, std::span<const Giver> givers, const Receivers& receivers) {
  HWY_DYNAMIC_DISPATCH(AddGivers)(block, givers, receivers);
}

}  // namespace hdfilter::internal
#endif
