#include "core/exact/method.h"

#include "core/exact/exact.h"
#include "core/exact/far_pixels.h"
#include "core/tiles/run_tiles.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

class ExactTiles : public TileFilter {
 public:
  explicit ExactTiles(const Job& job)
      : scene_(job.scene), exact_(job.scene.spec().window, job.monitor), far_(job.scene, exact_) {}

  Tally Filter(int64_t /*index*/, Changes& changes, StageClock& clock) override {
    const Frame frame = scene_.FrameOf(changes.layout.box);
    scene_.Load(exact_.TileSources(changes.layout.box), block_, frame);
    clock.Lap("guide");
    exact_.FilterTile(block_, changes);
    far_.Refilter(block_, frame, changes);
    clock.Lap("filter");
    const int64_t valid = CountValid(block_, changes.layout.box);
    Tally tally = {.valid_pixels = valid, .direct_pixels = valid};
    CloseFilling(block_, changes, tally);
    return tally;
  }

 private:
  const Scene& scene_;
  ExactFilter exact_;
  FarPixels far_;
  Block block_;
};

}  // namespace

Vec3 ExactTile(const Spec& spec) {
  const Vec3 size = Size(spec.region);
  Vec3 wanted = {1, 64, 128};
  if (size[kZ] > 1) wanted = {16, 32, 64};
  if (size[kZ] * size[kY] == 1) wanted = {1, 1, 2048};
  // A small image with a large window still has work for many threads.
  constexpr int64_t kFewestTiles = 16;
  constexpr double kLeastWork = 3e7;
  while (Tiling(spec.region, wanted).count() < kFewestTiles &&
         ExactPixelWork(spec) * static_cast<double>(Volume(wanted)) > kLeastWork) {
    int64_t& halved = wanted[wanted[kZ] > 2 ? kZ : kY];
    if (halved <= 2) break;
    halved /= 2;
  }
  return FitTile(spec, wanted, [&](const Vec3& tile) { return TileBytes(spec, tile); });
}

double TapWork(const Spec& spec) { return 3.0 * spec.guide_planes + 2.0 * spec.value_planes + 14; }

double ExactPixelWork(const Spec& spec) {
  const Window& window = spec.window;
  if (spec.weighted) {
    // A giver is also compared with the largest so far, and looked up in two tables.
    constexpr double kWorkPerGiver = 8;
    const Vec3 square = SquareOf(Size(spec.region));
    double givers = 1;
    for (const int axis : {kZ, kY, kX}) givers *= window[axis].MaxGivers(square[axis]);
    return givers * (TapWork(spec) + kWorkPerGiver);
  }
  const double taps = static_cast<double>(window[kZ].MaxSources(1) * window[kY].MaxSources(1)) *
                      static_cast<double>(2 * window[kX].radius() + 1);
  return taps * TapWork(spec);
}

double SinglePixelWork(const Spec& spec, const Box& tile) {
  // For a pixel, and for each tap that the border makes it work out anew.
  constexpr double kPixelWork = 6400;
  constexpr double kBorderTapWork = 250;
  // A tap that is not summed in registers takes this many times longer.
  constexpr double kGuidedSlowdown = 1.3;
  // A pixel of an upsampled input takes a whole square.
  if (spec.upsamples()) return kLanes * ExactPixelWork(spec) + 2 * kPixelWork;
  const AxisWindow& along = spec.window[kX];
  const double taps =
      static_cast<double>(spec.window[kZ].MaxSources(1) * spec.window[kY].MaxSources(1)) *
      static_cast<double>(RoundUp(along.MaxSources(1), kLanes));
  const bool plain = spec.self_guided && spec.value_planes <= kFewChannels;
  const Range inner = tile[kX].Within({along.radius(), spec.shape[kX] - along.radius()});
  const double border_share = 1 - std::max<double>(inner.size(), 0) / tile[kX].size();
  return (plain ? 1 : kGuidedSlowdown) * taps * TapWork(spec) + kPixelWork +
         kBorderTapWork * border_share * static_cast<double>(along.weights().size());
}

Cost ExactCost(const Spec& spec, const Options& /*options*/) {
  const Vec3 size = Size(spec.region);
  const Vec3 tile = ExactTile(spec);
  const auto lanes = static_cast<double>(size[kZ] * size[kY] * RoundUp(size[kX], kLanes));
  return {.work = lanes * (ExactPixelWork(spec) + 2 * LoadWork(spec)),
          .bytes_per_thread = TileBytes(spec, tile) + FarPixelBytes(spec, tile)};
}

void RunExact(const Job& job, Report& report) {
  const Spec& spec = job.scene.spec();
  const int64_t planes = job.scene.input().planes();
  const Tally tally = RunTiles(
      Tiling(spec.region, ExactTile(spec)), planes,
      [&] { return std::make_unique<ExactTiles>(job); }, job.sink, job.monitor, job.clock);
  report.method = Method::kExact;
  Summarize(tally, job.scene, report);
}

}  // namespace hdfilter::internal
