#include "core/monte_carlo/search_window.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/exact/far_pixels.h"
#include "core/exact/method.h"
#include "core/low_rank/check.h"
#include "core/monte_carlo/sums.h"
#include "core/papers/check_size.h"
#include "core/tiles/run_tiles.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// The window's pixels, without its centre.
double Neighbours(const Spec& spec) {
  double pixels = 1;
  for (const AxisWindow& axis : spec.window) pixels *= static_cast<double>(2 * axis.radius() + 1);
  return pixels - 1;
}

Vec3 Tile(const Spec& spec) {
  const Vec3 size = Size(spec.region);
  Vec3 wanted = size[kZ] > 1 ? Vec3{16, 32, 64} : Vec3{1, 64, 64};
  if (size[kZ] * size[kY] == 1) wanted[kX] = 1024;
  return FitTile(spec, wanted, [&](const Vec3& tile) { return TileBytes(spec, tile); });
}

class SampledWindowTiles : public TileFilter {
 public:
  SampledWindowTiles(const Job& job, int64_t samples)
      : job_(job),
        spec_(job.scene.spec()),
        samples_(samples),
        exact_(spec_.window, job.monitor),
        check_(job.scene, exact_),
        far_(job.scene, exact_) {}

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override {
    const Box& tile = changes.layout.box;
    job_.scene.Load(exact_.TileSources(tile), block_);
    clock.Lap("guide");
    Random random(job_.options.seed, index);
    ListSteps();
    sums_.Resize(block_.channels() + 1, kRun);
    risks_.Resize(1, changes.layout.length());
    risks_.Fill(0);
    ForEachRow(tile, [&](Vec3 start) {
      for (; start[kX] < tile[kX].end; start[kX] += kRun) {
        FilterRun(start, std::min(kRun, tile[kX].end - start[kX]), random, changes);
      }
    });
    far_.Refilter(block_, {}, changes, risks_[0]);
    clock.Lap("filter");
    const SampledError error = check_.Measure(block_, changes, risks_[0], samples_, random);
    clock.Lap("check");
    return {.valid_pixels = CountValid(block_, tile), .error = error};
  }

 private:
  // The pixels along x that share one draw of the window, so that they fill whole vectors.
  static constexpr int64_t kRun = 64;

  void ListSteps() {
    Box window;
    for (const int axis : {kZ, kY, kX})
      window[axis] = Range{0, 1}.Grown(spec_.window[axis].radius());
    steps_.clear();
    steps_.reserve(Volume(Size(window)));
    ForEachRow(window, [&](Vec3 step) {
      job_.monitor.Poll();
      for (; step[kX] < window[kX].end; ++step[kX]) {
        if (step != Vec3{}) steps_.push_back(step);
      }
    });
  }

  // Adds the pixel at `step` from `start` to neighbours_, unless the border clips it. Along x the
  // block has such pixels as holes.
  void AddNeighbour(const Vec3& start, const Vec3& step) {
    Vec3 at = {start[kZ] + step[kZ], start[kY] + step[kY], start[kX] + step[kX]};
    for (const int axis : {kZ, kY}) {
      if (block_.layout.box[axis].contains(at[axis])) continue;
      if (spec_.border == Border::kClip) return;
      at[axis] = Extend(at[axis], spec_.shape[axis], spec_.border);
    }
    neighbours_.push_back(block_.layout.Offset(at));
  }

  void FilterRun(const Vec3& start, int64_t width, Random& random, Changes& changes) {
    constexpr int64_t kDrawsPerPoll = 256;
    const int64_t all = std::ssize(steps_);
    const auto drawn = static_cast<int64_t>(
        std::ceil(job_.options.monte_carlo.sample_ratio * static_cast<double>(all)));
    const int64_t centre = block_.layout.Offset(start);
    // The pixel itself always counts, scaled like a sample. One that resembles none stays as it is.
    const float own_weight = all == 0 ? 1 : static_cast<float>(drawn) / static_cast<float>(all);
    sums_.Fill(0);
    std::fill_n(sums_[0], kRun, own_weight);
    for (int64_t first = 0; first < drawn; first += kDrawsPerPoll) {
      job_.monitor.Poll();
      neighbours_.clear();
      for (int64_t i = first; i < std::min(first + kDrawsPerPoll, drawn); ++i) {
        std::swap(steps_[i], steps_[i + random.Below(all - i)]);
        AddNeighbour(start, steps_[i]);
      }
      AddSampledSums(block_, centre, width, neighbours_, AsRows(sums_));
    }
    const int64_t out = changes.layout.Offset(start);
    DivideSums(AsRows(sums_), block_.channels(), block_.guide[0] + centre, width,
               {changes.planes[0] + out, changes.planes.stride()});
    for (int64_t x = 0; x < width; ++x) {
      risks_[0][out + x] = block_.IsHole(centre + x) ? 0 : 1 / (1 + sums_[0][x]);
    }
  }

  const Job& job_;
  const Spec& spec_;
  int64_t samples_;
  ExactFilter exact_;
  ErrorCheck check_;
  FarPixels far_;
  Block block_;
  // From a pixel to each of its neighbours. Draws shuffle them.
  std::vector<Vec3> steps_;
  std::vector<int64_t> neighbours_;
  Planes sums_;
  Planes risks_;
};

}  // namespace

Cost SampledWindowCost(const Spec& spec, const Options& options) {
  const Vec3 tile = Tile(spec);
  const int64_t tiles = Tiling(spec.region, tile).count();
  const auto lanes = static_cast<double>(tile[kZ] * tile[kY] * RoundUp(tile[kX], kLanes));
  const double drawn = std::ceil(options.monte_carlo.sample_ratio * Neighbours(spec));
  const double per_pixel =
      drawn * (4.0 * spec.guide_planes + 3.0 * spec.value_planes + 20) + 2 * LoadWork(spec);
  const double check = static_cast<double>(SamplesPerTile(spec, tiles)) * ExactPixelWork(spec);
  return {.work = static_cast<double>(tiles) * (lanes * per_pixel + check + 30 * Neighbours(spec)),
          .bytes_per_thread = TileBytes(spec, tile) + FarPixelBytes(spec, tile) +
                              sizeof(float) * lanes + sizeof(Vec3) * Neighbours(spec)};
}

void RunSampledWindow(const Job& job, Report& report) {
  const Tiling tiling(job.scene.spec().region, Tile(job.scene.spec()));
  const int64_t samples = SamplesPerTile(job.scene.spec(), tiling.count());
  const int64_t planes = job.scene.input().planes();
  const Tally tally = RunTiles(
      tiling, planes, [&] { return std::make_unique<SampledWindowTiles>(job, samples); }, job.sink,
      job.monitor, job.clock);
  Summarize(tally, job.scene, report);
}

}  // namespace hdfilter::internal
