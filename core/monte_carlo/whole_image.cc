#include "core/monte_carlo/whole_image.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/low_rank/check.h"
#include "core/monte_carlo/columns.h"
#include "core/tiles/run_tiles.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

class WholeImageTiles : public TileFilter {
 public:
  WholeImageTiles(const Job& job, const Columns& columns)
      : job_(job), columns_(columns), scales_(ErrorScales(job.scene)) {}

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override {
    const Box& tile = changes.layout.box;
    job_.scene.Load(tile, block_);
    clock.Lap("guide");
    totals_.Resize(1, changes.layout.length());
    ForEachRow(tile, [&](const Vec3& start) { FilterRow(start, changes); });
    clock.Lap("filter");
    Random random(job_.options.seed, index);
    const SampledError error = EstimateError(changes, random);
    clock.Lap("check");
    return {.valid_pixels = CountValid(block_, tile), .error = error};
  }

 private:
  // Calls `use(first_column, count)` with each batch's weights for `width` pixels in weights_.
  template <class Use>
  void ForEachBatch(std::span<const float* const> guide, int64_t first, int64_t width,
                    const Use& use) {
    weights_.Resize(kColumnBatch, width);
    for (int64_t column = 0; column < columns_.count(); column += kColumnBatch) {
      job_.monitor.Poll();
      const Landmarks batch = columns_.Batch(column);
      EvaluateKernel(block_.kernel, guide, first, width, batch, AsRows(weights_));
      use(column, batch.count);
    }
  }

  void FilterRow(const Vec3& start, Changes& changes) {
    const int64_t first = block_.layout.Offset(start);
    const int64_t width = changes.layout.row_stride;
    const int64_t count = columns_.stride();
    sums_.Resize(2 * count, width);
    sums_.Fill(0);
    ForEachBatch(block_.guide, first, width, [&](int64_t column, int64_t batch) {
      Multiply({.rows = count,
                .depth = batch,
                .columns = width,
                .left = {&columns_.factors[column * count], 1},
                .right = AsRows(weights_),
                .out = {sums_[count], sums_.stride()},
                .left_step = count});
      Blend(sums_[0], 1, sums_[count], 1, count * sums_.stride(), sums_[0]);
    });
    for (int64_t c = 0; c < block_.channels(); ++c) {
      const float* own = block_.values[c] + first;
      for (int64_t x = 0; x < width; ++x) sums_[c + 1][x] -= sums_[0][x] * own[x];
    }
    // The guard: a pixel's own column counts too, at the sampling ratio, as far as it was not
    // drawn. One that resembles no drawn pixel then stays as it is, as it would with all drawn.
    const auto ratio = static_cast<float>(columns_.ratio);
    const bool normalized = job_.options.monte_carlo.column_normalization;
    const int64_t out = changes.layout.Offset(start);
    for (int64_t x = 0; x < width; ++x) {
      const float own_sum = normalized ? 1 + sums_[count - 1][x] / ratio : 1;
      totals_[0][out + x] = sums_[0][x] += ratio * (1 - ratio) / own_sum;
    }
    DivideSums(AsRows(sums_), block_.channels(), block_.guide[0] + first, width,
               {changes.planes[0] + out, changes.planes.stride()});
  }

