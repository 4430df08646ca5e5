#include "core/kernels/cells.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/cells.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// The vectors of pixels that share the loads of a cell.
constexpr int kVectors = std::min<int>(4, kCellPixels / kWidth);
// A cell's own spread widens its kernel, so that a squared distance counts at least this much.
constexpr float kLeastScale = 0.85F;

}  // namespace

int64_t ChooseCells(const CellTable& cells, const CellQuery& query, int32_t* chosen, float* logs) {
  int64_t count = 0;
  auto index = hn::Iota(kInts, 0);
  for (int64_t i = 0; i < cells.count; i += kWidth, index += hn::Set(kInts, kWidth)) {
    Vec squared = Splat(0);
    auto near = hn::FirstN(kFloats, std::min(cells.count - i, kWidth));
    // Neighbours in the table are neighbours in the image, so most vectors end early.
    for (int64_t dim = 0; dim < cells.dims && !hn::AllFalse(kFloats, near); ++dim) {
      const Vec distance = hn::Abs(Read(cells.outlines[dim + 1] + i) - Splat(query.middle[dim]));
      near = hn::And(near, distance <= Splat(query.reach[dim]));
      const Vec gap = hn::Max(distance - Splat(query.half_size[dim]), Splat(0));
      squared = hn::MulAdd(gap, gap, squared);
    }
    if (hn::AllFalse(kFloats, near)) continue;
    const Vec log = hn::NegMulAdd(Splat(kLeastScale), squared, Read(cells.outlines[0] + i));
    const auto counts = hn::And(near, log >= Splat(query.least_log));
    if (hn::AllFalse(kFloats, counts)) continue;
    hn::StoreU(hn::Compress(index, hn::RebindMask(kInts, counts)), kInts, chosen + count);
    Write(hn::Compress(log, counts), logs + count);
    count += hn::CountTrue(kFloats, counts);
  }
  return count;
}

void AddCells(const CellTable& cells, std::span<const int32_t> chosen, const float* pixels,
              float* sums) {
  HWY_ALIGN float weights[kMaxCells * kVectors * kWidth];
  const int64_t count = std::ssize(chosen);
  for (int64_t x = 0; x < kCellPixels; x += kVectors * kWidth) {
    Vec totals[kVectors];
    HDFILTER_EACH (v, kVectors) totals[v] = Read(sums + x + v * kWidth);
    InGroups<2>(count, [&]<int kCount>(int64_t first) HWY_ATTR {
      const float* records[kCount];
      Vec logs[kCount * kVectors];
      HDFILTER_EACH (i, kCount) records[i] = cells.records[chosen[first + i]];
      HDFILTER_EACH (i, kCount * kVectors) logs[i] = Splat(records[i / kVectors][0]);
      for (int64_t dim = 0; dim < cells.dims; ++dim) {
        HDFILTER_EACH (i, kCount * kVectors) {
          const float* axis = records[i / kVectors] + 1 + 2 * dim;
          const Vec own = Read(pixels + dim * kCellPixels + x + i % kVectors * kWidth);
          const Vec distance = hn::MulSub(own, Splat(axis[0]), Splat(axis[1]));
          logs[i] = hn::NegMulAdd(distance, distance, logs[i]);
        }
      }
      Exp2(/*rough=*/false, logs);
      HDFILTER_EACH (i, kCount * kVectors) {
        Write(logs[i], weights + (first * kVectors + i) * kWidth);
        totals[i % kVectors] += logs[i];
      }
    });
    HDFILTER_EACH (v, kVectors) Write(totals[v], sums + x + v * kWidth);

    InGroups<kManyRegisters ? 4 : 2>(cells.channels, [&]<int kChannels>(int64_t c) HWY_ATTR {
      const Rows<float> out = {sums + (c + 1) * kCellPixels + x, kCellPixels};
      Vec partial[kChannels * kVectors];
      HDFILTER_EACH (i, kChannels * kVectors)
        partial[i] = Read(out[i / kVectors] + i % kVectors * kWidth);
      for (int64_t cell = 0; cell < count; ++cell) {
        const float* means = cells.records[chosen[cell]] + 1 + 2 * cells.dims + c;
        HDFILTER_EACH (v, kVectors) {
          const Vec weight = ReadOnce(weights + (cell * kVectors + v) * kWidth);
          HDFILTER_EACH (i, kChannels) {
            partial[i * kVectors + v] =
                hn::MulAdd(weight, Splat(means[i]), partial[i * kVectors + v]);
          }
        }
      }
      HDFILTER_EACH (i, kChannels * kVectors)
        Write(partial[i], out[i / kVectors] + i % kVectors * kWidth);
    });
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(ChooseCells);
HWY_EXPORT(AddCells);

int64_t ChooseCells(const CellTable& cells, const CellQuery& query, int32_t* chosen, float* logs) {
  return HWY_DYNAMIC_DISPATCH(ChooseCells)(cells, query, chosen, logs);
}

void AddCells(const CellTable& cells, std::span<const int32_t> chosen, const float* pixels,
              float* sums) {
  HWY_DYNAMIC_DISPATCH(AddCells)(cells, chosen, pixels, sums);
}

}  // namespace hdfilter::internal
#endif
