#include "core/kernels/exact.h"

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/exact.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// A plain bilateral filter's sums for one vector of pixels. The differences that give a weight are
// also what it weighs.
template <RangeKernel kKernel, int kChannels, bool kRough>
struct PlainSums {
  // As many neighbours as the registers hold.
  static constexpr int kInFlight = kChannels <= 2 && kManyRegisters ? 4 : 2;
  // Callers add this to each logarithm.
  static constexpr float kBias = kRough ? kRoughBias + kRoughPhase : 0;

  const float* planes[kChannels];
  Vec own[kChannels];
  Vec sums[kChannels + 1];

  HWY_INLINE explicit PlainSums(const Block& block) {
    HDFILTER_EACH (c, kChannels) planes[c] = block.guide[c];
    HDFILTER_EACH (i, kChannels + 1) sums[i] = Splat(0);
  }

  // `neighbour(n)` gives the offset of the nth of kCount vectors of part.
  template <int kCount, class Neighbour, class LogSpatial>
  HWY_INLINE void Add(const Neighbour& neighbour, const LogSpatial& log_spatial) {
    Vec differences[kChannels][kCount];
    Weights<kKernel, kCount> weights(log_spatial);
    HDFILTER_EACH (c, kChannels) {
      HDFILTER_EACH (n, kCount) {
        differences[c][n] = Read(planes[c] + neighbour(n)) - own[c];
        weights.Add(n, differences[c][n]);
      }
    }
    if constexpr (kRough) {
      HDFILTER_EACH (n, kCount) weights.of[n] = RoughExp2(weights.of[n]);
    } else {
      weights.Finish(log_spatial);
    }
    HDFILTER_EACH (n, kCount) {
      sums[0] += weights.of[n];
      HDFILTER_EACH (c, kChannels) {
        sums[c + 1] = hn::MulAdd(weights.of[n], differences[c][n], sums[c + 1]);
      }
    }
  }
};

template <RangeKernel kKernel, int kChannels>
void AddPlainRow(const Block& block, int64_t centre, int side, int64_t width,
                 const WindowPart& part, Rows<float> sums) {
  const std::span<const NeighbourRow> rows = part.rows;
  const std::span<const float> log_taps = part.log_taps;
  using Pixels = PlainSums<kKernel, kChannels, false>;
  // One list of all taps leaves one short group, where each row would leave its own.
  int32_t offsets[kMaxPairs];
  float logs[kMaxPairs];
  int64_t count = 0;
  for (const NeighbourRow& row : rows) {
    const float log_row = row.log_weights[side];
    if (log_row <= kNoWeight) continue;
    const auto first = static_cast<int32_t>(row.offset - rows[0].offset);
    for (int32_t i = 0; i < std::ssize(log_taps); ++i) {
      offsets[count + i] = first + i;
      logs[count + i] = log_row + log_taps[i];
    }
    count += std::ssize(log_taps);
  }
  for (int64_t x = 0; x < width; x += kWidth) {
    Pixels pixels(block);
    HDFILTER_EACH (c, kChannels) {
      pixels.own[c] = Read(pixels.planes[c] + centre + x);
      pixels.planes[c] += part.first + rows[0].offset + x;
    }
    InGroups<Pixels::kInFlight>(count, [&]<int kCount>(int64_t first) HWY_ATTR {
      pixels.template Add<kCount>([&](int n) { return offsets[first + n]; },
                                  [&](int n) HWY_ATTR { return Splat(logs[first + n]); });
    });
    HDFILTER_EACH (i, kChannels + 1) AddTo(pixels.sums[i], sums[side * (kChannels + 1) + i] + x);
  }
}

