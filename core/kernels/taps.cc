#include "core/kernels/taps.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/taps.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// Pixels times taps that are worth a look at the clock.
constexpr int64_t kTapsPerPoll = 1 << 16;

// Where sums go. They are added to what is there, unless they start.
struct Destination {
  float* totals;
  Rows<float> channels;
  bool starts = true;
  float first_total = 0;
};

// Both kinds of sums serve kPixels vectors at once. `own(plane, p)` reads the pth of those, and Add
// takes kTaps neighbours for each: `neighbour(t)` is the offset of the first vector's, and
// `log_spatial(t)` the logarithm of its spatial weight plus Exp2Bias.

// For a plain filter with the Gaussian kernel. The differences that give a weight are also what it
// weighs, and all stays in registers.
template <int kChannels, Precision kPrecision, int kPixels>
class PlainSums {
 public:
  static constexpr int kInFlight = kPixels > 1 ? 1 : kChannels <= 2 && kManyRegisters ? 4 : 2;

  template <class Own>
  HWY_INLINE PlainSums(const Block& block, int64_t first, const Own& own) {
    HDFILTER_EACH (c, kChannels) planes_[c] = block.guide[c] + first;
    HDFILTER_EACH (p, kPixels) {
      HDFILTER_EACH (c, kChannels) own_[p][c] = own(block.guide[c], p);
      HDFILTER_EACH (i, kChannels + 1) sums_[p][i] = Splat(0);
    }
  }

  template <int kTaps, class Neighbour, class LogSpatial>
  HWY_INLINE void Add(const Neighbour& neighbour, const LogSpatial& log_spatial) {
    // A rough weight is so short a chain that vectors need not go in step, and share registers.
    constexpr int kStep = kPrecision == Precision::kRough ? 1 : kPixels;
    HDFILTER_EACH (group, kPixels / kStep) {
      const auto spatial = [&](int i) HWY_ATTR { return log_spatial(i / kStep); };
      Vec differences[kChannels][kTaps * kStep];
      Weights<RangeKernel::kGaussian, kTaps * kStep> weights(spatial);
      HDFILTER_EACH (c, kChannels) {
        HDFILTER_EACH (i, kTaps * kStep) {
          const int p = group * kStep + i % kStep;
          differences[c][i] = Read(planes_[c] + neighbour(i / kStep) + p * kWidth) - own_[p][c];
          weights.Add(i, differences[c][i]);
        }
      }
      weights.template Finish<kPrecision>(spatial);
      HDFILTER_EACH (i, kTaps * kStep) {
        Vec* sums = sums_[group * kStep + i % kStep];
        sums[0] += weights.of[i];
        HDFILTER_EACH (c, kChannels) {
          sums[c + 1] = hn::MulAdd(weights.of[i], differences[c][i], sums[c + 1]);
        }
      }
    }
  }

  HWY_INLINE void Store(const Destination& to) const {
    HDFILTER_EACH (p, kPixels) {
      HDFILTER_EACH (i, kChannels + 1) {
        float* sum = (i == 0 ? to.totals : to.channels[i - 1]) + p * kWidth;
        Write(sums_[p][i] + (to.starts ? Splat(i == 0 ? to.first_total : 0) : Read(sum)), sum);
      }
    }
  }

 private:
  const float* planes_[kChannels];
  Vec own_[kPixels][kChannels];
  Vec sums_[kPixels][kChannels + 1];
};

// For any guide, kernel and weights: a group's weights first, then their use on each channel.
template <RangeKernel kKernel, Precision kPrecision, int kPixels, class Own>
class AnySums {
 public:
  static constexpr int kInFlight = kPixels == 1 && kManyRegisters ? 8 : 4;

  HWY_INLINE AnySums(const Block& block, int64_t first, const Own& own, const Destination& to)
      : block_(block), first_(first), own_(own), totals_(to.totals), channels_(to.channels) {
    if (!to.starts) return;
    HDFILTER_EACH (p, kPixels) {
      Write(Splat(to.first_total), totals_ + p * kWidth);
      for (int64_t c = 0; c < block.channels(); ++c) Write(Splat(0), channels_[c] + p * kWidth);
    }
  }

