#include "core/denoise/model/sizes.h"

#include <algorithm>
#include <array>
#include <bit>

#include "core/denoise/model/model.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kShortestPatch = 4;

// Along each axis that is long enough for a patch.
struct Kind {
  int64_t patch;
  int64_t wide_patch;
  int64_t coarse_spacing;
  int64_t radius;
  // Under white noise, a smaller window gains nearly as much.
  int64_t white_radius;
  double sigma_space;
  int64_t alike_radius;
  int64_t pool;
  int64_t map_radius;
  // Smooth volumes gain from shrinking harder than pictures. Detailed ones soon lose by it.
  float noise;
  // Along x, and along the other axes.
  int64_t tile_width;
  int64_t tile_height;
};
constexpr Kind kPoint = {1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1};
constexpr Kind kSignal = {16, 16, 1, 24, 24, 12, 0, 12, 64, 1, 2048, 2048};
// A wider search for alike patches gains nothing in colour.
constexpr Kind kGrey = {8, 16, 4, 5, 3, 8, 7, 2, 6, 1, 256, 256};
constexpr Kind kColour = {8, 16, 4, 7, 4, 9, 2, 2, 5, 1, 384, 256};
// A cube gains most from its subspace, and its tiles are too small for a wide halo. So are those of
// a volume.
constexpr Kind kCube = {8, 8, 1, 5, 5, 6, 0, 2, 3, 1, 256, 128};
constexpr Kind kVolume = {4, 4, 1, 2, 2, 2, 0, 1, 2, 1.07F, 64, 64};

}  // namespace

Sizes ChooseSizes(const Vec3& shape, int64_t channels, bool white) {
  const auto is_long = [](int64_t extent) { return extent >= kShortestPatch; };
  const int64_t axes = std::ranges::count_if(shape, is_long);
  const Kind& flat = channels >= kManyChannels ? kCube : channels < 3 ? kGrey : kColour;
  const Kind kind = std::array{kPoint, kSignal, flat, kVolume}.at(axes);
  Sizes sizes = {.shape = shape,
                 .coarse_spacing = kind.coarse_spacing,
                 .noise = kind.noise,
                 .sigma_space = kind.sigma_space,
                 .tile = shape};
  for (const int axis : {kZ, kY, kX}) {
    const Kind& own = is_long(shape[axis]) ? kind : kPoint;
    const auto fitting = static_cast<int64_t>(std::bit_floor<uint64_t>(shape[axis]));
    sizes.patch[axis] = std::min(own.patch, fitting);
    sizes.wide_patch[axis] = std::min(own.wide_patch, fitting);
    sizes.radius[axis] = white ? own.white_radius : own.radius;
    sizes.pool[axis] = own.pool;
    sizes.map_radius[axis] = own.map_radius;
    if (!is_long(shape[axis])) continue;
    sizes.tile[axis] =
        axis == kX ? kind.tile_width : kind.tile_height / (axis == kZ && axes == 3 ? 2 : 1);
  }
  if (sizes.wide_patch == Vec3{1, 16, 16}) sizes.alike_radius = kind.alike_radius;
  return sizes;
}

}  // namespace hdfilter::internal