  // The result with all columns is out of reach, so its distance is estimated at some pixels from
  // how far each drawn column moves them.
  SampledError EstimateError(const Changes& changes, Random& random) {
    constexpr int64_t kSamples = 2 * kLanes;
    std::vector<Vec3> valid;
    ForEachRow(changes.layout.box, [&](Vec3 at) {
      for (; at[kX] < changes.layout.box[kX].end; ++at[kX]) {
        if (!block_.IsHole(block_.layout.Offset(at))) valid.push_back(at);
      }
    });
    if (valid.empty()) return {};
    const int64_t channels = block_.channels();
    sampled_.Resize(block_.dims() + channels, kSamples);
    std::vector<const float*> guide(block_.dims());
    std::array<double, kSamples> totals{};
    for (int64_t i = 0; i < kSamples; ++i) {
      const Vec3& at = valid[(i * std::ssize(valid) + random.Below(std::ssize(valid))) / kSamples];
      const int64_t in = block_.layout.Offset(at);
      const int64_t out = changes.layout.Offset(at);
      totals[i] = totals_[0][out];
      for (int64_t c = 0; c < channels; ++c) {
        sampled_[c][i] = block_.values[c][in] + changes.planes[c][out];
      }
      for (int64_t dim = 0; dim < block_.dims(); ++dim) {
        sampled_[channels + dim][i] = block_.guide[dim][in];
        guide[dim] = sampled_[channels + dim];
      }
    }
    std::array<double, kSamples> variances{};
    ForEachBatch(guide, 0, kSamples, [&](int64_t column, int64_t batch) {
      for (int64_t j = 0; j < batch; ++j) {
        const float* factors = &columns_.factors[(column + j) * columns_.stride()];
        for (int64_t c = 0; c < channels; ++c) {
          for (int64_t i = 0; i < kSamples; ++i) {
            const double pull =
                scales_[c] * weights_[j][i] * (factors[c + 1] - factors[0] * sampled_[c][i]);
            const double rest = totals[i] * (totals[i] - factors[0] * weights_[j][i]);
            variances[i] += pull * pull / std::max(rest, 1e-6 * totals[i] * totals[i]);
          }
        }
      }
    });
    SampledError error = {.samples = kSamples};
    const double stratum = static_cast<double>(valid.size()) / kSamples;
    double sum_of_squares = 0;
    for (const double variance : variances) {
      const double squared = (1 - columns_.ratio) * variance / static_cast<double>(channels);
      error.largest = std::max(error.largest, std::sqrt(squared));
      error.squared += stratum * squared;
      sum_of_squares += std::pow(stratum * squared, 2);
    }
    error.variance = std::max(0.0, sum_of_squares - error.squared * error.squared / kSamples);
    return error;
  }

  const Job& job_;
  const Columns& columns_;
  std::vector<double> scales_;
  Block block_;
  Planes weights_;
  Planes sums_;
  // Each pixel's sum of weights.
  Planes totals_;
  // The results of the sampled pixels, and then their guides.
  Planes sampled_;
};

}  // namespace

Cost WholeImageCost(const Spec& spec, const Options& options) {
  const auto lanes = [](const Vec3& size) {
    return static_cast<double>(size[kZ] * size[kY] * RoundUp(size[kX], kLanes));
  };
  const auto columns = static_cast<double>(CountColumns(Volume(spec.shape), options));
  const double kernel = 3.0 * spec.guide_planes + 18;
  const double normalize = options.monte_carlo.column_normalization ? columns * kernel : 0;
  const Vec3 tile = ColumnTile(spec);
  return {.work = lanes(spec.shape) * (6 * LoadWork(spec) + normalize) +
                  lanes(Size(spec.region)) * columns * (kernel + 3.0 * spec.value_planes + 4),
          .bytes_per_thread = TileBytes(spec, tile) + 64 * lanes(tile),
          .shared_bytes = sizeof(float) * columns * (spec.guide_planes + spec.value_planes + 4.0)};
}

void RunWholeImage(const Job& job, Report& report) {
  const Spec& spec = job.scene.spec();
  const Columns columns = DrawColumns(job);
  job.clock.Lap("columns");
  const int64_t planes = job.scene.input().planes();
  const Tally tally = RunTiles(
      Tiling(spec.region, ColumnTile(spec)), planes,
      [&] { return std::make_unique<WholeImageTiles>(job, columns); }, job.sink, job.monitor,
      job.clock);
  Summarize(tally, job.scene, report);
}

}  // namespace hdfilter::internal
