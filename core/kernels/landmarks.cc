#include "core/kernels/landmarks.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/landmarks.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// For kCount landmarks from `first`, and kVectors vectors of pixels from `at`.
template <RangeKernel kKernel, int kCount, int kVectors>
HWY_INLINE void AddFeatureGroup(const Factored& pixels, Rows<const float> landmarks, int64_t first,
                                int64_t at) {
  const auto no_spatial = [](int /*i*/) HWY_ATTR { return Splat(0); };
  Weights<kKernel, kCount * kVectors> weights(no_spatial);
  Vec(&features)[kCount * kVectors] = weights.of;
  Vec loaded[kVectors];
  for (int64_t d = 0; d < pixels.dims; ++d) {
    HDFILTER_EACH (v, kVectors) loaded[v] = ReadOnce(pixels.guide[d] + at + v * kWidth);
    HDFILTER_EACH (i, kCount * kVectors) {
      weights.Add(i, loaded[i % kVectors] - Splat(landmarks[first + i / kVectors][d]));
    }
  }
  weights.Finish(no_spatial);
  const Rows<const float> factor = {landmarks[first] + pixels.dims, landmarks.stride};
  for (int64_t j = 0; j < first; ++j) {
    HDFILTER_EACH (v, kVectors) loaded[v] = ReadOnce(pixels.features[j] + at + v * kWidth);
    HDFILTER_EACH (i, kCount * kVectors) {
      features[i] =
          hn::NegMulAdd(Splat(factor[i / kVectors][j]), loaded[i % kVectors], features[i]);
    }
  }
  HDFILTER_EACH (v, kVectors) {
    Vec residual = Read(pixels.residuals + at + v * kWidth);
    HDFILTER_EACH (k, kCount) {
      Vec& feature = features[k * kVectors + v];
      HDFILTER_EACH (j, k) {
        feature = hn::NegMulAdd(Splat(factor[k][first + j]), features[j * kVectors + v], feature);
      }
      feature *= Splat(factor[k][first + k]);
      residual = hn::NegMulAdd(feature, feature, residual);
      Write(feature, pixels.features[first + k] + at + v * kWidth);
    }
    Write(hn::Max(residual, Splat(0)), pixels.residuals + at + v * kWidth);
  }
}

// A few pixels go through all landmarks, so that their features stay in the first-level cache.
template <RangeKernel kKernel>
void AddFeaturesBy(const Factored pixels, Rows<const float> landmarks, Range added) {
  constexpr int kVectors = kManyRegisters ? 4 : 2;
  InSteps<kVectors>(pixels.pixels / kWidth, [&]<int kSome>(int64_t vector) HWY_ATTR {
    InGroups<kKernel == RangeKernel::kGaussian ? 3 : 1>(added.size(), [&]<int kCount>(
                                                                          int64_t k) HWY_ATTR {
      AddFeatureGroup<kKernel, kCount, kSome>(pixels, landmarks, added.begin + k, vector * kWidth);
    });
  });
}

// Whether the cells need their moments along z.
bool IsDeep(const PatchMaps& maps) {
  const AxisMap& z = *maps[kZ];
  return z.weights.size() > 1 || z.weights[0][1] != 0;
}

// Writes the kernel between the points and those cells of one row of blocks that count for any.
// Lists those in the scratch memory, as NearCells lists all.
template <RangeKernel kKernel, int kDims>
void WeighCells(const NearCells cells, int64_t blocks, Rows<const float> points,
                GatheringScratch& scratch) {
  const int64_t dims = kDims > 0 ? kDims : cells.format.dims;
  const CellFormat format = {dims, cells.format.sums};
  const int32_t* starts = cells.starts + cells.before[0];
  const int64_t count = cells.before[blocks] - cells.before[0];
  float* kernels = scratch.kernels[0];
  int32_t* kept = scratch.kept.data();
  int32_t* kept_before = scratch.kept_before.data();
  const float* guides = cells.records + cells.format.guide();
  int32_t found = 0;
  const auto no_spatial = [](int /*i*/) HWY_ATTR { return Splat(0); };
  InSteps<4>(count, [&]<int kCount>(int64_t first) HWY_ATTR {
    Weights<kKernel, kCount> weights(no_spatial);
    for (int64_t d = 0; d < dims; ++d) {
      const Vec point = ReadOnce(points[d]);
      HDFILTER_EACH (i, kCount) weights.Add(i, point - Splat(guides[starts[first + i] + d]));
    }
    HDFILTER_EACH (i, kCount) {
      const int32_t start = starts[first + i];
      kept_before[first + i] = found;
      kept[found] = start;
      const float* record = cells.records + start;
      const Vec log = hn::MulAdd(weights.of[i], Splat(record[format.sharpness()]),
                                 Splat(record[format.log_height()]));
      Write(log, kernels + found * kWidth);
      const Vec least = Splat(cells.least_log) - Splat(record[format.log_mass()]);
      found += kKernel != RangeKernel::kGaussian || !hn::AllFalse(kFloats, log > least);
    }
  });
  kept_before[count] = found;
  InSteps<4>(found, [&]<int kCount>(int64_t first) HWY_ATTR {
    Weights<kKernel, kCount> weights(no_spatial);
    HDFILTER_EACH (i, kCount) weights.of[i] = Read(kernels + (first + i) * kWidth);
    weights.Finish(no_spatial);
    HDFILTER_EACH (i, kCount) Write(weights.of[i], kernels + (first + i) * kWidth);
  });
}

