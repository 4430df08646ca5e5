#include "core/denoise/settings.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "core/denoise/cells.h"
#include "core/denoise/find_stripes.h"
#include "core/denoise/spikes.h"
#include "core/kernels/taps.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kShortestPatch = 4;

// Along each axis that is long enough for a patch.
struct Sizes {
  int64_t patch;
  int64_t wide_patch;
  int64_t coarse_spacing;
  int64_t radius;
  // Under white noise, a smaller window gains nearly as much.
  int64_t white_radius;
  double sigma_space;
  int64_t alike_radius;
  int64_t pool;
  // Smooth volumes gain from shrinking harder than pictures. Detailed ones soon lose by it.
  float noise;
  // Along x, and along the other axes.
  int64_t tile_width;
  int64_t tile_height;
};
constexpr Sizes kPoint = {1, 1, 1, 0, 0, 0, 0, 0, 1, 1, 1};
constexpr Sizes kSignal = {16, 16, 1, 24, 24, 12, 0, 12, 1, 2048, 2048};
// A wider search for alike patches gains nothing in colour. A grey picture keeps as many planes for
// its passes as a colour one, for a third of the data, so its tiles are smaller.
constexpr Sizes kGrey = {8, 16, 4, 6, 5, 8, 7, 2, 1, 256, 128};
constexpr Sizes kColour = {8, 16, 4, 7, 4, 9, 2, 2, 1, 384, 256};
// A cube gains most from its subspace, and its tiles are too small for a wide halo. So are those of
// a volume.
constexpr Sizes kCube = {8, 8, 1, 5, 5, 6, 0, 2, 1, 256, 128};
constexpr Sizes kVolume = {4, 4, 1, 2, 2, 2, 0, 1, 1.07F, 64, 64};

bool IsWhite(const DenoiseModel& model) {
  return std::ranges::all_of(model.subspaces, [](const Subspace& subspace) {
    return std::ranges::all_of(subspace.grains, &Grain::empty);
  });
}

// The pixels that a tile loads, with the padding of their rows.
double LoadedPixels(const DenoiseSettings& settings, const Vec3& tile) {
  double pixels = 1;
  for (const int axis : {kZ, kY, kX}) {
    // The room for filling holes reaches past the border.
    const int64_t loaded =
        std::min(tile[axis] + 2 * settings.Reach(true)[axis], settings.spec.shape[axis]) +
        2 * settings.fill()[axis];
    pixels *=
        static_cast<double>(loaded + (axis == kX ? 2 * (settings.PilotReach()[kX] + kLanes) : 0));
  }
  return pixels;
}

double Components(int64_t channels) {
  return static_cast<double>(
      std::min(channels, DivideUp(channels, kLargestGroup) * kMostComponents));
}

// The pixels of a tile and of two pools around it, with the padding of their rows.
double PooledPixels(const DenoiseSettings& settings, const Vec3& tile) {
  const Vec3& pool = settings.pool;
  return static_cast<double>((tile[kZ] + 4 * pool[kZ]) * (tile[kY] + 4 * pool[kY]) *
                             (tile[kX] + 4 * pool[kX] + 2 * kLanes));
}

double BytesPerThread(const DenoiseSettings& settings, int64_t channels, const Vec3& tile) {
  // Masks, weights and the planes of the passes, which serve all components in turn.
  constexpr double kCommonPlanes = 14;
  const Vec3 reach = settings.Reach(true);
  const double own = static_cast<double>(tile[kZ] * tile[kY] * RoundUp(tile[kX], kLanes));
  const double at_once = static_cast<double>(std::min(channels, kMostComponents));
  const double row = static_cast<double>(
      std::min(tile[kX] + 2 * (reach[kX] + settings.fill()[kX]), settings.spec.shape[kX]) +
      4 * kLanes);
  const double strips = 5.0 * 16 * kLanes * static_cast<double>(tile[kY] + 2 * reach[kY] + 1);
  // The reader holds a row and those around it twice.
  const Vec3 spikes = SpikeReach(settings.spec.shape);
  const auto rows = static_cast<double>(2 * (2 * spikes[kZ] + 1) * (2 * spikes[kY] + 1));
  return sizeof(float) *
         (LoadedPixels(settings, tile) * (Components(channels) + 2 * at_once + kCommonPlanes) +
          own * (channels + at_once + 1 + (kFewChannels + 1)) +
          (channels > 4 ? PooledPixels(settings, tile) * (channels + 9.0) : 0) +
          row * ((rows + 1) * channels + 4 * at_once) + strips);
}