template <int kChannels>
void FilterRoughRow(const Block& block, int64_t centre, int64_t width,
                    std::span<const RoughTap> taps, Rows<float> changes) {
  using Pixels = PlainSums<RangeKernel::kGaussian, kChannels, true>;
  // The bias is added here, and not for each vector of pixels.
  std::vector<RoughTap> biased(taps.begin(), taps.end());
  for (RoughTap& tap : biased) tap.log_weight += Pixels::kBias;
  for (int64_t x = 0; x < width; x += kWidth) {
    Pixels pixels(block);
    HDFILTER_EACH (c, kChannels) pixels.own[c] = Read(pixels.planes[c] += centre + x);
    InGroups<Pixels::kInFlight>(std::ssize(taps), [&]<int kCount>(int64_t first) HWY_ATTR {
      pixels.template Add<kCount>([&](int n) { return biased[first + n].offset; },
                                  [&](int n)
                                      HWY_ATTR { return Splat(biased[first + n].log_weight); });
    });
    const auto hole = pixels.own[0] == Splat(kFarAway);
    const Vec scale = Splat(1) / (pixels.sums[0] + Splat(1 + kRoughPhase));
    HDFILTER_EACH (c, kChannels) {
      Write(hn::IfThenZeroElse(hole, pixels.sums[c + 1] * scale), changes[c] + x);
    }
  }
}

// Writes the weights of kTaps taps for both centres, and adds them to `totals`.
template <RangeKernel kKernel, int kTaps>
HWY_INLINE void WeighTaps(const Block& block, std::array<int64_t, 2> centres, int64_t neighbour,
                          const NeighbourRow& row, const float* log_taps, Rows<float> out,
                          Vec* totals) {
  const auto log_spatial = [&](int i) HWY_ATTR {
    return Splat(row.log_weights[i % 2]) + Splat(log_taps[i / 2]);
  };
  Weights<kKernel, 2 * kTaps> weights(log_spatial);
  for (const float* plane : block.guide) {
    const Vec own[2] = {ReadOnce(plane + centres[0]), ReadOnce(plane + centres[1])};
    HDFILTER_EACH (tap, kTaps) {
      const Vec other = ReadOnce(plane + neighbour + tap);
      HDFILTER_EACH (side, 2) weights.Add(2 * tap + side, other - own[side]);
    }
  }
  weights.Finish(log_spatial);
  HDFILTER_EACH (i, 2 * kTaps) {
    Write(weights.of[i], out[i]);
    totals[i % 2] += weights.of[i];
  }
}

// Applies a row's weights to kChannels channels, from `first`.
template <int kChannels>
HWY_INLINE void AddWeighted(const Block& block, int64_t first, std::array<int64_t, 2> centres,
                            int64_t neighbour, int64_t taps, Rows<const float> weights,
                            const Vec* totals, Rows<float> sums) {
  const float* const* planes = &block.values[first];
  Vec partial[2 * kChannels];
  HDFILTER_EACH (i, 2 * kChannels) partial[i] = Splat(0);
  for (int64_t tap = 0; tap < taps; ++tap) {
    const Vec pair[2] = {ReadOnce(weights[2 * tap]), ReadOnce(weights[2 * tap + 1])};
    HDFILTER_EACH (c, kChannels) {
      const Vec value = ReadOnce(planes[c] + neighbour + tap);
      HDFILTER_EACH (side, 2)
        partial[2 * c + side] = hn::MulAdd(pair[side], value, partial[2 * c + side]);
    }
  }
  HDFILTER_EACH (i, 2 * kChannels) {
    const Vec own = Read(planes[i / 2] + centres[i % 2]);
    AddTo(hn::NegMulAdd(totals[i % 2], own, partial[i]),
          sums[i % 2 * (block.channels() + 1) + 1 + first + i / 2]);
  }
}

