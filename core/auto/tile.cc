#include "core/auto/tile.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// Enough for a quantile of the changes to within a factor of two.
constexpr int64_t kProbes = 48;
// For Gaussian noise, five times the lower tercile of the squared changes is just below their mean.
// An edge that crosses a part raises the mean but not the tercile, so the smooth pixels beside that
// edge keep their own, stricter tolerance.
constexpr double kCalmOverTercile = 5;
// Contrast::detail over the variance of white noise.
constexpr double kDetailOverNoise = 1.5;
// Where fewer than one pixel in so many receives, they are drawn from a list.
constexpr int64_t kMostDrawsPerPixel = 4;

Movement MovementOf(std::span<const float> squares) {
  const auto count = static_cast<int32_t>(squares.size());
  const double sum = std::reduce(squares.begin(), squares.end(), 0.0);
  if (!std::isfinite(sum)) return {0, 0};
  // Counting needs no branches, and so is quicker than sorting.
  float tercile = 0;
  for (const float candidate : squares) {
    int32_t below = 0;
    for (const float other : squares) below += other < candidate ? 1 : 0;
    tercile = std::max(tercile, below <= count / 3 ? candidate : 0);
  }
  return {sum / count, std::min(sum / count, kCalmOverTercile * tercile)};
}

}  // namespace

Tile::Tile(const Job& job, const Target& target)
    : job(job), target(target), exact(spec().window, job.monitor), survey(job.scene, target) {}

void Tile::Load(int64_t index, const Box& tile, bool unfolds, StageClock& stage_clock) {
  box = tile;
  clock = &stage_clock;
  random = Random(job.options.seed, index);
  frame = job.scene.FrameOf(box);
  pixel_price = SinglePixelWork(spec(), box);
  job.scene.Load(unfolds ? Grown(box, Radii(spec().window)) : Sources(spec().window, box), block,
                 frame);
  survey.Begin(block.givers());
  clock->Lap("guide");
}

std::vector<Vec3> Tile::Draw(const Part& part, int64_t count) {
  const Box& within = part.box();
  const Vec3 size = Size(within);
  std::vector<Vec3> pixels;
  if (part.valid * kMostDrawsPerPixel < Volume(size)) {
    ForEachRow(within, [&](Vec3 pixel) {
      for (; pixel[kX] < within[kX].end; ++pixel[kX]) {
        if (block.Receives(block.layout.Offset(pixel))) pixels.push_back(pixel);
      }
    });
    std::vector<Vec3> drawn(count);
    for (Vec3& pixel : drawn) pixel = pixels[random.Below(std::ssize(pixels))];
    return drawn;
  }
  pixels.reserve(count);
  while (std::ssize(pixels) < count) {
    // One draw has enough bits for three coordinates.
    constexpr int kBits = 21;
    uint64_t bits = random.Bits();
    Vec3& pixel = pixels.emplace_back();
    for (const int axis : {kZ, kY, kX}) {
      const uint64_t fraction = bits & ((1 << kBits) - 1);
      pixel[axis] = within[axis].begin + static_cast<int64_t>(fraction * size[axis] >> kBits);
      bits >>= kBits;
    }
    if (part.valid < Volume(size) && !block.Receives(block.layout.Offset(pixel))) pixels.pop_back();
  }
  return pixels;
}

Movement Tile::FindMovement(const Part& part) {
  if (block.lacking != nullptr) {
    // A filled pixel has no change. What a filter would take from the known ones stands in for it.
    const double noise = survey.Around(part.box()).detail / kDetailOverNoise;
    return {noise, noise};
  }
  std::array<float, kProbes> squares{};
  std::ranges::transform(Draw(part, kProbes), squares.begin(), [&](const Vec3& pixel) {
    const int64_t at = part.layout().Offset(pixel);
    return Square([&](int64_t c) { return part.changes->planes[c][at]; });
  });
  return MovementOf(squares);
}

Movement Tile::Foresee(const Part& part, double pixels) {
  std::vector<float> squares(static_cast<size_t>(std::min(pixels, kProbes / 2.0)));
  job.monitor.Spend(pixel_price * static_cast<double>(squares.size()));
  const Rows<const double> sums = exact.FilterPixels(block, Draw(part, std::ssize(squares)));
  for (size_t i = 0; i < squares.size(); ++i) {
    squares[i] = static_cast<float>(Square([&](int64_t c) { return sums[i][c + 1]; }));
  }
  clock->Lap("check");
  return MovementOf(squares);
}

RatedRows Tile::RowsOf(const Part& part, const Box& rows) const {
  const Vec3 corner = Absolute(rows, {});
  const int64_t offset = part.layout().Offset(corner);
  Planes& changes = part.changes->planes;
  return {.block = &block,
          .first = block.layout.Offset(corner),
          .width = rows[kX].size(),
          .rows = rows[kY].size(),
          .channel_weights = survey.channel_weights(),
          .changes = {changes[0] + offset, changes.stride()},
          .risks = part.risks + offset,
          .row_stride = part.layout().row_stride};
}

int64_t Tile::Repair(Part& part, float threshold) {
  const int64_t length = part.layout().length();
  std::vector<int32_t> pixels(TakeCensus(part.risks, length, threshold).above + kLanes);
  pixels.resize(ListAbove(part.risks, length, threshold, pixels.data()));
  job.monitor.Spend(pixel_price * static_cast<double>(pixels.size()));
  for (const int32_t pixel : pixels) {
    exact.Repair(block, part.layout().Position(pixel), *part.changes);
    part.risks[pixel] = 0;
  }
  clock->Lap("repair");
  return std::ssize(pixels);
}

}  // namespace hdfilter::internal
