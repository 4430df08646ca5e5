#include "core/kernels/row_pairs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/row_pairs.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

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
  HWY_ALIGN float storage[2 * kMaxRowTaps * kWidth];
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

}  // namespace

void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums) {
  WithKernel(block.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
    AddGuidedRows<kKernel>(block, centres, width, part, sums);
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

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddRowPairSums);
HWY_EXPORT(AddMutualSums);

void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums) {
  HWY_DYNAMIC_DISPATCH(AddRowPairSums)(block, centres, width, part, sums);
}

void AddMutualSums(const Block& block, std::array<int64_t, 2> starts, int64_t width,
                   const NeighbourRow& row, std::span<const float> log_taps, Rows<float> sums,
                   Rows<float> neighbour_sums, Planes& scratch) {
  HWY_DYNAMIC_DISPATCH(AddMutualSums)
  (block, starts, width, row, log_taps, sums, neighbour_sums, scratch);
}

}  // namespace hdfilter::internal
#endif