// Sums those cells over each block, to a vector for each block, moment and sum.
template <int kMoments>
void SumBlocks(const NearCells cells, int64_t blocks, Rows<const float> points,
               const GatheringScratch& scratch, float* out) {
  const int64_t sums = cells.format.sums;
  const float* kernels = scratch.kernels[0];
  const int32_t* kept = scratch.kept.data();
  const int32_t* kept_before = scratch.kept_before.data() - cells.before[0];
  constexpr int kGroup = kManyRegisters || kMoments == 3 ? 4 : 3;
  InGroups<kGroup>(sums, [&]<int kCount>(int64_t first) HWY_ATTR {
    const float* records = cells.records + first * CellFormat::kMoments;
    const int64_t pull = cells.format.pull() - first * CellFormat::kMoments;
    Vec colours[kCount];
    HDFILTER_EACH (i, kCount) {
      colours[i] = cells.self_guided && first + i > 0 ? Read(points[first + i - 1]) : Splat(0);
    }
    for (int64_t block = 0, cell = 0; block < blocks; ++block) {
      Vec totals[kCount * kMoments];
      HDFILTER_EACH (i, kCount * kMoments) totals[i] = Splat(0);
      Vec pulled = Splat(0);
      for (const int64_t end = kept_before[cells.before[block + 1]]; cell < end; ++cell) {
        const Vec kernel = ReadOnce(kernels + cell * kWidth);
        const float* record = records + kept[cell];
        pulled = hn::MulAdd(kernel, Splat(record[pull]), pulled);
        HDFILTER_EACH (i, kCount * kMoments) {
          const float sum = record[i / kMoments * CellFormat::kMoments + i % kMoments];
          totals[i] = hn::MulAdd(kernel, Splat(sum), totals[i]);
        }
      }
      HDFILTER_EACH (i, kCount) {
        totals[i * kMoments] = hn::MulAdd(pulled, colours[i], totals[i * kMoments]);
      }
      float* to = out + (block * kMoments * sums + first) * kWidth;
      HDFILTER_EACH (i, kCount * kMoments) {
        Write(totals[i], to + (i % kMoments * sums + i / kMoments) * kWidth);
      }
    }
  });
}

