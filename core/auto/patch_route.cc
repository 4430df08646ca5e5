#include "core/auto/patch_route.h"

#include <algorithm>

#include "core/auto/cost_model.h"
#include "core/auto/risk_model.h"
#include "core/kernels/patches.h"

namespace hdfilter::internal {
namespace {

// While a channel spans no more than this, in the units of Block::guide, the running sums round a
// weight by less than 0.1%.
constexpr double kWidestPlainSpan = 16;

bool HasOutliers(const Source& guide) {
  for (int64_t plane = 0; plane < guide.planes(); ++plane) {
    const Channel& channel = guide.scan().active[plane];
    if (channel.max - channel.min > kWidestPlainSpan * guide.units()[plane]) return true;
  }
  return false;
}

}  // namespace

double PatchRoute::Price(const Tile& tile) const {
  return PatchesPrice(tile.job.scene.spec(), Size(tile.box()));
}

std::optional<Outcome> PatchRoute::Run(Tile& tile, const Attempt& attempt) {
  // A failure with rough weights leaves precise ones to try.
  if ((attempt.failures > 0 && !rough_) || tile.job.scene.guide().planes() == 0)
    return std::nullopt;
  const double price = Price(tile);
  tile.job.monitor.Spend(price);
  tile.Survey();
  // Holes get weights like any pixel. The sum of a mask then stands in for that of the weights.
  const bool masked = tile.block.has_holes || tile.job.scene.spec().border == Border::kClip;
  Begin(tile, attempt, tile.block.channels() + (masked ? 1 : 0));
  CopyGuide(tile);
  CopyValues(tile, masked);
  SweepAll(tile);
  ForEachRow(tile.box(), [&](const Vec3& start) {
    const Rows<float> sums = Divide(tile, start, masked ? 1 : 0);
    WriteChanges(tile, start, {sums[1], sums.stride}, sums[0], tile.contrast.mean());
  });
  SetRoughRisks(tile);
  tile.clock->Lap("filter");
  return Outcome{.work = price, .tally = {.direct_pixels = tile.valid}};
}

void PatchRoute::CopyGuide(const Tile& tile) {
  const Spec& spec = tile.job.scene.spec();
  const Block& block = tile.block;
  const int64_t channels = tile.job.scene.guide().planes();
  guide_.Resize(channels, layout_.length());
  slices_.clear();
  const Box box = Grown(block.layout.box, spec.patch);
  for (int64_t c = 0; c < channels; ++c) {
    // The middle sample of the patches is the channel itself, and its plane reaches as far as they.
    const float* plane = block.guide[c * spec.patch_pixels() + spec.patch_pixels() / 2];
    ForEachRow(box, [&](const Vec3& row) {
      std::copy_n(plane + block.layout.Offset(row), box[kX].size(),
                  guide_[c] + layout_.Offset(row));
    });
    for (int64_t z = -spec.patch[kZ]; z <= spec.patch[kZ]; ++z) {
      slices_.push_back(guide_[c] + (z + spec.patch[kZ]) * layout_.slice_stride);
    }
  }
}

void PatchRoute::CopyValues(const Tile& tile, bool masked) {
  const Block& block = tile.block;
  const int64_t width = block.layout.box[kX].size();
  values_.Resize(sums_.count() - 1, layout_.length());
  if (masked) values_.Fill(0);
  ForEachSourceRow(tile, block.layout.box, [&](int64_t from, int64_t to) {
    const Rows<float> values = {values_[masked ? 1 : 0] + to, values_.stride()};
    CentreRows(block.values, from, tile.contrast.mean(), 1, width, values);
    if (!masked) return;
    float* mask = values_[0] + to;
    for (int64_t x = 0; x < width; ++x) mask[x] = block.IsHole(from + x) ? 0 : 1;
    ScaleRows(mask, width, block.channels(), values);
  });
}

void PatchRoute::SweepAll(const Tile& tile) {
  const Spec& spec = tile.job.scene.spec();
  const Box& box = tile.box();
  const Vec3 radius = {spec.window[kZ].radius(), spec.window[kY].radius(),
                       spec.window[kX].radius()};
  // slices_ start at the first slice of a patch, so the other planes start as far into theirs.
  const int64_t middle = spec.patch[kZ] * layout_.slice_stride;
  const PairPlanes planes = {.values = {values_[0] + middle, values_.stride()},
                             .channels = values_.count(),
                             .sums = {sums_[0] + middle, sums_.stride()},
                             .row_stride = layout_.row_stride,
                             .rough = rough_};
  Sweep sweep = {.guide = slices_,
                 .radius_y = spec.patch[kY],
                 .radius_x = spec.patch[kX],
                 .has_outliers = HasOutliers(tile.job.scene.guide()),
                 .width = box[kX].size(),
                 .margin = PairMargin(spec)};
  for (int64_t dz = 0; dz <= radius[kZ]; ++dz) {
    for (int64_t z = box[kZ].begin - dz; z < box[kZ].end; ++z) {
      for (int64_t dy = dz == 0 ? 0 : -radius[kY]; dy <= radius[kY]; ++dy) {
        const int64_t y = box[kY].begin - std::max<int64_t>(dy, 0);
        sweep.own = layout_.Offset({z, y, box[kX].begin}) - middle;
        sweep.to_neighbour = dz * layout_.slice_stride + dy * layout_.row_stride;
        sweep.rows = box[kY].size() + std::abs(dy);
        const int64_t first = dz == 0 && dy == 0 ? 1 : -radius[kX];
        for (int64_t shift = first; shift <= radius[kX]; shift += kSweepShifts) {
          tile.job.monitor.Poll();
          sweep.shifts = {shift, std::min(shift + kSweepShifts, radius[kX] + 1)};
          AddSweep(planes, sweep, scratch_);
        }
      }
    }
  }
}

}  // namespace hdfilter::internal
