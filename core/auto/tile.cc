#include "core/auto/tile.h"

#include <algorithm>
#include <array>

#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {
namespace {

// Enough for a variance, or a quantile of the changes, to within a factor of two.
constexpr int64_t kSamplePixels = 128;
// The surroundings reach this share of the window's radius: one sigma, by default.
constexpr int64_t kSurroundingShare = 3;
// After this many draws for each pixel that is wanted, the tile counts as mostly holes.
constexpr int64_t kDrawsPerPixel = 4;
// For Gaussian noise, five times the lower tercile of the squared changes is just below their mean.
// An edge that crosses the tile raises the mean but not the tercile, so the smooth parts beside
// that edge keep their own, stricter tolerance.
constexpr double kTypicalOverTercile = 5;

}  // namespace

Tile::Tile(const Job& job, const Target& target)
    : job(job), target(target), exact(job.scene.spec().window, job.monitor), contrast(job.scene) {}

void Tile::Begin(int64_t index, const Box& sources, Changes& changes, StageClock& clock) {
  this->changes = &changes;
  this->clock = &clock;
  random = Random(job.options.seed, index);
  frame = job.scene.FrameOf(box());
  job.scene.Load(sources, block, frame);
  valid = CountValid(block, box());
  tolerance = target.budget();
  risks.Resize(1, layout().length());
  if (valid > 0) {
    Draw(kSamplePixels, sample_);
    contrast.Survey(block, layout(), sample_);
    probes_.clear();
    for (size_t i = 0; i < sample_.size(); i += 2) {
      probes_.push_back(layout().Offset(block.layout.Position(sample_[i])));
    }
  }
  clock.Lap("guide");
}

void Tile::Load(const Box& sources) {
  if (sources != block.layout.box) job.scene.Load(sources, block, frame);
}

void Tile::Draw(int64_t count, std::vector<int64_t>& pixels) {
  std::array<Box, 2> boxes = {box(), box()};
  for (const int axis : {kZ, kY, kX}) {
    const int64_t reach = job.scene.spec().window[axis].radius() / kSurroundingShare;
    boxes[1][axis] = box()[axis].Grown(reach).Within(block.layout.box[axis]);
  }
  const std::array<Vec3, 2> sizes = {Size(boxes[0]), Size(boxes[1])};
  const std::array corners = {block.layout.Offset(Absolute(boxes[0], {})),
                              block.layout.Offset(Absolute(boxes[1], {}))};
  const Vec3 strides = {block.layout.slice_stride, block.layout.row_stride, 1};
  pixels.resize(count);
  int64_t found = 0;
  for (int64_t draw = 0; draw < kDrawsPerPixel * count && found < count; ++draw) {
    // One draw has enough bits for three coordinates.
    constexpr int kBits = 21;
    uint64_t bits = random.Bits();
    int64_t pixel = corners[found % 2];
    for (const int axis : {kZ, kY, kX}) {
      const uint64_t fraction = bits & ((1 << kBits) - 1);
      pixel += static_cast<int64_t>(fraction * sizes[found % 2][axis] >> kBits) * strides[axis];
      bits >>= kBits;
    }
    pixels[found] = pixel;
    found += block.has_holes && block.IsHole(pixel) ? 0 : 1;
  }
  if (found == count) return;

  std::vector<int64_t> all;
  ForEachRow(box(), [&](const Vec3& row) {
    const int64_t first = block.layout.Offset(row);
    for (int64_t pixel = first; pixel < first + box()[kX].size(); ++pixel) {
      if (!block.IsHole(pixel)) all.push_back(pixel);
    }
  });
  for (; found < count; ++found) pixels[found] = all[random.Below(std::ssize(all))];
}

void Tile::UpdateTolerance() {
  std::array<double, kSamplePixels / 2> squares{};
  double sum = 0;
  for (size_t i = 0; i < squares.size(); ++i) {
    for (int64_t c = 0; c < block.channels(); ++c) {
      const double change = changes->planes[c][probes_[i]];
      squares[i] += contrast.channel_weights()[c] * change * change;
    }
    sum += squares[i];
  }
  if (!std::isfinite(sum)) {
    tolerance = target.Tolerance(0);
    return;
  }
  auto* const tercile = squares.begin() + squares.size() / 3;
  std::ranges::nth_element(squares, tercile);
  tolerance = target.Tolerance(std::min(kTypicalOverTercile * *tercile, sum / squares.size()));
}

}  // namespace hdfilter::internal