// Takes the blocks of one axis to its nodes, and uses up the first of the `moments` that follow the
// sums. Each row of `in` is a block's vectors. In a node's row of `out` they are `step` apart.
void Fold(const AxisMap& map, Rows<const float> in, int64_t moments, int64_t sums, Rows<float> out,
          int64_t step) {
  // Neighbouring nodes share most of their blocks, and so their loads.
  InGroups<kManyRegisters ? 5 : 3>(map.nodes(), [&]<int kNodes>(int64_t node) HWY_ATTR {
    const Range band = {map.bands[node].begin, map.bands[node + kNodes - 1].end};
    const std::array<float, 2>* weights = &map.weights[node * map.blocks];
    const int64_t blocks = map.blocks;
    // Sums kTerms inputs, from the `from`th vector on and `sums` apart, to the `to`th output.
    const auto fold = [&]<int kCount, int kTerms>(int64_t from, int64_t to) HWY_ATTR {
      Vec totals[kNodes * kCount];
      HDFILTER_EACH (i, kNodes * kCount) totals[i] = Splat(0);
      for (int64_t block = band.begin; block < band.end; ++block) {
        HDFILTER_EACH (m, kTerms) {
          Vec inputs[kCount];
          HDFILTER_EACH (i, kCount)
            inputs[i] = ReadOnce(in[block] + (from + m * sums + i) * kWidth);
          HDFILTER_EACH (i, kNodes * kCount) {
            const Vec weight = Splat(weights[i / kCount * blocks + block][m]);
            totals[i] = hn::MulAdd(weight, inputs[i % kCount], totals[i]);
          }
        }
      }
      HDFILTER_EACH (i, kNodes * kCount)
        Write(totals[i], out[node + i / kCount] + (to + i % kCount) * step);
    };
    InSteps<2>(sums,
               [&]<int kCount>(int64_t i) HWY_ATTR { fold.template operator()<kCount, 2>(i, i); });
    InSteps<2>((moments - 1) * sums, [&]<int kCount>(int64_t i) HWY_ATTR {
      fold.template operator()<kCount, 1>(2 * sums + i, sums + i);
    });
  });
}

// The floats that the stages hold: a row of blocks, a slice after x, and all after x and y.
std::array<int64_t, 3> StageFloats(const PatchMaps& maps, int64_t sums) {
  const auto& [z, y, x] = maps;
  const int64_t moments = IsDeep(maps) ? 3 : 2;
  return {x->blocks * (moments + 1) * sums * kLanes,
          y->blocks * x->nodes() * moments * sums * kLanes,
          (moments - 2) * z->blocks * y->nodes() * x->nodes() * 2 * sums * kLanes};
}

void SumVectorAtNodes(NearCells cells, const PatchMaps& maps, Rows<const float> points,
                      GatheringScratch& scratch, Rows<float> out) {
  const AxisMap& z = *maps[kZ];
  const AxisMap& y = *maps[kY];
  const AxisMap& x = *maps[kX];
  const int64_t sums = cells.format.sums;
  const bool deep = IsDeep(maps);
  const int64_t moments = deep ? 3 : 2;
  const int64_t each = sums * kWidth;
  const Rows<float> row = {scratch.stages[0][0], (moments + 1) * each};
  const Rows<float> slice = {scratch.stages[1][0], x.nodes() * moments * each};
  const Rows<float> stack = {scratch.stages[2][0], y.nodes() * x.nodes() * 2 * each};
  for (int64_t k = 0; k < z.blocks; ++k) {
    for (int64_t j = 0; j < y.blocks; ++j, cells.before += x.blocks) {
      const int64_t count = cells.before[x.blocks] - cells.before[0];
      scratch.kernels.Resize(1, (count + 1) * kWidth);
      if (std::ssize(scratch.kept) <= count) {
        scratch.kept.resize(count + 1);
        scratch.kept_before.resize(count + 1);
      }
      if (cells.kernel == RangeKernel::kGaussian) {
        WithUsualDims(cells.format.dims, [&]<int kDims>() HWY_ATTR {
          WeighCells<RangeKernel::kGaussian, kDims>(cells, x.blocks, points, scratch);
        });
      } else {
        WithKernel(cells.kernel, [&]<RangeKernel kKernel>() HWY_ATTR {
          WeighCells<kKernel, 0>(cells, x.blocks, points, scratch);
        });
      }
      (deep ? SumBlocks<4> : SumBlocks<3>)(cells, x.blocks, points, scratch, row.data);
      Fold(x, row, moments, sums, {slice[j], moments * each}, kWidth);
    }
    for (int64_t i = 0; i < x.nodes(); ++i) {
      const Rows<const float> column = {slice.data + i * moments * each, slice.stride};
      if (deep) {
        Fold(y, column, 2, sums, {stack[k] + i * 2 * each, x.nodes() * 2 * each}, kWidth);
      } else {
        Fold(y, column, 1, sums, {out[i * sums], x.nodes() * sums * out.stride}, out.stride);
      }
    }
  }
  const int64_t layer = y.nodes() * x.nodes();
  for (int64_t i = 0; deep && i < layer; ++i) {
    Fold(z, {stack.data + i * 2 * each, stack.stride}, 1, sums,
         {out[i * sums], layer * sums * out.stride}, out.stride);
  }
}