// For any guide: a row of weights first, then their use on each channel.
template <RangeKernel kKernel>
void AddGuidedRows(const Block& block, std::array<int64_t, 2> starts, int64_t width,
                   const WindowPart& part, Rows<float> all_sums) {
  const std::span<const NeighbourRow> rows = part.rows;
  const std::span<const float> log_taps = part.log_taps;
  HWY_ALIGN float storage[2 * kMaxTaps * kWidth];
  const Rows<float> weights = {storage, kWidth};
  const int64_t taps = std::ssize(log_taps);
  for (int64_t x = 0; x < width; x += kWidth) {
    const std::array<int64_t, 2> centres = {starts[0] + x, starts[1] + x};
    const Rows<float> sums = {all_sums.data + x, all_sums.stride};
    for (const NeighbourRow& row : rows) {
      const int64_t neighbour = part.first + row.offset + x;
      Vec totals[2] = {Splat(0), Splat(0)};
      InGroups<4>(taps, [&]<int kTaps>(int64_t tap) HWY_ATTR {
        WeighTaps<kKernel, kTaps>(block, centres, neighbour + tap, row, &log_taps[tap],
                                  {weights[2 * tap], kWidth}, totals);
      });
      AddTo(totals[0], sums[0]);
      AddTo(totals[1], sums[block.channels() + 1]);
      InGroups<4>(block.channels(), [&]<int kChannels>(int64_t first) HWY_ATTR {
        AddWeighted<kChannels>(block, first, centres, neighbour, taps, weights, totals, sums);
      });
    }
  }
}

// Gives a vector of neighbours what the two rows of centres owe it. `weights` starts at the centre
// whose first tap is the first of these neighbours, and `owing` are that pixel in both rows.
template <int kChannels>
HWY_INLINE void AddReturned(const Block& block, std::array<int64_t, 2> owing, int64_t neighbour,
                            int64_t taps, Rows<const float> weights, Rows<float> sums) {
  const float* planes[kChannels];
  Vec partial[2][kChannels + 1];
  HDFILTER_EACH (c, kChannels) planes[c] = block.values[c];
  HDFILTER_EACH (i, kChannels + 1) partial[0][i] = partial[1][i] = Splat(0);
  for (int64_t tap = 0; tap < taps; ++tap) {
    HDFILTER_EACH (side, 2) {
      const Vec weight = ReadOnce(weights[2 * tap + side] - tap);
      partial[side][0] += weight;
      HDFILTER_EACH (c, kChannels) {
        partial[side][c + 1] =
            hn::MulAdd(weight, Read(planes[c] + owing[side] - tap), partial[side][c + 1]);
      }
    }
  }
  const Vec total = partial[0][0] + partial[1][0];
  AddTo(total, sums[0]);
  HDFILTER_EACH (c, kChannels) {
    AddTo(hn::NegMulAdd(total, Read(planes[c] + neighbour), partial[0][c + 1] + partial[1][c + 1]),
          sums[c + 1]);
  }
}

template <RangeKernel kKernel, int kChannels, bool kRough>
void AddPlainPixel(const Block& block, int64_t centre, const WindowPart& part, double* sums) {
  const std::span<const NeighbourRow> rows = part.rows;
  const std::span<const float> log_taps = part.log_taps;
  using Pixel = PlainSums<kKernel, kChannels, kRough>;
  Pixel pixel(block);
  HDFILTER_EACH (c, kChannels) pixel.own[c] = Splat(pixel.planes[c][centre]);
  InGroups<Pixel::kInFlight>(std::ssize(rows), [&]<int kRows>(int64_t first) HWY_ATTR {
    const NeighbourRow* group = &rows[first];
    Vec log_rows[kRows];
    HDFILTER_EACH (r, kRows) log_rows[r] = Splat(group[r].log_weights[0] + Pixel::kBias);
    for (int64_t tap = 0; tap < std::ssize(log_taps); tap += kWidth) {
      const Vec log_tap = Read(&log_taps[tap]);
      pixel.template Add<kRows>([&](int r) { return part.first + group[r].offset + tap; },
                                [&](int r) HWY_ATTR { return log_tap + log_rows[r]; });
    }
  });
  HDFILTER_EACH (i, kChannels + 1) sums[i] += Sum(pixel.sums[i]);
}

