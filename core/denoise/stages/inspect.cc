// Gathers evidence of what was removed, in probes that are spread over the tile.

#include <algorithm>
#include <array>
#include <cmath>

#include "core/base/tiling.h"
#include "core/denoise/stages/stage.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kSide = 16;
// A probe's rows are this far apart, so that no lag reaches from one into the next.
constexpr int64_t kStride = 2 * kSide;
constexpr int64_t kPixelsPerProbe = 2048;
constexpr int64_t kFewestProbes = 32;

class Inspect : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters) return std::nullopt;
    return Needs{.sample_reach = Vec3{}, .work = 300};
  }

  Inspect(const Treatment& treatment, Monitor& monitor) : treatment_(treatment), monitor_(monitor) {
    // A probe spans the last two axes that are filtered, or the only one.
    const Vec3& patch = treatment.outline.sizes.patch;
    std::ranges::stable_partition(axes_, [&](int axis) { return patch[axis] > 1; });
    planes_.Resize(kPlanes, kStride * (kSide + Evidence::kLags));
  }

  void Run(const Box& /*box*/, Canvas& canvas) override {
    Vec3 size = {1, 1, 1};
    for (const int axis : {axes_[0], axes_[1]}) {
      size[axis] = std::min(kSide, canvas.tile[axis].size());
    }
    const Tiling grid(canvas.tile, size);
    const int64_t channels = treatment_.outline.channels;
    const int64_t wanted = std::max(kFewestProbes, Volume(Size(canvas.tile)) / kPixelsPerProbe);
    const int64_t count = std::min(wanted, grid.count() * channels);
    for (int64_t i = 0; i < count; ++i) {
      monitor_.Poll();
      const int64_t plane = count >= channels ? i % channels : i * channels / count;
      const Box probe = grid[i * grid.count() / count];
      if (Size(probe) == size && Gather(probe, plane, canvas)) Count(size, canvas.evidence);
    }
  }

 private:
  enum Plane { kRemoved, kNextRemoved, kResult, kPlanes };

  // Returns false if the probe has a sample without noise.
  bool Gather(const Box& probe, int64_t plane, const Canvas& canvas) {
    const int64_t next = plane + 1 < treatment_.outline.channels ? plane + 1 : plane;
    const float noise = treatment_.noise(plane);
    const float next_noise = next != plane ? treatment_.noise(next) : 0;
    if (!(noise > 1e-10F)) return false;
    planes_.Fill(0);
    const Vec3 corner = Absolute(probe, {});
    const Vec3 inner = {canvas.inner.slice_stride, canvas.inner.row_stride, 1};
    const Vec3 outer = {canvas.outer.slice_stride, canvas.outer.row_stride, 1};
    const auto [along, across, last] = axes_;
    for (int64_t row = 0; row < probe[across].size(); ++row) {
      int64_t in = canvas.inner.Offset(corner) + row * inner[across];
      int64_t out = canvas.outer.Offset(corner) + row * outer[across];
      for (int64_t i = row * kStride; i < row * kStride + probe[along].size(); ++i) {
        if (canvas.frozen[out] != 0) return false;
        if (canvas.missing.count() > 0 && canvas.missing[plane][in] != 0) return false;
        // One outlier must not decide the sums.
        const auto scaled = [&](float change, float by) {
          return std::clamp(change / (by * canvas.scale[out]), -10.0F, 10.0F);
        };
        planes_[kRemoved][i] = scaled(canvas.changes[plane][in], noise);
        if (next_noise > 0) planes_[kNextRemoved][i] = scaled(canvas.changes[next][in], next_noise);
        planes_[kResult][i] = (canvas.samples[plane][in] + canvas.changes[plane][in]) / noise;
        in += inner[along];
        out += outer[along];
      }
    }
    scale_ = canvas.scale[canvas.outer.Offset(corner)];
    return true;
  }

  void Count(const Vec3& size, Evidence& evidence) {
    const std::array<int64_t, 2> extents = {size[axes_[0]], size[axes_[1]]};
    const auto pixels = static_cast<double>(Volume(size));
    const int64_t length = extents[1] * kStride;
    const float* removed = planes_[kRemoved];
    ++evidence.probes;
    evidence.energy += Dot(removed, removed, length) / pixels;
    evidence.across_channels += Dot(removed, planes_[kNextRemoved], length) / pixels;
    for (const int axis : {0, 1}) {
      // A longer lag has too few pairs to tell.
      for (int64_t lag = 1; lag <= extents.at(axis) / 2; ++lag) {
        const double pairs = pixels * (1 - static_cast<double>(lag) / extents.at(axis));
        evidence.products.at(axis).at(lag - 1) +=
            Dot(removed, removed + lag * (axis == 0 ? 1 : kStride), length) / pairs;
      }
    }
    evidence.calm_probes += IsCalm(extents) ? 1 : 0;
  }

  // Whether the result bends less over a few pixels than white noise of this share of the level
  // would.
  bool IsCalm(const std::array<int64_t, 2>& extents) const {
    constexpr int64_t kStep = 3;
    constexpr double kShare = 0.5;
    const double most = kShare * scale_;
    double squares = 0;
    double count = 0;
    for (int64_t row = 0; row < extents[1]; ++row) {
      const float* result = planes_[kResult] + row * kStride;
      for (int64_t x = kStep; x < extents[0] - kStep; ++x) {
        const double bend = result[x - kStep] - 2 * result[x] + result[x + kStep];
        squares += bend * bend;
        count += 6;
      }
    }
    return squares <= most * most * count;
  }

  const Treatment& treatment_;
  Monitor& monitor_;
  std::array<int, 3> axes_ = {kX, kY, kZ};
  Planes planes_;
  // Of the probe that was gathered last.
  float scale_ = 1;
};

}  // namespace

const StageKind kInspect = KindOf<Inspect>("check");

}  // namespace hdfilter::internal