// The work of a pass of shrinkage for each pixel.
double ShrinkWork(const Vec3& patch) { return 20.0 * static_cast<double>(Volume(patch)); }

// Sampling the cells, and all that is learnt from them. Its memory is freed before the tiles begin.
struct LearningCost {
  double work = 0;
  double bytes = 0;
  // What the tiles go on to use: the model, and the stripes.
  double kept_bytes = 0;
};

LearningCost PriceLearning(const TensorInfo& input, const Denoise& denoise, int threads) {
  const auto channels = static_cast<double>(input.channels);
  const auto group = static_cast<double>(std::min(input.channels, kLargestGroup));
  const auto samples =
      static_cast<double>(std::min(input.pixels(), MostCellSamples(input.channels)));
  // The cells are sampled up to four times, and up to six covariances are decomposed.
  const double per_sample = 4 * (denoise.despike ? 1000 : 500) + 6 * group;
  const double cells = 5 * channels * (samples + 1024);
  // Each thread transforms a plane of cells. Later a few planes are mixed, to read their grain.
  const double transforms = 8 * samples * std::min<double>(threads, channels);
  const double grains = (input.channels < kManyChannels ? channels + 3 : 2) * (8 * samples + 2e5);
  LearningCost cost = {
      .work = channels * (samples * per_sample + 200 * group * group),
      .bytes = cells + std::max(transforms, grains) + 96 * group * group,
      .kept_bytes = 1024 * channels + (32 * group + 4096) * Components(input.channels)};
  const Vec3 shape = ToVec3(input.shape, 1);
  if (CanShowStripes(shape, input.channels)) {
    const double columns = channels * static_cast<double>(shape[kX]);
    const auto rows = static_cast<double>(std::min(shape[kY], kMostStripeRows));
    cost.work += columns * (200 * rows + 8.0 * kStripeRounds * kMostComponents + 2000);
    // Each column has its moments and its residual, and then an offset or a filling. The cells are
    // sampled again beside the first ones, with the dead columns filled.
    cost.bytes += 16 * columns + cells;
    cost.kept_bytes += (sizeof(double) + sizeof(Stripes::Dead)) * columns;
  }
  return cost;
}

}  // namespace

Vec3 DenoiseSettings::tent() const {
  Vec3 tent;
  for (const int axis : {kZ, kY, kX}) tent[axis] = patch[axis] > 1 ? coarse_spacing - 1 : 0;
  return tent;
}

Vec3 DenoiseSettings::PilotReach() const {
  if (alike_radius == 0) return radius;
  const int64_t reach = std::max(radius[kX], alike_radius + 1);
  return {0, reach, reach};
}

Vec3 DenoiseSettings::Reach(bool coarse) const {
  Vec3 reach;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t fine = (patch[axis] - 1) + (wide_patch[axis] - 1);
    const int64_t spaced = (patch[axis] - 1) * coarse_spacing;
    reach[axis] = PilotReach()[axis] + (coarse ? 2 * tent()[axis] + std::max(fine, spaced) : fine);
  }
  return reach;
}

