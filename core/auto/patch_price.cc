#include "core/auto/patch_price.h"

#include <algorithm>
#include <cmath>

#include "core/auto/axis_maps.h"
#include "core/auto/route.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// Of one operation on a vector. These loops are short, and so slower than those over taps.
constexpr double kOperationPrice = 1.5 * kLanes;

// The sizes of a patch, of which the largest is only for volumes.
constexpr std::array<int64_t, 3> kPatchPixels = {1 << 10, 1 << 12, 1 << 14};
// A map has a weight for each node and block, and for each node and pixel.
constexpr int64_t kMostAxisNodes = 65;
constexpr int64_t kMostAxisBlocks = 512;

// A grey guide rarely spans so many sigmas that it needs more landmarks. Patches as a guide need
// these more for each of their dimensions.
constexpr double kMostGreyLandmarks = 24;
constexpr double kLandmarksPerPatchDim = 8;
// The repairs that remain for each landmark, and for each that the memory does not hold.
constexpr double kUsualRepairs = 0.5;
constexpr double kRepairsForLackingLandmark = 8;
// The halo of a tile is sorted too.
constexpr double kSortedOverOwn = 1.35;

}  // namespace

PatchPrice::PatchPrice(const Spec& spec, const Fineness& fineness, const Vec3& size) : size_(size) {
  // Along each axis: the blocks near the patch and near one node, and the nodes.
  std::array<double, 3> blocks{};
  std::array<double, 3> bands{};
  std::array<double, 3> nodes{};
  double own_blocks = 1;
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = spec.window[axis];
    blocks[axis] = DivideUp(window.MaxGivers(size[axis]), fineness.block[axis]);
    bands[axis] = DivideUp(window.MaxGivers(1), fineness.block[axis]);
    nodes[axis] = CountNodes(size[axis], fineness.step[axis]);
    own_blocks *=
        size[axis] / (window.coarse() ? window.coarse()->ratio() : 1) / fineness.block[axis];
  }
  const double dims = spec.guide_planes;
  const double sums = spec.value_planes + 1.0;
  const double moments = spec.window[kZ].reach() > 0 ? 4 : 3;
  const double vectors = PaddedPixels(size) / kLanes;
  near_blocks_ = blocks[kZ] * blocks[kY] * blocks[kX];

  least_landmarks_ = 1 + (spec.patch_pixels() > 1 ? kLandmarksPerPatchDim * dims : 0);
  landmarks_per_cell_ = std::pow(std::max(own_blocks, 1.0), 0.25);
  landmarks_limit_ = dims == 1 ? kMostGreyLandmarks : kMostLandmarks;

  // The factors count the operations of the loops in kernels/cells.cc and kernels/landmarks.cc.
  const double block_vectors = DivideUp(Volume(fineness.block), kLanes);
  const double visited = std::min(block_vectors, 4 + block_vectors / 3);
  per_block_ = own_blocks * (300 + 10 * block_vectors * spec.summed_planes());
  per_sorted_cell_ =
      own_blocks * (100 + 15 * sums + visited * (2 * dims + 12 + 1.5 * moments * sums));
  // The vectors that each axis is folded from. Where the sums are many, most cells are skipped.
  const double row = blocks[kX] * moments * sums;
  const double slice = blocks[kY] * nodes[kX] * (moments - 1) * sums;
  const double stack = (moments - 3) * blocks[kZ] * nodes[kY] * nodes[kX] * 2 * sums;
  const auto fold = [&](int axis, double from) {
    return from / blocks[axis] * nodes[axis] * bands[axis];
  };
  per_group_ =
      near_blocks_ * (40 + 3 * moments * sums) +
      1.7 * (blocks[kZ] * (blocks[kY] * fold(kX, row) + fold(kY, slice)) + fold(kZ, stack));
  per_near_cell_ = 2 * dims + 20 + 1.5 * moments * std::min(sums, 4 + (sums - 4) / 3);
  const double at_nodes = nodes[kZ] * nodes[kY] * nodes[kX] * sums;
  fixed_ = 6000 + 25 * near_blocks_ + vectors * (70 + 8 * dims + 10 * sums);
  per_landmark_ = 600 + vectors * (2 * dims + 25 + sums * (3.3 + 6.0 / fineness.step[kY]));
  per_pair_ = 0.9 * vectors + 0.1 * at_nodes;

  if (kLanes * std::max({row, slice, stack}) > kMostPatchFloats ||
      kLanes * std::max(dims, sums) * vectors > kMostFeatureFloats ||
      std::ranges::max(blocks) > kMostAxisBlocks) {
    return;
  }
  // A row of Planes may take one vector more than it needs.
  const double held = std::min({kMostFeatureFloats / (kLanes * vectors),
                                kMostPatchFloats / at_nodes - kLanes, 1.0 * kMostLandmarks});
  most_landmarks_ = std::max<int64_t>(held, 0) / kLanes * kLanes;
}

double PatchPrice::GuessLandmarks(double cells_per_block) const {
  return std::min(landmarks_limit_, least_landmarks_ + landmarks_per_cell_ * cells_per_block);
}

double PatchPrice::Guess(double cells_per_block, double surprise) const {
  const double needed = surprise * GuessLandmarks(cells_per_block);
  const double held = std::min<double>(needed, most_landmarks_);
  const double repairs = kUsualRepairs * needed + kRepairsForLackingLandmark * (needed - held);
  return (Total(cells_per_block * near_blocks_, held, repairs) +
          kSortedOverOwn * Sorting(cells_per_block)) /
         static_cast<double>(Volume(size_));
}

double PatchPrice::Sorting(double cells_per_block) const {
  return kOperationPrice * (per_block_ + per_sorted_cell_ * cells_per_block);
}

double PatchPrice::Landmark() const {
  return kOperationPrice * (per_landmark_ + kLanes * per_pair_);
}

double PatchPrice::Repair(double cells) const {
  return kOperationPrice * (per_group_ + per_near_cell_ * cells) / kLanes;
}

double PatchPrice::Total(double cells, double landmarks, double repairs) const {
  // The last group of colours is about half empty.
  const double colours = std::max<double>(kLanes, landmarks + repairs + 0.4 * kLanes);
  return kOperationPrice * (fixed_ + landmarks * (per_landmark_ + per_pair_ * landmarks / 2)) +
         colours * Repair(cells);
}

Vec3 CellPart(const Spec& spec) {
  return ShapeOf(spec, kPatchPixels[spec.window[kZ].reach() > 0 ? 2 : 1]);
}

std::vector<PatchPrice> ListPatches(const Spec& spec, const Fineness& fineness, const Vec3& part) {
  std::vector<PatchPrice> all;
  for (const int64_t pixels : kPatchPixels) {
    Vec3 size = ShapeOf(spec, pixels);
    for (const int axis : {kZ, kY, kX}) {
      size[axis] = std::min(size[axis], (kMostAxisNodes - 1) * fineness.step[axis]);
    }
    if (spec.window[kZ].reach() == 0) size[kZ] = 1;
    const PatchPrice patch(
        spec, fineness,
        Balance({Range{0, part[kZ]}, Range{0, part[kY]}, Range{0, part[kX]}}, size));
    if (patch.most_landmarks() > 0) all.push_back(patch);
  }
  return all;
}

}  // namespace hdfilter::internal
