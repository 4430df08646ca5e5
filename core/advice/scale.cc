#include "core/advice/scale.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "absl/strings/str_format.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/kernels/low_rank.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

constexpr int kPairs = 256;
constexpr int kProbes = 24;
// The filter does almost nothing if it leaves all but this share of the pixels alone.
constexpr double kFewPixels = 0.1;
// Neighbours this many sigmas apart have next to no weight.
constexpr double kFarSigmas = 4;
// A pixel is left alone if all its unlike neighbours together have this share of its own weight.
constexpr double kLittleWeight = 0.1;
// The neighbours within this radius stand for the whole window.
constexpr int64_t kProbeRadius = 2;
// The filter only blurs if no two pixels are this many sigmas apart.
constexpr double kNearSigmas = 0.5;

// A quick test on the raw samples of some pixels and their next neighbours. Equal pairs are left
// out, since any filter keeps those, and in a map of labels few differ at all.
bool NeighboursLookFar(const Source& guide, const Spec& spec) {
  const TensorView& tensor = guide.tensor();
  const int64_t pixels = tensor.info.pixels();
  int differing = 0;
  int near = 0;
  Random random(0, 0);
  VisitType(tensor.info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(tensor.info));
    for (int pair = 0; pair < kPairs && pixels > 1; ++pair) {
      const T* pixel = Samples<T>(tensor) + random.Below(pixels - 1) * tensor.info.channels;
      double squared = 0;
      for (const Channel& channel : guide.scan().active) {
        const T a = pixel[channel.index];
        const T b = pixel[channel.index + tensor.info.channels];
        if (is_missing(a) || is_missing(b)) continue;
        const double step = (1.0 * a - b) / OneOrEach(spec.sigma_range, channel.index);
        squared += step * step;
      }
      differing += squared > 0 ? 1 : 0;
      near += squared > 0 && squared * spec.patch_pixels() < kFarSigmas * kFarSigmas ? 1 : 0;
    }
  });
  return differing >= kPairs / 4 && near < kFewPixels * differing;
}

// The weight that a pixel gives to the unlike pixels of its window, over its own.
double NeighbourWeight(const Scene& scene, const Vec3& pixel, Block& block) {
  const Spec& spec = scene.spec();
  Box box;
  double window = 1;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t radius = std::min(kProbeRadius, spec.window[axis].radius());
    box[axis] = Range{pixel[axis], pixel[axis] + 1}.Grown(radius).Within({0, spec.shape[axis]});
    window *= spec.window[axis].total();
  }
  scene.Load(box, block, scene.FrameOf(box));
  const int64_t centre = block.layout.Offset(pixel);
  if (block.IsHole(centre)) return 0;
  std::vector<float> own;
  own.reserve(block.guide.size());
  for (const float* plane : block.guide) own.push_back(plane[centre]);
  double sum = 0;
  ForEachRow(box, [&](const Vec3& row) {
    std::array<float, kLanes> kernels{};
    EvaluateKernel(block.kernel, block.guide, block.layout.Offset(row), box[kX].size(),
                   {{own.data(), 0}, 1}, {kernels.data(), 0});
    for (int64_t x = 0; x < box[kX].size(); ++x) sum += kernels[x] < 1 ? kernels[x] : 0;
  });
  return window * sum / static_cast<double>(Volume(Size(box)));
}

// The raw samples overstate distances after a projection, and heavy tails or a wide window can
// add up much weight from far neighbours. So the weights themselves have the last word.
bool WeightsAreSmall(const Scene& scene) {
  const Vec3& shape = scene.spec().shape;
  Random random(0, 1);
  Block block;
  int moved = 0;
  for (int probe = 0; probe < kProbes; ++probe) {
    const Vec3 pixel = Unravel(random.Below(Volume(shape)), shape);
    moved += NeighbourWeight(scene, pixel, block) > kLittleWeight ? 1 : 0;
    if (moved > kFewPixels * kProbes) return false;
  }
  return true;
}

}  // namespace

Cost ScaleWarningCost(const Spec& spec) {
  Spec probe = spec;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t radius = std::min(kProbeRadius, spec.window[axis].radius());
    probe.window[axis] = AxisWindow(spec.shape[axis], radius, 0, spec.border, false);
  }
  const double bytes = TileBytes(probe, {1, 1, 1});
  const double rows = probe.window[kZ].total() * probe.window[kY].total();
  return {.work = kProbes * (bytes + rows * kLanes * LoadWork(spec)), .shared_bytes = bytes};
}

void WarnOfScale(const Scene& scene, std::vector<std::string>& warnings) {
  const Spec& spec = scene.spec();
  double min = std::numeric_limits<double>::infinity();
  double max = -min;
  double squared_extent = 0;
  for (const Channel& channel : scene.guide().scan().active) {
    min = std::min(min, channel.min);
    max = std::max(max, channel.max);
    squared_extent +=
        std::pow((channel.max - channel.min) / OneOrEach(spec.sigma_range, channel.index), 2);
  }
  const auto warn = [&](const char* size, const char* effect) {
    warnings.push_back(absl::StrFormat(
        "sigma_range %g is so %s for values from %g to %g that the filter %s: give it in the "
        "data's own units",
        spec.sigma_range[0], size, min, max, effect));
  };
  if (squared_extent > 0 && squared_extent * spec.patch_pixels() < kNearSigmas * kNearSigmas) {
    warn("large", "only blurs");
  }
  if (NeighboursLookFar(scene.guide(), spec) && WeightsAreSmall(scene)) {
    warn("small", "does almost nothing");
  }
}

}  // namespace hdfilter::internal