DenoiseSettings MakeDenoiseSettings(const TensorInfo& input, const Options& options,
                                    const DenoiseModel* model) {
  DenoiseSettings settings = {.spec = {.shape = ToVec3(input.shape, 1),
                                       .region = RegionOf(input, options),
                                       .border = Border::kClip}};
  Spec& spec = settings.spec;
  const auto is_long = [](int64_t extent) { return extent >= kShortestPatch; };
  const int64_t axes = std::ranges::count_if(spec.shape, is_long);
  const bool white = model != nullptr && IsWhite(*model);
  const int64_t planes = model != nullptr ? std::ssize(model->channels) : input.channels;
  const Sizes& flat = input.channels >= kManyChannels ? kCube : planes < 3 ? kGrey : kColour;
  const Sizes sizes = std::array{kPoint, kSignal, flat, kVolume}.at(axes);
  settings.noise = sizes.noise;
  settings.coarse_spacing = sizes.coarse_spacing;
  Vec3 wanted = spec.shape;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t extent = spec.shape[axis];
    const Sizes& own = is_long(extent) ? sizes : kPoint;
    const auto fitting = static_cast<int64_t>(std::bit_floor<uint64_t>(extent));
    settings.patch[axis] = std::min(own.patch, fitting);
    settings.wide_patch[axis] = std::min(own.wide_patch, fitting);
    settings.radius[axis] = white ? own.white_radius : own.radius;
    settings.pool[axis] = own.pool;
    spec.window[axis] =
        AxisWindow(extent, settings.radius[axis], sizes.sigma_space, spec.border, true);
    if (!is_long(extent)) continue;
    wanted[axis] =
        axis == kX ? sizes.tile_width : sizes.tile_height / (axis == kZ && axes == 3 ? 2 : 1);
  }
  if (settings.wide_patch == Vec3{1, 16, 16}) settings.alike_radius = sizes.alike_radius;
  // The reader looks further still for spikes, and in a cube for the neighbours of dead columns.
  Vec3 margin = std::get<Denoise>(options.operation).despike ? SpikeReach(spec.shape) : Vec3{};
  if (CanShowStripes(spec.shape, input.channels)) margin[kX] += Stripes::kWidestDead;
  for (size_t axis = 3 - input.shape.size(); axis < 3; ++axis) {
    spec.parameters.sigma_space.push_back(settings.radius[axis] > 0 ? sizes.sigma_space : 0);
    spec.parameters.radius.push_back(static_cast<int>(settings.radius[axis]));
    spec.parameters.halo.push_back(
        static_cast<int>(settings.Reach(true)[axis] + settings.fill()[axis] + margin[axis]));
  }
  settings.tile = FitTile(spec, wanted, [&](const Vec3& tile) {
    return BytesPerThread(settings, input.channels, tile);
  });
  return settings;
}

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads) {
  const TensorInfo& input = inputs.input.info;
  const auto& denoise = std::get<Denoise>(options.operation);
  const LearningCost learning = PriceLearning(input, denoise, threads);
  Cost cost = {.work = learning.work, .shared_bytes = learning.bytes + learning.kept_bytes};
  if (options.calibrate_only) return cost;
  const DenoiseSettings settings = MakeDenoiseSettings(input, options);
  const auto channels = static_cast<double>(input.channels);
  const auto group = static_cast<double>(std::min(input.channels, kLargestGroup));
  const double components = Components(input.channels);
  double taps = 1;
  double tiles = 1;
  for (const int axis : {kZ, kY, kX}) {
    taps *= static_cast<double>(2 * settings.radius[axis] + 1);
    tiles *= static_cast<double>(DivideUp(settings.spec.region[axis].size(), settings.tile[axis]));
  }
  const auto alike_taps =
      static_cast<double>(3 * settings.alike_radius * (settings.alike_radius + 1));
  // Each channel is read twice and pooled, and spikes are sought one sample at a time.
  const double per_channel = denoise.despike ? 1400 : 500;
  const double passes = settings.coarse_spacing > 1 ? 3 : 2;
  const double per_component = 4 * group + passes * ShrinkWork(settings.patch);
  cost.work +=
      tiles *
      (LoadedPixels(settings, settings.tile) *
           (channels * per_channel + components * per_component + ShrinkWork(settings.wide_patch)) +
       static_cast<double>(Volume(settings.tile)) *
           (taps * (5 * components + 14) + 15 * alike_taps));
  cost.bytes_per_thread = BytesPerThread(settings, input.channels, settings.tile);
  cost.shared_bytes -= std::min(learning.bytes, cost.bytes_per_thread);
  return cost;
}

}  // namespace hdfilter::internal
