#include "core/denoise/cells.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <span>
#include <utility>

#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/tiling.h"
#include "core/denoise/dct.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

constexpr float kHole = std::numeric_limits<float>::quiet_NaN();

// Reads cells, one at a time.
class CellReader {
 public:
  CellReader(const Source& source, Monitor& monitor) : source_(source), monitor_(monitor) {}

  // Returns whether a quarter of the cell is valid, and not all alike.
  bool Read(const Box& cell) {
    const Vec3 size = Size(cell);
    const int64_t pixels = Volume(size);
    planes_.Resize(source_.planes() + 1, pixels + kLanes);
    float* holes = planes_[source_.planes()];
    std::fill_n(holes, pixels, 0.0F);
    source_.Read({cell, size[kX], size[kY] * size[kX]}, planes_[0], planes_.stride(), holes,
                 monitor_);
    if (4 * std::count(holes, holes + pixels, 0.0F) < pixels) return false;
    const int64_t valid = std::find(holes, holes + pixels, 0.0F) - holes;
    bool varies = false;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      float* samples = planes_[plane];
      for (int64_t i = 0; i < pixels; ++i) {
        varies |= holes[i] == 0 && samples[i] != samples[valid];
        if (holes[i] != 0) samples[i] = kHole;
      }
    }
    return varies;
  }

  const float* samples(int64_t plane) const { return planes_[plane]; }

 private:
  const Source& source_;
  Monitor& monitor_;
  Planes planes_;
};

// Fills `cells` with samples, and kHole where they are missing.
void Draw(const Source& source, const Vec3& cell, uint64_t seed, Monitor& monitor, Cells& cells) {
  constexpr int64_t kTries = 16;
  const Vec3 shape = ToVec3(source.tensor().info.shape, 1);
  Box whole_cells;
  for (const int axis : {kZ, kY, kX})
    whole_cells[axis] = {0, shape[axis] / cell[axis] * cell[axis]};
  const Tiling grid(whole_cells, cell);
  const int64_t strata = std::min(grid.count(), MostCellSamples(source.planes()) / cells.size);
  cells.coefficients.Resize(source.planes(), strata * cells.size);
  CellReader reader(source, monitor);
  Random random(seed, 0);
  for (int64_t stratum = 0; stratum < strata; ++stratum) {
    monitor.Poll();
    const int64_t first = grid.count() * stratum / strata;
    const int64_t choices = grid.count() * (stratum + 1) / strata - first;
    const int64_t tries = std::min(choices, kTries);
    const int64_t start = random.Below(choices);
    for (int64_t i = 0; i < tries; ++i) {
      if (!reader.Read(grid[first + (start + i * choices / tries) % choices])) continue;
      for (int64_t plane = 0; plane < source.planes(); ++plane) {
        std::copy_n(reader.samples(plane), cells.size,
                    cells.coefficients[plane] + cells.count * cells.size);
      }
      ++cells.count;
      break;
    }
  }
}

// The lowest of `sign` * samples, if it is much commoner than the next, as clipping and masks make
// it. Else kHole, which equals nothing.
float FindPile(std::span<const float> samples, float sign) {
  float lowest = std::numeric_limits<float>::infinity();
  float next = lowest;
  for (const float sample : samples) {
    const float value = sign * sample;
    if (!(value < next) || value == lowest) continue;
    next = std::max(value, lowest);
    lowest = std::min(value, lowest);
  }
  const int64_t piled = std::ranges::count(samples, sign * lowest);
  return piled >= 8 && piled > 2 * std::ranges::count(samples, sign * next) ? sign * lowest : kHole;
}

