#include "core/exact/far_pixels.h"

#include <algorithm>

#include "core/exact/method.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// Finding a group takes a pass over all far pixels. If this many leave some over, those have little
// in common, and each is a group by itself.
constexpr int kMostGroups = 16;
// Finding a group's frame and preparing to read in it, which take some microseconds.
constexpr double kGroupWork = 3e5;

}  // namespace

double FarPixelBytes(const Spec& spec, const Vec3& tile) {
  if (!spec.has_wide_types) return 0;
  // The list may be half empty, and is partitioned through a copy.
  return TileBytes(spec, tile) + 3.0 * sizeof(Vec3) * static_cast<double>(Volume(tile));
}

void FarPixels::Refilter(const Block& block, const Frame& frame, Changes& changes, float* risks) {
  if (!scene_.has_far_pixels()) return;
  const Layout& layout = changes.layout;
  far_.clear();
  ForEachRow(layout.box, [&](Vec3 pixel) {
    for (; pixel[kX] < layout.box[kX].end; ++pixel[kX]) {
      if (scene_.Resolves(frame, pixel) || !block.Receives(block.layout.Offset(pixel))) continue;
      far_.push_back(pixel);
      if (risks != nullptr) risks[layout.Offset(pixel)] = 0;
    }
  });
  for (int groups = 0; !far_.empty(); ++groups) {
    const Frame own = scene_.FrameOf(BoxOf(far_.back()));
    const auto stays_far = [&](const Vec3& pixel) { return !scene_.Resolves(own, pixel); };
    const auto group = groups < kMostGroups
                           ? std::stable_partition(far_.begin(), far_.end() - 1, stays_far)
                           : far_.end() - 1;
    FilterGroup({group, far_.end()}, own, changes);
    far_.erase(group, far_.end());
  }
}

void FarPixels::FilterGroup(std::span<const Vec3> pixels, const Frame& frame, Changes& changes) {
  Box bounds = BoxOf(pixels[0]);
  for (const Vec3& pixel : pixels) {
    for (const int axis : {kZ, kY, kX}) {
      bounds[axis] = {std::min(bounds[axis].begin, pixel[axis]),
                      std::max(bounds[axis].end, pixel[axis] + 1)};
    }
  }
  const Spec& spec = scene_.spec();
  const Box sources = Sources(spec.window, bounds);
  // No estimate can foresee this work.
  scene_.monitor().Spend(kGroupWork + LoadWork(spec) * static_cast<double>(Volume(Size(sources))) +
                         ExactPixelWork(spec) * static_cast<double>(pixels.size()));
  scene_.Load(sources, block_, frame);
  for (const Vec3& pixel : pixels) exact_.Repair(block_, pixel, changes);
}

}  // namespace hdfilter::internal
