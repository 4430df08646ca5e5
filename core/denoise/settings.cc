#include "core/denoise/settings.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "core/denoise/cells.h"
#include "core/denoise/model.h"
#include "core/kernels/exact.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kShortestPatch = 4;

// By the number of axes that are long enough for a patch.
struct Sizes {
  int64_t patch;
  int64_t radius;
  double sigma_space;
  // Smooth volumes gain from shrinking harder than pictures. Detailed ones soon lose by it.
  float noise;
};
constexpr std::array<Sizes, 4> kSizes = {
    {{1, 0, 0, 1}, {16, 24, 12, 1}, {8, 5, 6, 1}, {4, 2, 2, 1.07F}}};

// The pixels that a tile loads, with the padding of their rows.
double LoadedPixels(const DenoiseSettings& settings, const Vec3& tile) {
  double pixels = 1;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t loaded =
        std::min(tile[axis] + 2 * settings.halo()[axis], settings.spec.shape[axis]);
    pixels *= static_cast<double>(loaded + (axis == kX ? 2 * (settings.radius[kX] + kLanes) : 0));
  }
  return pixels;
}

double Components(int64_t channels) {
  return static_cast<double>(
      std::min(channels, DivideUp(channels, kLargestGroup) * kMostComponents));
}

double BytesPerThread(const DenoiseSettings& settings, int64_t channels, const Vec3& tile) {
  const double own = static_cast<double>(tile[kZ] * tile[kY] * RoundUp(tile[kX], kLanes));
  const double at_once = static_cast<double>(std::min(channels, kMostComponents));
  const double row = static_cast<double>(tile[kX] + 2 * (settings.halo()[kX] + kLanes));
  const double strips = 4.0 * 16 * kLanes * static_cast<double>(tile[kY] + 2 * settings.halo()[kY]);
  return sizeof(float) * (LoadedPixels(settings, tile) * (Components(channels) + 2 * at_once + 7) +
                          own * (channels + at_once + 1 + (kFewChannels + 1)) +
                          row * (3.0 * channels + 4 * at_once) + strips);
}

}  // namespace

Vec3 DenoiseSettings::Reach(int shrinkages) const {
  Vec3 reach;
  for (const int axis : {kZ, kY, kX}) reach[axis] = radius[axis] + shrinkages * (patch[axis] - 1);
  return reach;
}

Vec3 DenoiseSettings::halo() const {
  Vec3 halo = Reach(2);
  for (const int axis : {kZ, kY, kX}) halo[axis] += fill()[axis];
  return halo;
}

DenoiseSettings MakeDenoiseSettings(const TensorInfo& input, const Options& options) {
  DenoiseSettings settings = {.spec = {.shape = ToVec3(input.shape, 1),
                                       .region = RegionOf(input, options),
                                       .border = Border::kClip}};
  Spec& spec = settings.spec;
  const auto is_long = [](int64_t extent) { return extent >= kShortestPatch; };
  const int64_t axes = std::ranges::count_if(spec.shape, is_long);
  const Sizes& sizes = kSizes.at(axes);
  settings.noise = sizes.noise;
  Vec3 wanted = spec.shape;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t extent = spec.shape[axis];
    const bool filtered = is_long(extent);
    settings.patch[axis] =
        filtered ? std::min<int64_t>(sizes.patch, std::bit_floor<uint64_t>(extent)) : 1;
    settings.radius[axis] = filtered ? sizes.radius : 0;
    spec.window[axis] =
        AxisWindow(extent, settings.radius[axis], sizes.sigma_space, spec.border, true);
    if (filtered)
      wanted[axis] = axes == 1 ? 2048 : axes == 2 ? (axis == kX ? 256 : 128) : axis == kZ ? 32 : 64;
  }
  for (size_t axis = 3 - input.shape.size(); axis < 3; ++axis) {
    spec.parameters.sigma_space.push_back(settings.radius[axis] > 0 ? sizes.sigma_space : 0);
    spec.parameters.radius.push_back(static_cast<int>(settings.radius[axis]));
    spec.parameters.halo.push_back(static_cast<int>(settings.halo()[axis]));
  }
  settings.tile = FitTile(spec, wanted, [&](const Vec3& tile) {
    return BytesPerThread(settings, input.channels, tile);
  });
  return settings;
}

double DenoiseSigmaRange(int64_t dims) { return 0.35 * std::pow(dims, 0.25); }

Cost DenoiseCost(const Inputs& inputs, const Options& options, int /*threads*/) {
  const TensorInfo& input = inputs.input.info;
  const DenoiseSettings settings = MakeDenoiseSettings(input, options);
  const auto channels = static_cast<double>(input.channels);
  const auto group = static_cast<double>(std::min(input.channels, kLargestGroup));
  const double components = Components(input.channels);
  const auto samples =
      static_cast<double>(std::min(input.pixels(), MostCellSamples(input.channels)));
  Cost cost = {.work = channels * (samples * (1000 + 2 * group) + 100 * group * group),
               .bytes_per_thread = 32 * samples,
               .shared_bytes =
                   5 * channels * (samples + 256) + 64 * group * group + 16 * components * group};
  if (options.calibrate_only) return cost;
  double taps = 1;
  double tiles = 1;
  for (const int axis : {kZ, kY, kX}) {
    taps *= static_cast<double>(2 * settings.radius[axis] + 1);
    tiles *= static_cast<double>(DivideUp(settings.spec.region[axis].size(), settings.tile[axis]));
  }
  const double shrink = 40.0 * static_cast<double>(Volume(settings.patch));
  cost.work += tiles * (LoadedPixels(settings, settings.tile) *
                            (100 * channels + components * (2 * group + shrink)) +
                        static_cast<double>(Volume(settings.tile)) * taps * (5 * components + 14));
  cost.bytes_per_thread += BytesPerThread(settings, input.channels, settings.tile);
  return cost;
}

}  // namespace hdfilter::internal
