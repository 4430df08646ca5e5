#include "core/auto/cost_model.h"

#include <algorithm>

#include "core/exact/exact.h"
#include "core/exact/method.h"
#include "core/low_rank/cost.h"

namespace hdfilter::internal {
namespace {

// Between the second-level caches of current processors, which hold 0.5 to 2 MiB.
constexpr double kCacheBytes = 1.5e6;
// The sums of a tile outgrow that cache at about this many channels.
constexpr int64_t kMostCachedChannels = 47;

double Lanes(const Vec3& size) {
  return static_cast<double>(size[kZ] * size[kY] * RoundUp(size[kX], kLanes));
}

// The share of `range` whose windows meet the border.
double BorderShare(const AxisWindow& window, const Range& range, int64_t extent) {
  if (!window.MeetsBorder(range)) return 0;
  const Range inner = range.Within({window.radius(), extent - window.radius()});
  return 1 - static_cast<double>(std::max<int64_t>(inner.size(), 0)) / range.size();
}

}  // namespace

double RowsPrice(const Spec& spec, const Vec3& size, std::optional<Rough> rough,
                 const CostConstants& constants) {
  if (spec.weighted) return GiversPrice(spec, DivideUp(Volume(size), kLanes), 1, constants);
  const double work = Lanes(size) * ExactPixelWork(spec);
  if (rough) return constants.rough_rows * rough->kept * work;
  const bool shares = SharesWeights(spec.window, spec.value_planes, size);
  return (shares ? constants.shared_rows : constants.exact_rows) * work;
}

double GiversPrice(const Spec& spec, int64_t squares, double share,
                   const CostConstants& constants) {
  const double square = constants.giver * kLanes * share * ExactPixelWork(spec) + constants.square;
  return static_cast<double>(squares) * square;
}

double PixelPrice(const Spec& spec, const Box& tile, std::optional<Rough> rough,
                  const CostConstants& constants) {
  // A pixel of an upsampled input takes a whole square.
  if (spec.upsamples()) return GiversPrice(spec, 1, 1, constants) + constants.pixel;
  const Window& window = spec.window;
  const double taps =
      Lanes({window[kZ].MaxSources(1), window[kY].MaxSources(1), window[kX].MaxSources(1)});
  double rate = IsPlain(spec) ? constants.plain_pixel : constants.guided_pixel;
  if (rough) rate = constants.rough_pixel;
  if (taps * spec.stored_planes * sizeof(float) > kCacheBytes) rate += constants.uncached_pixel;
  // Pixels are visited row by row, so only the taps along x change from each to the next.
  const double border_taps =
      BorderShare(window[kX], tile[kX], spec.shape[kX]) * (2.0 * window[kX].radius() + 1);
  return rate * taps * TapWork(spec) + constants.pixel + constants.border_tap * border_taps;
}

LowRankPrice::LowRankPrice(const Spec& spec, const Vec3& size, const Steps& steps,
                           const CostConstants& constants) {
  const LowRankCounts counts = CountLowRank(spec, size, steps);
  const double spill = spec.value_planes > kMostCachedChannels ? constants.uncached_sums : 0;
  fixed_ = constants.tile +
           Lanes(size) * (constants.finish_pixel + constants.finish_channel * spec.value_planes);
  linear_ = (constants.gather + spill) * counts.gather + (constants.blur + spill) * counts.blur +
            (constants.evaluate + spill) * counts.evaluate + constants.landmark;
  quadratic_ = (constants.mix + spill) * counts.mix;
}

double GridPrice(const Spec& spec, const Vec3& size, const Steps& steps,
                 const CostConstants& constants) {
  double entries = 0;
  for (const int axis : {kZ, kY, kX}) {
    entries += static_cast<double>(CountNodes(size[axis], steps[axis], axis)) *
               static_cast<double>(spec.window[axis].MaxSources(size[axis]));
  }
  return constants.grid_entry * entries;
}

}  // namespace hdfilter::internal
