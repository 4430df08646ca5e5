#include "core/denoise/cells.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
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

// Copies the cell that `reader` holds to the end of `cells`, with kHole where samples are missing,
// if a quarter of it is valid and not all alike.
bool Append(const SampleReader& reader, const Box& cell, Cells& cells) {
  const int64_t width = cell[kX].size();
  const int64_t first = cells.count * cells.size;
  int64_t next = first;
  ForEachRow(cell, [&](const Vec3& row) {
    const float* holes = reader.holes(row);
    for (int64_t plane = 0; plane < cells.coefficients.count(); ++plane) {
      const float* from = reader.prepared(row)[plane];
      float* to = cells.coefficients[plane] + next;
      for (int64_t x = 0; x < width; ++x) to[x] = holes[x] != 0 ? kHole : from[x];
    }
    next += width;
  });
  const auto is_valid = [](float sample) { return !std::isnan(sample); };
  for (int64_t plane = 0; plane < cells.coefficients.count(); ++plane) {
    const std::span<const float> samples(cells.of(plane, cells.count), cells.size);
    if (4 * std::ranges::count_if(samples, is_valid) < cells.size) return false;
    const float known = *std::ranges::find_if(samples, is_valid);
    if (std::ranges::any_of(samples, [&](float v) { return v < known || v > known; })) {
      ++cells.count;
      return true;
    }
  }
  return false;
}

// Fills `cells` with samples.
void Draw(const Source& source, const Preparation& preparation, uint64_t seed, Monitor& monitor,
          Cells& cells) {
  constexpr int64_t kTries = 16;
  const Vec3 shape = ToVec3(source.tensor().info.shape, 1);
  Box whole_cells;
  for (const int axis : {kZ, kY, kX})
    whole_cells[axis] = {0, shape[axis] / cells.shape[axis] * cells.shape[axis]};
  const Tiling grid(whole_cells, cells.shape);
  const int64_t strata = std::min(grid.count(), MostCellSamples(source.planes()) / cells.size);
  // Cells that lay on JPEG's own blocks would show none of the frequencies that it dropped, though
  // every other patch does. Moved cells overlap, which a cube or a small picture cannot afford.
  const bool moves = source.planes() < kManyChannels && strata >= 64;
  cells.coefficients.Resize(source.planes(), strata * cells.size);
  SampleReader reader(source, preparation, monitor);
  Random random(seed, 0);
  for (int64_t stratum = 0; stratum < strata; ++stratum) {
    monitor.Poll();
    const int64_t first = grid.count() * stratum / strata;
    const int64_t choices = grid.count() * (stratum + 1) / strata - first;
    const int64_t tries = std::min(choices, kTries);
    const int64_t start = random.Below(choices);
    for (int64_t i = 0; i < tries; ++i) {
      Box cell = grid[first + (start + i * choices / tries) % choices];
      for (const int axis : {kY, kX}) {
        if (!moves) break;
        const int64_t by = std::min(random.Below(cells.shape[axis]), shape[axis] - cell[axis].end);
        cell[axis] = {cell[axis].begin + by, cell[axis].end + by};
      }
      reader.Read(cell);
      if (Append(reader, cell, cells)) break;
    }
  }
}

// The lowest of `sign` * samples, if it is much commoner than the next, as clipping and masks make
// it. Else kHole, which equals nothing.
float FindPile(std::span<const float> samples, float sign) {
  // The three lowest values, and how often each occurs.
  std::array<std::pair<float, int64_t>, 3> lowest;
  lowest.fill({std::numeric_limits<float>::infinity(), 0});
  for (const float sample : samples) {
    const float value = sign * sample;
    if (!(value <= lowest[2].first)) continue;
    auto* const place =
        std::ranges::lower_bound(lowest, value, {}, &std::pair<float, int64_t>::first);
    if (place->first != value) {
      std::shift_right(place, lowest.end(), 1);
      *place = {value, 0};
    }
    ++place->second;
  }
  const int64_t piled = lowest[0].second;
  const int64_t next = lowest[1].second;
  // Small counts pile up at 0 too, but they also fall steeply from 1 to 2.
  const bool counts = next >= 32 && 50 * next > piled && 2 * next > 3 * lowest[2].second;
  return piled >= 8 && piled > 2 * next && !counts ? sign * lowest[0].first : kHole;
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

float ThirdMoment(std::span<const float> cell) {
  const auto size = static_cast<float>(cell.size());
  const float mean = std::reduce(cell.begin(), cell.end()) / size;
  const auto cube = [&](float v) { return (v - mean) * (v - mean) * (v - mean); };
  return std::transform_reduce(cell.begin(), cell.end(), 0.0F, std::plus(), cube) / size;
}

// Lists the frequencies of a cell from the lowest up.
void ListFrequencies(Cells& cells) {
  for (int64_t i = 0; i < cells.size; ++i) cells.frequencies.push_back(Unravel(i, cells.shape));
  std::ranges::stable_sort(cells.frequencies, {}, [&](const Vec3& frequency) {
    int64_t sum = 0;
    for (const int axis : {kZ, kY, kX}) sum += frequency[axis] * cells.size / cells.shape[axis];
    return sum;
  });
  for (const Vec3& frequency : cells.frequencies) {
    const auto along = [&](int axis) { return 1.0 * frequency[axis] / cells.shape[axis]; };
    cells.radii.push_back(static_cast<float>(std::hypot(along(kZ), along(kY), along(kX))));
  }
}

// Row i has the share of a cell's sample i in each coefficient.
Planes Transform(const Cells& cells) {
  const int64_t size = cells.size;
  Planes matrix;
  matrix.Resize(size, size);
  for (int64_t i = 0; i < size; ++i) {
    for (int64_t k = 0; k < size; ++k) {
      double product = 1;
      for (const int axis : {kZ, kY, kX}) {
        product *=
            DctBasis(cells.shape[axis], cells.frequencies[k][axis], Unravel(i, cells.shape)[axis]);
      }
      matrix[i][k] = static_cast<float>(product);
    }
  }
  return matrix;
}

}  // namespace

int64_t MostCellSamples(int64_t planes) {
  return std::clamp<int64_t>((1 << 23) / std::max<int64_t>(planes, 1), 1 << 10, 1 << 17);
}

Cells SampleCells(const Source& source, const Preparation& preparation, const Vec3& cell,
                  uint64_t seed, Monitor& monitor) {
  Cells cells = {
      .shape = cell, .size = Volume(cell), .channels = std::vector<CellChannel>(source.planes())};
  ListFrequencies(cells);
  Draw(source, preparation, seed, monitor, cells);
  const Planes transform = Transform(cells);
  ParallelFor(source.planes(), [&](int64_t plane, int /*worker*/) {
    monitor.Poll();
    const std::span<float> samples(cells.coefficients[plane], cells.count * cells.size);
    const float floor = FindPile(samples, 1);
    const float ceiling = FindPile(samples, -1);
    CellChannel& channel = cells.channels[plane];
    channel = {.has_floor = !std::isnan(floor), .has_ceiling = !std::isnan(ceiling)};
    for (int64_t i = 0; i < cells.count; ++i) {
      const std::span<float> one = samples.subspan(i * cells.size, cells.size);
      const auto at_piles = [&] {
        return std::ranges::count_if(one, [&](float v) { return v == floor || v == ceiling; });
      };
      const int64_t before = at_piles();
      channel.noise_shares.push_back(Mend(one, floor, ceiling));
      channel.peppered += before > 0 && before <= 2 && at_piles() == 0 ? 1 : 0;
      channel.third_moments.push_back(ThirdMoment(one));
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
