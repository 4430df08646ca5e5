#include "core/denoise/estimate/cells.h"

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <span>
#include <utility>

#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/tiling.h"
#include "core/denoise/model/dct.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

constexpr float kHole = std::numeric_limits<float>::quiet_NaN();

// Copies the cell that `reader` holds to the end of `cells`, with kHole where samples are missing,
// if a quarter of some channel is valid and not all alike.
bool Append(const SampleReader& reader, const Box& cell, Cells& cells) {
  const int64_t width = cell[kX].size();
  int64_t next = cells.count * cells.size;
  ForEachRow(cell, [&](const Vec3& row) {
    const Rows<const float> samples = reader.prepared(row);
    const Rows<const float> missing = reader.missing(row);
    for (int64_t plane = 0; plane < cells.coefficients.count(); ++plane) {
      const float* from = samples[plane];
      const float* lacks = missing[plane];
      float* to = cells.coefficients[plane] + next;
      for (int64_t x = 0; x < width; ++x) {
        const float sample = from[x];
        to[x] = lacks[x] != 0 ? kHole : sample;
      }
    }
    next += width;
  });
  const auto is_valid = [](float sample) { return !std::isnan(sample); };
  for (int64_t plane = 0; plane < cells.coefficients.count(); ++plane) {
    const std::span<const float> samples(cells.of(plane, cells.count), cells.size);
    if (4 * std::ranges::count_if(samples, is_valid) < cells.size) continue;
    const float known = *std::ranges::find_if(samples, is_valid);
    if (std::ranges::any_of(samples, [&](float v) { return v < known || v > known; })) {
      ++cells.count;
      cells.boxes.push_back(cell);
      return true;
    }
  }
  return false;
}

// Fills `cells` with samples.
void Draw(const Source& source, const Preparation& preparation, uint64_t seed,
          const Lattice& lattice, Monitor& monitor, Cells& cells) {
  constexpr int64_t kTries = 16;
  const Vec3 shape = lattice.ShapeIn(ToVec3(source.tensor().info.shape, 1));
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
      reader.Read(cell, lattice);
      if (Append(reader, cell, cells)) break;
    }
  }
}

// The three lowest values of `sign` * samples, and how often each occurs.
using Lowest = std::array<std::pair<float, int64_t>, 3>;

Lowest FindLowest(std::span<const float> samples, float sign) {
  Lowest lowest;
  lowest.fill({std::numeric_limits<float>::infinity(), 0});
  // Few runs hold any such value, and a vector loop can tell.
  constexpr size_t kRun = 64;
  for (size_t first = 0; first < samples.size(); first += kRun) {
    const std::span<const float> run =
        samples.subspan(first, std::min(kRun, samples.size() - first));
    const float limit = lowest[2].first;
    int32_t found = 0;
    for (const float sample : run) found += sign * sample <= limit ? 1 : 0;
    for (const float sample : run.first(found > 0 ? run.size() : 0)) {
      const float value = sign * sample;
      if (!(value <= lowest[2].first)) continue;
      auto* const place = std::ranges::lower_bound(lowest, value, {}, &Lowest::value_type::first);
      if (place->first != value) {
        std::shift_right(place, lowest.end(), 1);
        *place = {value, 0};
      }
      ++place->second;
    }
  }
  return lowest;
}

// The lowest value, if it is much commoner than the next, as clipping and masks make it. Else
// kHole, which equals nothing.
float FindPile(const Lowest& lowest) {
  const int64_t piled = lowest[0].second;
  const int64_t next = lowest[1].second;
  // Small counts pile up at 0 too, but they also fall steeply from 1 to 2.
  const bool counts = next >= 32 && 50 * next > piled && 2 * next > 3 * lowest[2].second;
  return piled >= 8 && piled > 2 * next && !counts ? lowest[0].first : kHole;
}

// Counts come in equal steps, and neighbours differ in every direction by what their mean says. A
// drawing or a mask does neither. `samples` are those of `cells` before their transform.
std::optional<SparseCounts> FindSparseCounts(const Cells& cells, std::span<const float> samples,
                                             const Lowest& lowest) {
  constexpr double kLeastZeros = 0.3;
  constexpr int64_t kFewestOnes = 50;
  const auto [zero, zeros] = lowest[0];
  const auto [one, ones] = lowest[1];
  const double gain = one - zero;
  if (static_cast<double>(zeros) < kLeastZeros * static_cast<double>(samples.size()) ||
      ones < kFewestOnes || !(std::abs(lowest[2].first - one - gain) < 0.01 * gain)) {
    return std::nullopt;
  }
  double mean = 0;
  for (const Vec3& step : {Vec3{0, 0, 1}, {0, 1, 0}, {1, 0, 0}, {0, 1, 1}}) {
    double pairs = 0;
    double sum = 0;
    double squares = 0;
    for (int64_t k = 0; k < cells.size; ++k) {
      const Vec3 at = Unravel(k, cells.shape);
      const auto fits = [&](int axis) { return at[axis] + step[axis] < cells.shape[axis]; };
      if (!fits(kZ) || !fits(kY) || !fits(kX)) continue;
      for (size_t i = k; i < samples.size(); i += cells.size) {
        const double a = (samples[i] - zero) / gain;
        const double b = (samples[i + Ravel(step, cells.shape)] - zero) / gain;
        if (std::isnan(a + b)) continue;
        pairs += 2;
        sum += a + b;
        // Each pair's square has the mean a + b. Bright edges exceed that, and must not decide.
        squares += std::min((a - b) * (a - b), 4 * (a + b));
      }
    }
    if (pairs == 0) continue;
    if (squares < 0.8 * sum || squares > 1.3 * sum) return std::nullopt;
    mean = sum / pairs;
  }
  return mean > 0 ? std::optional(SparseCounts{zero, gain, zero + gain * mean}) : std::nullopt;
}

