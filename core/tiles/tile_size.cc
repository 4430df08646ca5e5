#include "core/tiles/tile_size.h"

#include "core/base/planes.h"
#include "core/guide/roles.h"
#include "core/kernels/taps.h"

namespace hdfilter::internal {
namespace {

// A patch's samples are listed by their offsets and by pointers, in vectors that grow by doubling.
constexpr double kBytesPerPatchSample = 64;

// What a weighted tile takes beside its plain block, which has `block` pixels.
double WeighingBytes(const Spec& spec, const Vec3& tile, double block) {
  // A giver's entries in two lists and two tables of counts, and a line of a table of logarithms.
  constexpr double kBytesPerGiver = 40;
  constexpr double kBytesPerTap = sizeof(float) * (kLanes + 2);
  const Window& window = spec.window;
  const double rows = window[kY].MaxGivers(tile[kY]);
  const double columns = window[kX].MaxGivers(tile[kX]) + kLanes;
  const double givers = window[kZ].MaxGivers(tile[kZ]) * (rows + 1) * columns;
  const double planes = sizeof(float) * (spec.stored_planes + 2.0 + kWeighingPlanes);
  double bytes = sizeof(float) * (kWeighingPlanes + 1) * block + kBytesPerGiver * givers +
                 kBytesPerTap * (tile[kY] * rows / 2 + 2 * columns) + 2 * kLanes * planes;
  if (const auto& coarse = window[kX].coarse()) {
    // The guide is interpolated between up to four rows, and their planes have a fifth to spare.
    bytes += planes * (givers + 5 * (columns * coarse->ratio() + kLanes));
  }
  return bytes;
}

// The list that the exact filter keeps, which may be half empty.
double ListedTapBytes(const Spec& spec) {
  double taps = 1;
  for (const AxisWindow& axis : spec.window) taps *= static_cast<double>(axis.weights().size());
  return 3 * sizeof(Tap) * std::min<double>(taps, kMostListedTaps);
}

}  // namespace

Vec3 Balance(const Box& region, Vec3 tile) {
  for (const int axis : {kZ, kY, kX}) {
    const int64_t extent = region[axis].size();
    const int64_t even = DivideUp(extent, DivideUp(extent, tile[axis]));
    tile[axis] = axis == kX ? std::min(extent, RoundUp(even, kLanes)) : even;
  }
  return tile;
}

double TileBytes(const Spec& spec, const Vec3& tile) {
  double block = 1;
  double own = 1;
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = spec.window[axis];
    const int64_t sources =
        axis == kX ? tile[kX] + 2 * window.radius() + kLanes : window.MaxSources(tile[axis]);
    block *= static_cast<double>(sources + 4 * spec.patch[axis] + (axis == kY ? 1 : 0));
    own *= static_cast<double>(axis == kX ? RoundUp(tile[kX], kLanes) : tile[axis]);
  }
  const double shared_sums = spec.value_planes <= kFewChannels ? spec.value_planes + 1 : 0;
  const double row_sums = 2.0 * (spec.value_planes + 1) * RoundUp(tile[kX], kLanes);
  return sizeof(float) * (block * (spec.stored_planes + 1.0) +
                          own * (spec.value_planes + shared_sums) + row_sums) +
         ListedTapBytes(spec) + kBytesPerPatchSample * spec.patch_samples +
         (spec.weighted ? WeighingBytes(spec, tile, block) : 0);
}

double LoadWork(const Spec& spec) {
  // Taking a logarithm and a power, and counting the givers, without vectors.
  constexpr double kWeighingWork = 500;
  return (spec.weighted ? kWeighingWork : 0) + 20.0 * spec.stored_planes +
         2.0 * spec.pca_dims * spec.patch_samples;
}

Vec3 FitTile(const Spec& spec, Vec3 wanted, const std::function<double(const Vec3&)>& bytes,
             double budget) {
  Vec3 tile = Balance(spec.region, wanted);
  while (bytes(tile) > budget) {
    wanted = tile;
    int64_t& longest = *std::ranges::max_element(wanted);
    longest = DivideUp(longest, 2);
    const Vec3 smaller = Balance(spec.region, wanted);
    // Once the halo is most of a block, smaller tiles only read it more often.
    if (bytes(smaller) > 0.85 * bytes(tile)) break;
    tile = smaller;
  }
  return tile;
}

}  // namespace hdfilter::internal