// Writes, for each of `sums` x `count` numbers of a row of nodes, its value at a vector of pixels.
void Expand(const AxisMap& map, int64_t x, Rows<const float> nodes, int64_t sums, int64_t count,
            float* out) {
  const int64_t first = map.lower[x];
  const int64_t last = map.Next(map.lower[std::min(x + kWidth, std::ssize(map.lower)) - 1]);
  for (int64_t c = 0; c < sums; ++c) {
    InSteps<4>(count, [&]<int kCount>(int64_t k) HWY_ATTR {
      Vec values[kCount];
      HDFILTER_EACH (i, kCount) values[i] = Splat(0);
      for (int64_t node = first; node <= last; ++node) {
        const Vec tent = ReadOnce(map.tents[node] + x);
        const float* from = nodes[node * sums + c] + k;
        HDFILTER_EACH (i, kCount) values[i] = hn::MulAdd(tent, Splat(from[i]), values[i]);
      }
      HDFILTER_EACH (i, kCount) Write(values[i], out + (c * count + k + i) * kWidth);
    });
  }
}

// A column of vectors between two expanded rows of nodes.
struct Column {
  const float* lower;
  const float* upper;
  std::span<const float> shares;
  Rows<const float> features;
  int64_t count;
  int64_t sums;
  int64_t row_stride;
  Rows<float> out;
};

void InterpolateColumn(const Column column) {
  constexpr int kMostRows = kManyRegisters ? 4 : 2;
  InGroups<kMostRows>(std::ssize(column.shares), [&]<int kRows>(int64_t row) HWY_ATTR {
    Vec shares[kRows];
    HDFILTER_EACH (r, kRows) shares[r] = Splat(column.shares[row + r]);
    const int64_t at = row * column.row_stride;
    InGroups<4>(column.sums, [&]<int kSums>(int64_t first) HWY_ATTR {
      Vec totals[kSums * kRows];
      HDFILTER_EACH (i, kSums * kRows) totals[i] = Splat(0);
      for (int64_t k = 0; k < column.count; ++k) {
        Vec features[kRows];
        HDFILTER_EACH (r, kRows) {
          features[r] = ReadOnce(column.features[k] + at + r * column.row_stride);
        }
        HDFILTER_EACH (c, kSums) {
          const int64_t entry = ((first + c) * column.count + k) * kWidth;
          const Vec lower = ReadOnce(column.lower + entry);
          const Vec rise = Read(column.upper + entry) - lower;
          HDFILTER_EACH (r, kRows) {
            Vec& total = totals[c * kRows + r];
            total = hn::MulAdd(features[r], hn::MulAdd(shares[r], rise, lower), total);
          }
        }
      }
      HDFILTER_EACH (i, kSums * kRows) {
        Write(totals[i], column.out[first + i / kRows] + at + i % kRows * column.row_stride);
      }
    });
  });
}

}  // namespace

int64_t StartResiduals(Rows<const float> receivers, int64_t rows, int64_t width, float* residuals) {
  Vec count = Splat(0);
  for (int64_t y = 0; y < rows; ++y) {
    for (int64_t x = 0; x < RoundUp(width, kLanes); x += kWidth, residuals += kWidth) {
      const Vec residual = hn::IfThenElseZero(Receives(receivers[y], x, width), Splat(1));
      Write(residual, residuals);
      count += residual;
    }
  }
  return static_cast<int64_t>(Sum(count));
}

void AddFeatures(const Factored& pixels, Rows<const float> landmarks, const Range& added) {
  WithKernel(pixels.kernel, [&]<RangeKernel kKernel>()
                                HWY_ATTR { AddFeaturesBy<kKernel>(pixels, landmarks, added); });
}

Leftover FindLeftover(const float* residuals, const float* luck, int64_t count, float threshold) {
  // A score's last bits give way to the index of its pixel.
  const auto index_bits = hn::Set(kInts, kMaxCandidates - 1);
  auto index = hn::Iota(kInts, 0);
  auto best = hn::Zero(kInts);
  Vec sum = Splat(0);
  size_t above = 0;
  for (int64_t i = 0; i < count; i += kWidth, index += hn::Set(kInts, kWidth)) {
    const Vec residual = Read(residuals + i);
    sum += residual;
    above += hn::CountTrue(kFloats, residual > Splat(threshold));
    const auto score = hn::BitCast(kInts, residual * Read(luck + i));
    best = hn::Max(best, hn::Or(hn::AndNot(index_bits, score), index));
  }
  return {Sum(sum), static_cast<int64_t>(above),
          hn::GetLane(hn::MaxOfLanes(kInts, best)) & (kMaxCandidates - 1)};
}