  template <int kTaps, class Neighbour, class LogSpatial>
  HWY_INLINE void Add(const Neighbour& neighbour, const LogSpatial& log_spatial) {
    constexpr int kCount = kTaps * kPixels;
    int64_t offsets[kTaps];
    HDFILTER_EACH (t, kTaps) offsets[t] = first_ + neighbour(t);
    const auto read = [&](const float* plane, int i) HWY_ATTR {
      return Read(plane + offsets[i / kPixels] + i % kPixels * kWidth);
    };
    const auto spatial = [&](int i) HWY_ATTR { return log_spatial(i / kPixels); };
    Weights<kKernel, kCount> weights(spatial);
    Vec own[kPixels];
    for (const float* plane : block_.guide) {
      HDFILTER_EACH (p, kPixels) own[p] = own_(plane, p);
      HDFILTER_EACH (i, kCount) weights.Add(i, read(plane, i) - own[i % kPixels]);
    }
    weights.template Finish<kPrecision>(spatial);
    if (block_.gives != nullptr) {
      HDFILTER_EACH (i, kCount) weights.of[i] *= read(block_.gives, i);
    }
    Vec totals[kPixels];
    HDFILTER_EACH (p, kPixels) totals[p] = weights.of[p];
    HDFILTER_EACH (i, kCount - kPixels) totals[i % kPixels] += weights.of[i + kPixels];
    HDFILTER_EACH (p, kPixels) AddTo(totals[p], totals_ + p * kWidth);
    float* out = channels_.data;
    for (const float* plane : block_.values) {
      Vec sums[kPixels];
      HDFILTER_EACH (p, kPixels) sums[p] = hn::Neg(totals[p]) * own_(plane, p);
      HDFILTER_EACH (i, kCount) {
        sums[i % kPixels] = hn::MulAdd(weights.of[i], read(plane, i), sums[i % kPixels]);
      }
      HDFILTER_EACH (p, kPixels) AddTo(sums[p], out + p * kWidth);
      out += channels_.stride;
    }
  }

 private:
  const Block& block_;
  int64_t first_;
  const Own& own_;
  float* totals_;
  Rows<float> channels_;
};

// Calls `use(sums)` with the kind of sums that suits the block.
// kChannels is 0 unless the filter is plain.
template <RangeKernel kKernel, int kChannels, Precision kPrecision, int kPixels, class Own,
          class Use>
HWY_INLINE void WithSums(const Block& block, int64_t first, const Own& own, const Destination& to,
                         const Use& use) {
  if constexpr (kChannels > 0) {
    PlainSums<kChannels, kPrecision, kPixels> sums(block, first, own);
    use(sums);
    sums.Store(to);
  } else {
    AnySums<kKernel, kPrecision, kPixels, Own> sums(block, first, own, to);
    use(sums);
  }
}

// Calls `visit.operator()<kKernel, kChannels>()` with those arguments of WithSums.
template <class Visit>
HWY_INLINE void WithKind(const Block& block, const Visit& visit) {
  if (block.kernel == RangeKernel::kGaussian && block.channels() <= kFewChannels &&
      block.self_guided() && !block.weighted()) {
    return WithCount<kFewChannels>(block.channels(), [&]<int kChannels>() HWY_ATTR {
      visit.template operator()<RangeKernel::kGaussian, kChannels>();
    });
  }
  WithKernel(block.kernel,
             [&]<RangeKernel kKernel>() HWY_ATTR { visit.template operator()<kKernel, 0>(); });
}

// For kPixels vectors from `first`.
template <RangeKernel kKernel, int kChannels, Precision kPrecision, int kPixels>
HWY_INLINE void AddTaps(const Block& block, int64_t first, std::span<const Tap> taps,
                        const Destination& to) {
  const auto own = [&](const float* plane, int p)
                       HWY_ATTR { return ReadOnce(plane + first + p * kWidth); };
  const Vec bias = Splat(Exp2Bias(kPrecision == Precision::kRough));
  WithSums<kKernel, kChannels, kPrecision, kPixels>(
      block, first, own, to, [&]<class Sums>(Sums& sums) HWY_ATTR {
        InSteps<Sums::kInFlight>(std::ssize(taps), [&]<int kTaps>(int64_t tap) HWY_ATTR {
          sums.template Add<kTaps>([&](int t) { return taps[tap + t].offset; },
                                   [&](int t)
                                       HWY_ATTR { return Splat(taps[tap + t].log_weight) + bias; });
        });
      });
}

