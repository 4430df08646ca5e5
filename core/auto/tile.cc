#include "core/auto/tile.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "core/auto/cost_model.h"
#include "core/kernels/risk.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {
namespace {

// Enough for a variance, or a quantile of the changes, to within a factor of two.
constexpr int64_t kSamplePixels = 128;
// Enough for a mean squared error to within a factor of two.
constexpr size_t kPilotPixels = 24;
// The surroundings reach this share of the window's radius: one sigma, by default.
constexpr int64_t kSurroundingShare = 3;
// After this many draws for each pixel that is wanted, the tile counts as mostly holes.
constexpr int64_t kDrawsPerPixel = 4;
// For Gaussian noise, five times the lower tercile of the squared changes is just below their mean.
// An edge that crosses the tile raises the mean but not the tercile, so the smooth parts beside
// that edge keep their own, stricter tolerance. They need it where the edge's error can spread.
constexpr double kTypicalOverTercile = 5;

}  // namespace

Tile::Tile(const Job& job, const Target& target)
    : job(job), target(target), exact(job.scene.spec().window, job.monitor), contrast(job.scene) {}

void Tile::Begin(int64_t index, Changes& changes, StageClock& clock) {
  this->changes = &changes;
  this->clock = &clock;
  random = Random(job.options.seed, index);
  frame = job.scene.FrameOf(box());
  loaded = surveyed_ = false;
  ripples = true;
  contrast.Clear();
  probes_.clear();
  pilot.clear();
  valid = Volume(Size(box()));
  tolerance = target.budget();
  risks.Resize(1, layout().length());
}

void Tile::Load(const Box& sources) {
  if (std::exchange(loaded, true) && sources == block.layout.box) return;
  job.scene.Load(sources, block, frame);
  valid = CountValid(block, box());
  clock->Lap("guide");
}

void Tile::Survey() {
  if (std::exchange(surveyed_, true)) return;
  DrawProbes();
  if (block.weighted()) DrawGivers();
  contrast.Survey(block, layout(), sample_);
  if (block.lacking != nullptr) {
    // A filled pixel has no change. What a filter would take from the known ones stands in for it.
    std::array<double, kSamplePixels / 2> squares{};
    for (size_t i = 0; i < squares.size(); ++i) {
      squares[i] = Square([&](int64_t c) {
        const float* values = block.givers().values[c];
        return (1.0 * values[sample_[2 * i]] - values[sample_[2 * i + 1]]) / std::numbers::sqrt2;
      });
    }
    SetTolerance(squares);
  }
  clock->Lap("guide");
}

void Tile::DrawProbes() {
  sample_ = Draw(kSamplePixels);
  if (!probes_.empty()) return;
  for (size_t i = 0; i < sample_.size(); i += 2) {
    probes_.push_back(layout().Offset(block.layout.Position(sample_[i])));
  }
}

void Tile::RunPilot() {
  pilot.clear();
  if (probes_.empty()) DrawProbes();
  std::vector<int64_t> pixels;
  for (const int64_t probe : probes_) {
    const bool receives = block.Receives(block.layout.Offset(layout().Position(probe)));
    if (receives && pixels.size() < kPilotPixels) pixels.push_back(probe);
  }
  if (pixels.size() < kPilotPixels) pixels = DrawReceivers();
  job.monitor.Spend(RepairsPrice(pixels));
  std::vector<Vec3> positions;
  positions.reserve(pixels.size());
  for (const int64_t pixel : pixels) positions.push_back(layout().Position(pixel));
  const Rows<const double> sums = exact.FilterPixels(block, positions);
  std::vector<double> squares;
  for (size_t i = 0; i < positions.size(); ++i) {
    const double* found = sums[i] + 1;
    pilot.push_back({positions[i], {found, found + block.channels()}, sums[i][0]});
    squares.push_back(Square([&](int64_t c) { return found[c]; }));
  }
  if (block.lacking == nullptr) SetTolerance(squares);
  clock->Lap("check");
}