void SumAtNodes(const NearCells& cells, const PatchMaps& maps, Rows<const float> points,
                int64_t count, GatheringScratch& scratch, Rows<float> out) {
  const std::array<int64_t, 3> floats = StageFloats(maps, cells.format.sums);
  for (size_t i = 0; i < floats.size(); ++i) scratch.stages[i].Resize(1, floats[i]);
  for (int64_t lane = 0; lane < count; lane += kWidth) {
    SumVectorAtNodes(cells, maps, {points.data + lane, points.stride}, scratch,
                     {out.data + lane, out.stride});
  }
}

void Interpolate(const PatchMaps& maps, Rows<const float> nodes, Rows<const float> features,
                 int64_t count, int64_t sums, InterpolatingScratch& scratch, Rows<float> out) {
  const AxisMap& z = *maps[kZ];
  const AxisMap& y = *maps[kY];
  const AxisMap& x = *maps[kX];
  const int64_t width = std::ssize(x.upper);
  const int64_t row_stride = RoundUp(width, kLanes);
  const int64_t layer = y.nodes() * x.nodes() * sums;
  const int64_t blended = z.nodes() > 1 ? layer * nodes.stride : 0;
  scratch.slice.Resize(1, blended);
  scratch.rows.Resize(2, sums * count * kWidth);
  for (int64_t k = 0; k < std::ssize(z.upper); ++k) {
    Rows<const float> slice = nodes;
    if (z.nodes() > 1) {
      Blend(nodes[z.lower[k] * layer], 1 - z.upper[k], nodes[(z.lower[k] + 1) * layer], z.upper[k],
            blended, scratch.slice[0]);
      slice.data = scratch.slice[0];
    }
    for (int64_t i = 0; i < width; i += kWidth) {
      const auto expand = [&](int64_t node, float* to) HWY_ATTR {
        Expand(x, i, {slice[node * x.nodes() * sums], slice.stride}, sums, count, to);
      };
      expand(0, scratch.rows[0]);
      for (int64_t j = 0; j < std::ssize(y.spans); ++j) {
        expand(y.Next(j), scratch.rows[(j + 1) % 2]);
        const int64_t at = (k * std::ssize(y.upper) + y.spans[j].begin) * row_stride + i;
        InterpolateColumn(
            {.lower = scratch.rows[j % 2],
             .upper = scratch.rows[(j + 1) % 2],
             .shares = std::span(y.upper).subspan(y.spans[j].begin, y.spans[j].size()),
             .features = {features.data + at, features.stride},
             .count = count,
             .sums = sums,
             .row_stride = row_stride,
             .out = {out.data + at, out.stride}});
      }
    }
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddFeatures);
HWY_EXPORT(FindLeftover);
HWY_EXPORT(SumAtNodes);
HWY_EXPORT(Interpolate);
HWY_EXPORT(StartResiduals);

int64_t StartResiduals(Rows<const float> receivers, int64_t rows, int64_t width, float* residuals) {
  return HWY_DYNAMIC_DISPATCH(StartResiduals)(receivers, rows, width, residuals);
}

void AddFeatures(const Factored& pixels, Rows<const float> landmarks, const Range& added) {
  HWY_DYNAMIC_DISPATCH(AddFeatures)(pixels, landmarks, added);
}

Leftover FindLeftover(const float* residuals, const float* luck, int64_t count, float threshold) {
  return HWY_DYNAMIC_DISPATCH(FindLeftover)(residuals, luck, count, threshold);
}

void SumAtNodes(const NearCells& cells, const PatchMaps& maps, Rows<const float> points,
                int64_t count, GatheringScratch& scratch, Rows<float> out) {
  HWY_DYNAMIC_DISPATCH(SumAtNodes)(cells, maps, points, count, scratch, out);
}

void Interpolate(const PatchMaps& maps, Rows<const float> nodes, Rows<const float> features,
                 int64_t count, int64_t sums, InterpolatingScratch& scratch, Rows<float> out) {
  HWY_DYNAMIC_DISPATCH(Interpolate)(maps, nodes, features, count, sums, scratch, out);
}

}  // namespace hdfilter::internal
#endif