template <RangeKernel kKernel, int kChannels, Precision kPrecision>
HWY_NOINLINE void SumRows(const Block& block, const TapRows rows, const TapSums sums,
                          Monitor& monitor) {
  // As many as the registers hold.
  constexpr bool kLean = kChannels > 0 && kChannels < 4 && kPrecision == Precision::kRough;
  constexpr int kPixels = (kManyRegisters ? 2 : 1) * (kLean || kChannels == 1 ? 2 : 1);
  const float own = !rows.adds_own ? 0 : rows.rough ? 1 + kRoughPhase : 1;
  for (int64_t y = 0; y < rows.rows; ++y) {
    for (size_t tap = 0; tap == 0 || tap < rows.taps.size(); tap += kMaxTaps) {
      const auto taps = rows.taps.subspan(tap, std::min<size_t>(kMaxTaps, rows.taps.size() - tap));
      if (y == 0 || std::ssize(taps) * rows.width > kTapsPerPoll) monitor.Poll();
      InSteps<kPixels>(DivideUp(rows.width, kWidth), [&]<int kCount>(int64_t vector) HWY_ATTR {
        const int64_t at = y * sums.row_stride + vector * kWidth;
        AddTaps<kKernel, kChannels, kPrecision, kCount>(
            block, rows.first + y * block.layout.row_stride + vector * kWidth, taps,
            {sums.totals + at, {sums.channels.data + at, sums.channels.stride}, tap == 0, own});
      });
    }
  }
}

template <RangeKernel kKernel, int kChannels>
HWY_NOINLINE void AddPixel(const Block& block, int64_t centre, const WindowPart& part,
                           Rows<float> lanes) {
  const auto own = [&](const float* plane, int /*p*/) HWY_ATTR { return Splat(plane[centre]); };
  WithSums<kKernel, kChannels, Precision::kQuick, 1>(
      block, part.first, own, {lanes[0], {lanes[1], lanes.stride}},
      [&]<class Sums>(Sums& sums) HWY_ATTR {
        InSteps<Sums::kInFlight>(std::ssize(part.rows), [&]<int kRows>(int64_t first) HWY_ATTR {
          const NeighbourRow* rows = &part.rows[first];
          for (int64_t tap = 0; tap < std::ssize(part.log_taps); tap += kWidth) {
            const Vec log_tap = Read(&part.log_taps[tap]);
            sums.template Add<kRows>(
                [&](int r) { return rows[r].offset + tap; },
                [&](int r) HWY_ATTR { return log_tap + Splat(rows[r].log_weights[0]); });
          }
        });
      });
}

}  // namespace

void DivideSums(Rows<const float> sums, int64_t channels, const float* receivers, int64_t width,
                Rows<float> changes) {
  for (int64_t x = 0; x < width; x += kWidth) {
    const auto idle = Read(receivers + x) == Splat(kFarAway);
    const Vec scale = Splat(1) / Read(sums[0] + x);
    for (int64_t c = 0; c < channels; ++c) {
      Write(hn::IfThenZeroElse(idle, Read(sums[c + 1] + x) * scale), changes[c] + x);
    }
  }
}

void SumTaps(const Block& block, const TapRows& rows, const TapSums& sums, Monitor& monitor) {
  WithKind(block, [&]<RangeKernel kKernel, int kChannels>() HWY_ATTR {
    const auto sum = rows.rough ? SumRows<kKernel, kChannels, Precision::kRough>
                                : SumRows<kKernel, kChannels, Precision::kQuick>;
    sum(block, rows, sums, monitor);
  });
}

void AddPixelSums(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                  double* sums) {
  const Rows<float> lanes = {scratch, kWidth};
  WithKind(block, [&]<RangeKernel kKernel, int kChannels>()
                      HWY_ATTR { AddPixel<kKernel, kChannels>(block, centre, part, lanes); });
  for (int64_t i = 0; i <= block.channels(); ++i) sums[i] += Sum(Read(lanes[i]));
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(DivideSums);
HWY_EXPORT(SumTaps);
HWY_EXPORT(AddPixelSums);

void DivideSums(Rows<const float> sums, int64_t channels, const float* receivers, int64_t width,
                Rows<float> changes) {
  HWY_DYNAMIC_DISPATCH(DivideSums)(sums, channels, receivers, width, changes);
}

void SumTaps(const Block& block, const TapRows& rows, const TapSums& sums, Monitor& monitor) {
  HWY_DYNAMIC_DISPATCH(SumTaps)(block, rows, sums, monitor);
}

void AddPixelSums(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                  double* sums) {
  HWY_DYNAMIC_DISPATCH(AddPixelSums)(block, centre, part, scratch, sums);
}

}  // namespace hdfilter::internal
#endif
