#include "core/auto/cost_model.h"

#include <algorithm>

#include "core/exact/exact.h"
#include "core/exact/method.h"
#include "core/kernels/pairs.h"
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

// The pixels of a tile and of its halo, with the border as pixels.
double Unfolded(const Spec& spec, const Vec3& size) {
  double pixels = 1;
  for (const int axis : {kZ, kY, kX}) pixels *= size[axis] + 2.0 * spec.window[axis].radius();
  return pixels;
}

// The pairs that have a pixel in a tile, if each row is paired with `spare_rows` more than it
// needs.
double Pairs(const Spec& spec, const Vec3& size, int64_t spare_rows) {
  double pairs = 0.5;
  for (const int axis : {kZ, kY, kX}) {
    const auto radius = static_cast<double>(spec.window[axis].radius());
    const double spare = axis == kY ? spare_rows : 0;
    const double pixels = axis == kX ? RoundUp(size[kX], kLanes) + kLanes : size[axis] + spare;
    pairs *= (2 * radius + 1 + spare) * (pixels + (axis == kX ? 0 : radius / 2));
  }
  return pairs;
}

// The share of `range` whose windows meet the border.
double BorderShare(const AxisWindow& window, const Range& range, int64_t extent) {
  if (!window.MeetsBorder(range)) return 0;
  const Range inner = range.Within({window.radius(), extent - window.radius()});
  return 1 - static_cast<double>(std::max<int64_t>(inner.size(), 0)) / range.size();
}

}  // namespace

double RowsPrice(const Spec& spec, const Vec3& size, const CostConstants& constants) {
  if (spec.weighted) return GiversPrice(spec, DivideUp(Volume(size), kLanes), 1, constants);
  const double work = Lanes(size) * ExactPixelWork(spec);
  const bool shares = SharesWeights(spec.window, spec.value_planes, size);
  return (shares ? constants.shared_rows : constants.exact_rows) * work;
}

double ThinPrice(const Spec& spec, const Vec3& size, double taps, const CostConstants& constants) {
  return constants.rough_rows * Lanes(size) * taps * TapWork(spec) +
         constants.survey * Unfolded(spec, size);
}

double GiversPrice(const Spec& spec, int64_t squares, double share,
                   const CostConstants& constants) {
  const double square = constants.giver * kLanes * share * ExactPixelWork(spec) + constants.square;
  return static_cast<double>(squares) * square;
}

double PairsPrice(const Spec& spec, const Vec3& size, int64_t dims, int64_t channels,
                  const CostConstants& constants) {
  // Groups of rows pair some rows that are further apart than the radius.
  const double pairs = Pairs(spec, size, kPairRows - 1);
  return pairs * (constants.pair + constants.pair_dim * dims + constants.pair_channel * channels) +
         constants.pair_sample * Unfolded(spec, size) * (2.0 * dims + 3.0 * channels);
}

double PatchesPrice(const Spec& spec, const Vec3& size, const CostConstants& constants) {
  const double columns = 2.0 * spec.patch[kX] + 1;
  const double rows = 2.0 * spec.patch[kY] + 1;
  // The sums take a patch's rows to get going.
  const double planes = spec.patch_samples / (columns * rows) * (1 + rows / 2 / size[kY]);
  return Pairs(spec, size, 0) *
             (constants.patch + constants.patch_plane * planes + constants.patch_column * columns +
              constants.patch_channel * spec.value_planes) +
         constants.pair_sample * Unfolded(spec, size) * 4.0 * spec.value_planes;
}

double SubspacePrice(const Spec& spec, const Vec3& size, int64_t components,
                     const CostConstants& constants) {
  const double pixels = Unfolded(spec, size) + Lanes(size);
  return PairsPrice(spec, size, components, components + 1, constants) +
         spec.value_planes * (pixels * (constants.projection * components + constants.pair_sample) +
                              constants.subspace);
}

double MakingCellsPrice(const Spec& spec, const Vec3& size, const CostConstants& constants) {
  double givers = 1;
  for (const int axis : {kZ, kY, kX}) {
    const auto& coarse = spec.window[axis].coarse();
    givers *= coarse ? (size[axis] + 2.0 * coarse->radius()) / coarse->ratio()
                     : size[axis] + 2.0 * spec.window[axis].radius();
  }
  return givers * (constants.cell_giver +
                   constants.cell_plane * (2.0 * spec.guide_planes + spec.value_planes));
}

double CellsPrice(const Spec& spec, int64_t pixels, double all, double near,
                  const CostConstants& constants) {
  // A cell's position takes two more dimensions, in an image.
  constexpr double kPositionWork = 6;
  return static_cast<double>(pixels) *
         (constants.cell_pixel + constants.cell * near * (TapWork(spec) + kPositionWork) +
          constants.cell_choice * all);
}

double PixelPrice(const Spec& spec, const Box& tile, bool rough, const CostConstants& constants) {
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
