#include "core/monte_carlo/columns.h"

#include <cmath>

#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"

namespace hdfilter::internal {
namespace {

// Calls `visit(block)` on each tile of the whole image, in order.
template <class Visit>
void ForEachBlock(const Job& job, const Visit& visit) {
  const Spec& spec = job.scene.spec();
  const Tiling tiling(
      {Range{0, spec.shape[kZ]}, Range{0, spec.shape[kY]}, Range{0, spec.shape[kX]}},
      ColumnTile(spec));
  Block block;
  for (int64_t index = 0; index < tiling.count(); ++index) {
    job.monitor.Poll();
    job.scene.Load(tiling[index], block);
    visit(block);
  }
}

void Normalize(const Job& job, Columns& columns) {
  std::vector<double> sums(columns.count());
  const int64_t batches = DivideUp(columns.count(), kColumnBatch);
  std::vector<Planes> scratch(Workers(batches));
  ForEachBlock(job, [&](const Block& block) {
    const int64_t width = block.layout.box[kX].size();
    std::vector<float> inside(RoundUp(width, kLanes));
    std::fill_n(inside.begin(), width, 1.0F);
    ParallelFor(batches, [&](int64_t index, int worker) {
      const FlushSubnormals flush;
      const Landmarks batch = columns.Batch(index * kColumnBatch);
      Planes& weights = scratch[worker];
      weights.Resize(kColumnBatch, width);
      ForEachRow(block.layout.box, [&](const Vec3& row) {
        job.monitor.Poll();
        EvaluateKernel(block.kernel, block.guide, block.layout.Offset(row), std::ssize(inside),
                       batch, AsRows(weights));
        for (int64_t j = 0; j < batch.count; ++j) {
          sums[index * kColumnBatch + j] += Dot(weights[j], inside.data(), std::ssize(inside));
        }
      });
    });
  });
  for (int64_t j = 0; j < columns.count(); ++j) {
    // A column holds its own pixel's weight of 1.
    const auto scale = static_cast<float>(1 / std::max(sums[j], 1.0));
    for (int64_t i = 0; i <= columns.channels; ++i)
      columns.factors[j * columns.stride() + i] *= scale;
  }
}

}  // namespace

int64_t CountColumns(int64_t pixels, const Options& options) {
  return static_cast<int64_t>(
      std::ceil(options.monte_carlo.sample_ratio * static_cast<double>(pixels)));
}

Vec3 ColumnTile(const Spec& spec) {
  constexpr int64_t kPixels = 2048;
  const int64_t width = std::min<int64_t>(spec.shape[kX], 256);
  const int64_t rows = std::min(spec.shape[kY], kPixels / RoundUp(width, kLanes));
  return {1, rows, width};
}

Columns DrawColumns(const Job& job) {
  int64_t pixels_left = Volume(job.scene.spec().shape);
  int64_t draws_left = CountColumns(pixels_left, job.options);
  Columns columns = {.channels = job.scene.input().planes(),
                     .ratio = static_cast<double>(draws_left) / static_cast<double>(pixels_left)};
  columns.guides.reserve(draws_left * job.scene.spec().guide_planes);
  columns.factors.reserve(draws_left * columns.stride());
  Random random(job.options.seed, 2);
  ForEachBlock(job, [&](const Block& block) {
    columns.dims = block.dims();
    ForEachRow(block.layout.box, [&](const Vec3& row) {
      const int64_t first = block.layout.Offset(row);
      for (int64_t pixel = first; pixel < first + block.layout.box[kX].size(); ++pixel) {
        if (random.Below(pixels_left--) >= draws_left) continue;
        --draws_left;
        if (block.IsHole(pixel)) continue;
        for (const float* plane : block.guide) columns.guides.push_back(plane[pixel]);
        columns.factors.push_back(1);
        for (const float* plane : block.values) columns.factors.push_back(plane[pixel]);
        columns.factors.push_back(1);
      }
    });
  });
  if (job.options.monte_carlo.column_normalization && columns.count() > 0) Normalize(job, columns);
  return columns;
}

}  // namespace hdfilter::internal