template <RangeKernel kKernel, int kRows>
HWY_INLINE void AddGuidedTaps(const Block& block, int64_t centre, const NeighbourRow* rows,
                              int64_t tap, Vec log_tap, float* sums) {
  const auto log_spatial = [&](int r) HWY_ATTR { return log_tap + Splat(rows[r].log_weights[0]); };
  Weights<kKernel, kRows> weights(log_spatial);
  for (const float* plane : block.guide) {
    const Vec own = Splat(plane[centre]);
    HDFILTER_EACH (r, kRows) weights.Add(r, Read(plane + rows[r].offset + tap) - own);
  }
  weights.Finish(log_spatial);
  if (block.gives != nullptr) {
    HDFILTER_EACH (r, kRows) weights.of[r] *= Read(block.gives + rows[r].offset + tap);
  }
  Vec total = Splat(0);
  HDFILTER_EACH (r, kRows) total += weights.of[r];
  AddTo(total, sums);
  for (const float* plane : block.values) {
    const Vec own = Splat(plane[centre]);
    Vec sum = Splat(0);
    HDFILTER_EACH (r, kRows) {
      sum = hn::MulAdd(weights.of[r], Read(plane + rows[r].offset + tap) - own, sum);
    }
    AddTo(sum, sums += kWidth);
  }
}

template <RangeKernel kKernel>
void AddGuidedPixel(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                    double* sums) {
  const std::span<const NeighbourRow> rows = part.rows;
  const std::span<const float> log_taps = part.log_taps;
  std::fill_n(scratch, (block.channels() + 1) * kWidth, 0.0F);
  InGroups<4>(std::ssize(rows), [&]<int kRows>(int64_t first) HWY_ATTR {
    for (int64_t tap = 0; tap < std::ssize(log_taps); tap += kWidth) {
      AddGuidedTaps<kKernel, kRows>(block, centre, &rows[first], part.first + tap,
                                    Read(&log_taps[tap]), scratch);
    }
  });
  for (int64_t i = 0; i <= block.channels(); ++i) sums[i] += Sum(Read(scratch + i * kWidth));
}

bool IsPlain(const Block& block) {
  return block.channels() <= kFewChannels && block.self_guided() && !block.weighted();
}

}  // namespace

void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums) {
  WithKernel(block.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
    if (!IsPlain(block)) return AddGuidedRows<kKernel>(block, centres, width, part, sums);
    WithCount<kFewChannels>(block.channels(), [&]<int kChannels>() HWY_ATTR {
      for (const int side : {0, 1}) {
        AddPlainRow<kKernel, kChannels>(block, centres[side], side, width, part, sums);
      }
    });
  });
}

void AddMutualSums(const Block& block, std::array<int64_t, 2> starts, int64_t width,
                   const NeighbourRow& row, std::span<const float> log_taps, Rows<float> sums,
                   Rows<float> neighbour_sums, Planes& scratch) {
  const int64_t taps = std::ssize(log_taps);
  const int64_t radius = taps / 2;
  const int64_t margin = RoundUp(radius, kWidth);
  const int64_t end = RoundUp(width, kWidth);
  // Centres beside the tile owe to its neighbours too. A vector of those is paid as soon as the
  // last of its weights is there. So only this much of a row of weights is live, and the rows can
  // overlap to stay in the first-level cache.
  const int64_t live = 2 * margin + kWidth;
  scratch.Resize(2 * taps + DivideUp(end, live), live);
  for (int64_t x = -margin; x < end + margin; x += kWidth) {
    const std::array<int64_t, 2> centres = {starts[0] + x, starts[1] + x};
    const int64_t neighbour = starts[0] + row.offset + x - radius;
    const Rows<float> weights = {scratch[0] + margin + x, scratch.stride()};
    const Range needed = Range{radius - x - kWidth + 1, end + radius - x}.Within({0, taps});
    const bool inside = x >= 0 && x < end;
    const Range weighed = inside ? Range{0, taps} : needed;
    Vec totals[2] = {Splat(0), Splat(0)};
    WithKernel(block.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
      InGroups<kManyRegisters ? 4 : 3>(weighed.size(), [&]<int kTaps>(int64_t i) HWY_ATTR {
        const int64_t tap = weighed.begin + i;
        WeighTaps<kKernel, kTaps>(block, centres, neighbour + tap, row, &log_taps[tap],
                                  {weights[2 * tap], weights.stride}, totals);
      });
    });
    WithCount<kFewChannels>(block.channels(), [&]<int kChannels>() HWY_ATTR {
      if (inside) {
        HDFILTER_EACH (side, 2) AddTo(totals[side], sums[side * (kChannels + 1)] + x);
        AddWeighted<kChannels>(block, 0, centres, neighbour, taps, weights, totals,
                               {sums.data + x, sums.stride});
      }
      if (x < margin) return;
      const int64_t back = radius - margin;
      AddReturned<kChannels>(block, {centres[0] + back, centres[1] + back}, neighbour + back, taps,
                             {weights.data + back, weights.stride},
                             {neighbour_sums.data + x - margin, neighbour_sums.stride});
    });
  }
}