// Replaces a cell's missing and masked samples by the mean of the others, and returns its noise
// share. A pile far from the other samples is a mask; one among them is clipping.
float Mend(std::span<float> cell, float floor, float ceiling) {
  const auto is_plain = [&](float v) { return !std::isnan(v) && v != floor && v != ceiling; };
  const auto known = std::ranges::find_if(cell, is_plain);
  const double origin =
      known != cell.end() ? *known : *std::ranges::find_if(cell, [](float v) { return v == v; });
  double plain = 0;
  double sum = 0;
  double squares = 0;
  double repeats = 0;
  float previous = kHole;
  for (const float sample : cell) {
    if (!is_plain(sample)) continue;
    plain += 1;
    repeats += sample == std::exchange(previous, sample) ? 1 : 0;
    sum += sample - origin;
    squares += (sample - origin) * (sample - origin);
  }
  const auto size = static_cast<double>(cell.size());
  const double shift = sum / std::max(plain, 1.0);
  const double mean = origin + shift;
  const double variance = squares / std::max(plain, 1.0) - shift * shift;
  // Runs of equal samples, as in a drawing, say that what varies is not noise.
  const bool telling = variance > 0 && repeats < 0.7 * plain;
  if (plain == size) return telling ? 1 : 0;
  double clipped = 0;
  for (float& sample : cell) {
    if (is_plain(sample)) continue;
    if ((sample - mean) * (sample - mean) <= 25 * variance) {
      clipped += 1;
    } else {
      sample = static_cast<float>(mean);
    }
  }
  if (!telling || 4 * plain < size || clipped > 1.5 * plain) return 0;
  // Clipping a share p of a Gaussian leaves 1 - 0.83 p of its deviation, to within 0.02.
  const double left = 1 - 0.83 * clipped / (plain + clipped);
  return static_cast<float>(left * left * (plain + clipped - 1) / (size - 1));
}

// Row i has the share of a cell's sample i in each coefficient, from the lowest frequency up.
Planes Transform(const Vec3& cell) {
  const int64_t size = Volume(cell);
  std::vector<int64_t> order(size);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int64_t index) {
    const Vec3 frequency = Unravel(index, cell);
    int64_t sum = 0;
    for (const int axis : {kZ, kY, kX}) sum += frequency[axis] * size / cell[axis];
    return sum;
  });
  Planes matrix;
  matrix.Resize(size, size);
  for (int64_t i = 0; i < size; ++i) {
    for (int64_t k = 0; k < size; ++k) {
      double product = 1;
      for (const int axis : {kZ, kY, kX}) {
        product *= DctBasis(cell[axis], Unravel(order[k], cell)[axis], Unravel(i, cell)[axis]);
      }
      matrix[i][k] = static_cast<float>(product);
    }
  }
  return matrix;
}

}  // namespace

int64_t MostCellSamples(int64_t planes) {
  // The noise needs fewer samples than a subspace of many channels does.
  if (planes <= 4) return 1 << 16;
  return std::clamp<int64_t>((1 << 23) / planes, 1 << 10, 1 << 17);
}

Cells SampleCells(const Source& source, const Vec3& cell, uint64_t seed, Monitor& monitor) {
  Cells cells = {.size = Volume(cell), .channels = std::vector<CellChannel>(source.planes())};
  Draw(source, cell, seed, monitor, cells);
  const Planes transform = Transform(cell);
  ParallelFor(source.planes(), [&](int64_t plane, int /*worker*/) {
    monitor.Poll();
    const std::span<float> samples(cells.coefficients[plane], cells.count * cells.size);
    const float floor = FindPile(samples, 1);
    const float ceiling = FindPile(samples, -1);
    CellChannel& channel = cells.channels[plane];
    channel = {.has_floor = !std::isnan(floor), .has_ceiling = !std::isnan(ceiling)};
    for (int64_t i = 0; i < cells.count; ++i) {
      channel.noise_shares.push_back(
          Mend(samples.subspan(i * cells.size, cells.size), floor, ceiling));
    }
    Planes transformed;
    transformed.Resize(cells.count, cells.size);
    Multiply({cells.count,
              cells.size,
              RoundUp(cells.size, kLanes),
              {samples.data(), cells.size},
              AsRows(transform),
              AsRows(transformed)});
    for (int64_t i = 0; i < cells.count; ++i) {
      std::copy_n(transformed[i], cells.size, &samples[i * cells.size]);
    }
  });
  return cells;
}

}  // namespace hdfilter::internal