std::vector<int64_t> Tile::DrawReceivers() {
  std::vector<int64_t> all;
  ForEachRow(box(), [&](const Vec3& row) {
    for (int64_t x = 0; x < box()[kX].size(); ++x) {
      if (block.Receives(block.layout.Offset(row) + x)) all.push_back(layout().Offset(row) + x);
    }
  });
  std::vector<int64_t> drawn(kPilotPixels);
  for (int64_t& pixel : drawn) pixel = all[random.Below(std::ssize(all))];
  return drawn;
}

void Tile::ListRisky(float threshold, std::vector<int64_t>& pixels) const {
  const int64_t count = TakeCensus(risks[0], layout().length(), threshold).above;
  pixels.resize(count + 1);
  for (int64_t i = 0, found = 0; found < count; ++i) {
    pixels[found] = i;
    found += risks[0][i] > threshold ? 1 : 0;
  }
  pixels.pop_back();
}

double Tile::RepairsPrice(std::span<const int64_t> pixels) const {
  return PixelPrice(job.scene.spec(), box()) * static_cast<double>(pixels.size());
}

void Tile::Repair(std::span<const int64_t> pixels) {
  if (pixels.empty()) return;
  job.monitor.Spend(RepairsPrice(pixels));
  for (const int64_t pixel : pixels) {
    exact.Repair(block, layout().Position(pixel), *changes);
    risks[0][pixel] = 0;
  }
  clock->Lap("repair");
}

void Tile::DrawGivers() {
  const Block& givers = block.givers();
  std::vector<int64_t> all(givers.layout.length());
  int64_t count = 0;
  for (int64_t i = 0; i < std::ssize(all); ++i) {
    all[count] = i;
    count += givers.gives[i] > 0 ? 1 : 0;
  }
  const double phase = random.Uniform();
  for (int64_t i = 0; i < kSamplePixels; i += 2) {
    const auto first = static_cast<int64_t>((i + 2 * phase) / kSamplePixels * (count - 1));
    sample_[i] = all[first];
    sample_[i + 1] = all[std::min(first + 1, count - 1)];
  }
}

std::vector<int64_t> Tile::Draw(int64_t count) {
  std::array<Box, 2> boxes = {box(), box()};
  for (const int axis : {kZ, kY, kX}) {
    const int64_t reach = job.scene.spec().window[axis].radius() / kSurroundingShare;
    boxes[1][axis] = box()[axis].Grown(reach).Within(block.layout.box[axis]);
  }
  const std::array<Vec3, 2> sizes = {Size(boxes[0]), Size(boxes[1])};
  const std::array corners = {block.layout.Offset(Absolute(boxes[0], {})),
                              block.layout.Offset(Absolute(boxes[1], {}))};
  const Vec3 strides = {block.layout.slice_stride, block.layout.row_stride, 1};
  std::vector<int64_t> pixels(count);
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
  if (found == count) return pixels;

  std::vector<int64_t> all;
  ForEachRow(box(), [&](const Vec3& row) {
    const int64_t first = block.layout.Offset(row);
    for (int64_t pixel = first; pixel < first + box()[kX].size(); ++pixel) {
      if (!block.IsHole(pixel)) all.push_back(pixel);
    }
  });
  for (; found < count; ++found) pixels[found] = all[random.Below(std::ssize(all))];
  return pixels;
}

void Tile::UpdateTolerance() {
  if (block.lacking != nullptr) return;
  std::array<double, kSamplePixels / 2> squares{};
  for (size_t i = 0; i < squares.size(); ++i) {
    squares[i] = Square([&](int64_t c) { return 1.0 * changes->planes[c][probes_[i]]; });
  }
  SetTolerance(squares);
}

void Tile::SetTolerance(std::span<double> squared_changes) {
  const double sum = std::accumulate(squared_changes.begin(), squared_changes.end(), 0.0);
  if (!std::isfinite(sum)) {
    tolerance = target.Tolerance(0);
    return;
  }
  double typical = sum / static_cast<double>(squared_changes.size());
  if (ripples) {
    const auto tercile = squared_changes.begin() + std::ssize(squared_changes) / 3;
    std::ranges::nth_element(squared_changes, tercile);
    typical = std::min(typical, kTypicalOverTercile * *tercile);
  }
  tolerance = target.Tolerance(typical, ripples);
}

}  // namespace hdfilter::internal