// Replaces a cell's missing and masked samples by the mean of the others, and returns its noise
// share. A pile far from the other samples is a mask; one among them is clipping.
float Mend(std::span<float> cell, float floor, float ceiling) {
  // Runs of equal samples, as in a drawing, say that what varies is not noise.
  constexpr double kMostRepeats = 0.7;
  const auto is_plain = [&](float v) { return v == v && v != floor && v != ceiling; };
  int32_t others = 0;
  int32_t equal = 0;
  for (const float v : cell)
    others += (v != v ? 1 : 0) + (v == floor ? 1 : 0) + (v == ceiling ? 1 : 0);
  for (size_t i = 1; i < cell.size(); ++i) equal += cell[i] == cell[i - 1] ? 1 : 0;
  if (others == 0)
    return equal + 1 < std::ssize(cell) && equal < kMostRepeats * cell.size() ? 1 : 0;
  auto known = std::ranges::find_if(cell, is_plain);
  if (known == cell.end()) known = std::ranges::find_if(cell, [](float v) { return v == v; });
  const double origin = known != cell.end() ? *known : 0;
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
  const bool telling = variance > 0 && repeats < kMostRepeats * plain;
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
  const auto samples = Eigen::ArrayXf::Map(cell.data(), std::ssize(cell));
  return (samples - samples.mean()).cube().mean();
}

// Mends the samples of a plane, and returns all that is known of them but their energies.
CellChannel MendPlane(const Cells& cells, std::span<float> samples, bool known_sparse) {
  const Lowest lowest = FindLowest(samples, 1);
  CellChannel channel = {.counts = FindSparseCounts(cells, samples, lowest)};
  const bool sparse = known_sparse || channel.counts;
  const float floor = sparse ? kHole : FindPile(lowest);
  const float ceiling = -FindPile(FindLowest(samples, -1));
  channel.has_floor = !std::isnan(floor);
  channel.has_ceiling = !std::isnan(ceiling);
  for (int64_t i = 0; i < cells.count; ++i) {
    const std::span<float> one = samples.subspan(i * cells.size, cells.size);
    const auto at_piles = [&] {
      return std::ranges::count_if(one, [&](float v) { return v == floor || v == ceiling; });
    };
    const int64_t before = channel.has_floor || channel.has_ceiling ? at_piles() : 0;
    const float share = Mend(one, floor, ceiling);
    channel.noise_shares.push_back(sparse ? 1 : share);
    channel.peppered += before > 0 && before <= 2 && at_piles() == 0 ? 1 : 0;
    channel.third_moments.push_back(ThirdMoment(one));
  }
  return channel;
}

}  // namespace

Cells CellsOfShape(const Vec3& cell) {
  Cells cells = {.shape = cell, .size = Volume(cell)};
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
  return cells;
}

Planes Transform(const Cells& cells) {
  const int64_t size = cells.size;
  Planes matrix;
  matrix.Resize(size, size);
  std::array<std::vector<double>, 3> bases;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t side = cells.shape[axis];
    for (int64_t i = 0; i < side * side; ++i)
      bases[axis].push_back(DctBasis(side, i / side, i % side));
  }
  for (int64_t i = 0; i < size; ++i) {
    const Vec3 at = Unravel(i, cells.shape);
    for (int64_t k = 0; k < size; ++k) {
      double product = 1;
      for (const int axis : {kZ, kY, kX}) {
        product *= bases[axis][cells.frequencies[k][axis] * cells.shape[axis] + at[axis]];
      }
      matrix[i][k] = static_cast<float>(product);
    }
  }
  return matrix;
}

std::vector<Energy> Energies(const Cells& cells, const float* coefficients) {
  const int64_t middle = cells.first_middle();
  const int64_t high = cells.first_high();
  std::vector<Energy> energies(cells.count);
  for (int64_t i = 0; i < cells.count; ++i) {
    const auto sum = [&](int64_t begin, int64_t end) -> double {
      return Eigen::VectorXf::Map(coefficients + i * cells.size + begin, end - begin).squaredNorm();
    };
    const auto over = [](int64_t count) { return 1 / std::max(static_cast<double>(count), 1.0); };
    const double lows = sum(1, middle);
    const double middles = sum(middle, high);
    energies[i] = {lows * over(middle - 1), middles * over(high - middle),
                   sum(high, cells.size) * over(cells.size - high),
                   (lows + middles) * over(high - 1)};
  }
  return energies;
}

int64_t MostCellSamples(int64_t planes) {
  // Many channels tell the same story, but a group of them needs some cells for its covariance.
  const int64_t count = std::max<int64_t>(planes, 1);
  const int64_t fewest = std::clamp<int64_t>((1 << 23) / count, 1 << 10, 1 << 14);
  return std::clamp<int64_t>((1 << 21) / count, fewest, 1 << 17);
}

Cells SampleCells(const Source& source, const Preparation& preparation, const Vec3& cell,
                  uint64_t seed, Monitor& monitor, int64_t spacing) {
  Cells cells = CellsOfShape(cell);
  cells.channels.resize(source.planes());
  Draw(source, preparation, seed, {spacing}, monitor, cells);
  const Planes transform = Transform(cells);
  ParallelFor(source.planes(), [&](int64_t plane, int /*worker*/) {
    monitor.Poll();
    const std::span<float> samples(cells.coefficients[plane], cells.count * cells.size);
    const bool sparse = !preparation.curves.empty() && preparation.curves[plane].sparse();
    cells.channels[plane] = MendPlane(cells, samples, sparse);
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
    cells.channels[plane].energies = Energies(cells, samples.data());
  });
  return cells;
}

}  // namespace hdfilter::internal