void AddPixelSums(const Block& block, int64_t centre, const WindowPart& padded, float* scratch,
                  double* sums) {
  WindowPart part = padded;
  while (std::ssize(part.log_taps) > kWidth &&
         std::ranges::max(part.log_taps.last(kWidth)) == kNoWeight) {
    part.log_taps = part.log_taps.first(part.log_taps.size() - kWidth);
  }
  WithKernel(block.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
    if (!IsPlain(block)) return AddGuidedPixel<kKernel>(block, centre, part, scratch, sums);
    WithCount<kFewChannels>(block.channels(), [&]<int kChannels>() HWY_ATTR {
      if constexpr (kKernel == RangeKernel::kGaussian) {
        if (part.rough) return AddPlainPixel<kKernel, kChannels, true>(block, centre, part, sums);
      }
      AddPlainPixel<kKernel, kChannels, false>(block, centre, part, sums);
    });
  });
}

void FilterRoughly(const Block& block, int64_t centre, int64_t width,
                   std::span<const RoughTap> taps, Rows<float> changes) {
  WithCount<kFewChannels>(block.channels(), [&]<int kChannels>() HWY_ATTR {
    FilterRoughRow<kChannels>(block, centre, width, taps, changes);
  });
}

void DivideSums(Rows<const float> sums, int64_t channels, const float* first_guide, int64_t width,
                Rows<float> changes) {
  for (int64_t x = 0; x < width; x += kWidth) {
    const auto hole = Read(first_guide + x) == Splat(kFarAway);
    const Vec scale = Splat(1) / Read(sums[0] + x);
    for (int64_t c = 0; c < channels; ++c) {
      Write(hn::IfThenZeroElse(hole, Read(sums[c + 1] + x) * scale), changes[c] + x);
    }
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddRowPairSums);
HWY_EXPORT(AddMutualSums);
HWY_EXPORT(AddPixelSums);
HWY_EXPORT(FilterRoughly);
HWY_EXPORT(DivideSums);

void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums) {
  HWY_DYNAMIC_DISPATCH(AddRowPairSums)(block, centres, width, part, sums);
}

void AddMutualSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                   const NeighbourRow& row, std::span<const float> log_taps, Rows<float> sums,
                   Rows<float> neighbour_sums, Planes& scratch) {
  HWY_DYNAMIC_DISPATCH(AddMutualSums)
  (block, centres, width, row, log_taps, sums, neighbour_sums, scratch);
}

void AddPixelSums(const Block& block, int64_t centre, const WindowPart& part, float* scratch,
                  double* sums) {
  HWY_DYNAMIC_DISPATCH(AddPixelSums)(block, centre, part, scratch, sums);
}

void FilterRoughly(const Block& block, int64_t centre, int64_t width,
                   std::span<const RoughTap> taps, Rows<float> changes) {
  HWY_DYNAMIC_DISPATCH(FilterRoughly)(block, centre, width, taps, changes);
}

void DivideSums(Rows<const float> sums, int64_t channels, const float* first_guide, int64_t width,
                Rows<float> changes) {
  HWY_DYNAMIC_DISPATCH(DivideSums)(sums, channels, first_guide, width, changes);
}

}  // namespace hdfilter::internal
#endif
