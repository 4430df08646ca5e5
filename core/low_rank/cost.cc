#include "core/low_rank/cost.h"

#include <algorithm>

#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// A difference and a multiply-add, and the steps of Exp2.
constexpr double kOperationsPerDim = 3;
constexpr double kOperationsPerExp = 16;
// A load and a multiply-add for each of a pixel's two nodes, and loading and storing those.
constexpr double kOperationsPerTent = 5;
constexpr double kOperationsPerNode = 12;
// The nodes that a vector of pixels needs beside those that lie within it.
constexpr double kTentNodes = 3;
constexpr double kRowsPerProduct = 4;
// Running sums, as the band of a product that takes as long. Along x they have no vectors.
constexpr double kRunningColumn = 6;
constexpr double kRunningRow = 32;

// Fitting an operator transposes its table and copies it to planes.
constexpr double kCopiesWhileFitting = 4;

// Below these sizes the costs of a tile as such begin to show. Projecting patches is dear, and
// makes a halo dearer.
constexpr Vec3 kLeastVolumeTile = {24, 24, 56};
constexpr Vec3 kLeastImageTile = {1, 56, 56};
constexpr Vec3 kLeastProjectedTile = {1, 64, 128};
constexpr int64_t kLongestLeastTile = 1024;
// Larger tiles have less halo, but more colours to find landmarks for.
constexpr double kTileRadii = 2.5;

// The extents of a tile, its sources and their grids. Along x they are padded.
struct Extents {
  Extents(const Spec& spec, const Vec3& size, const Steps& steps) {
    for (const int axis : {kZ, kY, kX}) {
      const int64_t pad = axis == kX ? kLanes : 1;
      const int64_t reach = spec.window[axis].MaxSources(size[axis]);
      tile[axis] = RoundUp(size[axis], pad);
      sources[axis] = RoundUp(reach, pad);
      nodes[axis] = RoundUp(CountNodes(size[axis], steps[axis], axis), pad);
      source_nodes[axis] = axis == kX ? sources[kX] : CountNodes(reach, steps[axis], axis);
    }
  }

  using Sizes = std::array<double, 3>;
  Sizes tile{};
  Sizes sources{};
  Sizes nodes{};
  Sizes source_nodes{};
};

double Total(const Extents::Sizes& sizes) { return sizes[kZ] * sizes[kY] * sizes[kX]; }

double OperatorFloats(const Extents& extents) {
  double floats = 0;
  for (const int axis : {kZ, kY, kX}) {
    floats += extents.nodes[axis] * (extents.sources[axis] + extents.tile[axis]);
  }
  return floats;
}

}  // namespace

double KeptBlurBytes(const Spec& spec, const Vec3& tile, const Steps& steps) {
  // The last tile along an axis may be shorter than the others.
  return 2 * sizeof(float) * OperatorFloats(Extents(spec, tile, steps));
}

double LowRankBytes(const Spec& spec, const Vec3& tile, const Steps& steps, int64_t landmarks) {
  const Extents extents(spec, tile, steps);
  const double source_slice = (extents.source_nodes[kY] + 1) * extents.sources[kX];
  const double gathered = source_slice * (4 * extents.source_nodes[kZ] + extents.nodes[kZ] + 5);
  const double per_landmark =
      (extents.nodes[kZ] + 3) * extents.nodes[kY] * extents.nodes[kX] + 4 * extents.tile[kX];
  const double operators = kCopiesWhileFitting * OperatorFloats(extents);
  return TileBytes(spec, tile) +
         sizeof(float) * ((spec.value_planes + 1.0) * (gathered + landmarks * per_landmark) +
                          operators + 4 * Total(extents.tile));
}

// These are counts of the loops' floating-point operations, in which a multiply-add is two.
LowRankCounts CountLowRank(const Spec& spec, const Vec3& tile, const Steps& steps) {
  const Extents extents(spec, tile, steps);
  const double sums = spec.value_planes + 1.0;
  const double kernel = kOperationsPerDim * spec.guide_planes + kOperationsPerExp;
  // The nodes that a product runs over for each of its results, which it makes `block` at a time.
  const auto band = [&](int axis, double block) {
    const AxisWindow& window = spec.window[axis];
    if (window.is_box() && steps[axis] == 1) return axis == kX ? kRunningRow : kRunningColumn;
    const double reach = 2.0 * window.radius() + block * extents.tile[axis] / extents.nodes[axis];
    return std::min(extents.source_nodes[axis], axis == kX ? reach : reach / steps[axis]);
  };
  const double node_rows = extents.nodes[kZ] * extents.nodes[kY];
  const double along_y = node_rows * extents.sources[kX] * band(kY, kRowsPerProduct);
  const double along_x = node_rows * extents.nodes[kX] * band(kX, kLanes);
  const double to_pixels =
      extents.tile[kZ] * extents.nodes[kY] * extents.tile[kX] * (kTentNodes + kLanes / steps[kX]);
  const double along_z = extents.sources[kZ] > 1
                             ? extents.source_nodes[kY] * extents.sources[kX] *
                                   (kRunningColumn * extents.sources[kZ] +
                                    extents.nodes[kZ] * band(kZ, kRowsPerProduct))
                             : 0;
  return {.gather = Total(extents.sources) *
                    (kernel + sums * (kOperationsPerTent + kOperationsPerNode / steps[kY])),
          .blur = 2 * sums * (along_z + along_y + along_x + to_pixels),
          .evaluate = Total(extents.tile) * (kernel + sums * (kOperationsPerTent + 1)),
          .mix = sums * Total(extents.nodes) + Total(extents.tile)};
}

double LowRankWork(const Spec& spec, const Vec3& tile, const Steps& steps, int64_t landmarks) {
  const LowRankCounts counts = CountLowRank(spec, tile, steps);
  return landmarks * (counts.gather + counts.blur + counts.evaluate + landmarks * counts.mix);
}

Vec3 LowRankTile(const Spec& spec, const Steps& steps, int64_t landmarks) {
  const Vec3 size = Size(spec.region);
  Vec3 wanted = size[kZ] > 1 ? kLeastVolumeTile : kLeastImageTile;
  if (size[kZ] == 1 && spec.pca_dims > 0) wanted = kLeastProjectedTile;
  if (size[kZ] == 1 && size[kY] < wanted[kY]) {
    // A strip or a signal makes up in length for its few rows.
    wanted[kX] = std::min(wanted[kX] * wanted[kY] / size[kY], kLongestLeastTile);
  }
  for (const int axis : {kZ, kY, kX}) {
    wanted[axis] = std::max<int64_t>(wanted[axis], kTileRadii * spec.window[axis].radius());
  }
  wanted[kX] = RoundUp(wanted[kX], kLanes);
  return FitTile(spec, wanted,
                 [&](const Vec3& tile) { return LowRankBytes(spec, tile, steps, landmarks); });
}

}  // namespace hdfilter::internal
