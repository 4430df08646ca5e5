// The sample of an image from which Denoise learns: small boxes, spread evenly, and their DCTs.

#ifndef CORE_DENOISE_ESTIMATE_CELLS_H_
#define CORE_DENOISE_ESTIMATE_CELLS_H_

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "core/denoise/read/reader.h"

namespace hdfilter::internal {

// A cell's mean squared coefficient in three parts of its spectrum. See Cells::first_middle.
struct Energy {
  double low = 0;
  double middle = 0;
  double high = 0;
  // Of the first two together.
  double below_high = 0;
};

// Counts of photons, of which many are 0. In the cells' units.
struct SparseCounts {
  double zero = 0;
  double gain = 0;
  double mean = 0;
};

// One channel's part of the sample.
struct CellChannel {
  // For each cell, the share of the noise's variance that its coefficients show. Missing, masked
  // and clipped samples lower it, and it is 0 where the cell says nothing about noise.
  std::vector<float> noise_shares{};
  // For each cell, the third central moment of its samples.
  std::vector<float> third_moments{};
  // The cells with just one or two samples at a pile far from the others, as impulses leave them.
  int64_t peppered = 0;
  // Whether samples pile up at the channel's minimum, or at its maximum.
  bool has_floor = false;
  bool has_ceiling = false;
  std::vector<Energy> energies{};
  std::optional<SparseCounts> counts{};
};

inline bool FewShowNoise(const std::vector<float>& noise_shares) {
  return 4 * std::ranges::count(noise_shares, 0) > 3 * std::ssize(noise_shares);
}

struct Cells {
  int64_t count = 0;
  Vec3 shape{};
  // The pixels in a cell, and so its coefficients.
  int64_t size = 0;
  // Of each coefficient: its index along each axis, and its distance from 0 in units of the highest
  // frequency along one axis.
  std::vector<Vec3> frequencies{};
  std::vector<float> radii{};
  // One plane for each of the source's, in its units: cell after cell, each from its lowest
  // frequency to its highest.
  Planes coefficients{};
  std::vector<CellChannel> channels{};
  // Where each was taken, in the lattice that was sampled.
  std::vector<Box> boxes{};

  // From here on, a cell's frequencies are high enough to hold little but noise.
  int64_t first_high() const { return size - size * 7 / 16; }
  int64_t first_middle() const { return std::max<int64_t>(first_high() * 5 / 8, 1); }
  Range high() const { return {first_high(), size}; }

  const float* of(int64_t plane, int64_t cell) const { return coefficients[plane] + cell * size; }
  double mean(int64_t plane, int64_t cell) const { return *of(plane, cell) / std::sqrt(size); }
};

// Prefers cells that are neither flat nor mostly missing. `cell` must fit in the lattice of
// pixels that lie `spacing` apart.
Cells SampleCells(const Source& source, const Preparation& preparation, const Vec3& cell,
                  uint64_t seed, Monitor& monitor, int64_t spacing = 1);

// No cells yet, but their frequencies.
Cells CellsOfShape(const Vec3& cell);

// Row i has the share of a cell's sample i in each coefficient.
Planes Transform(const Cells& cells);

// Of each cell in `coefficients`, which are laid out like a plane of `cells`.
std::vector<Energy> Energies(const Cells& cells, const float* coefficients);

// The most samples that it takes of each of `planes` channels.
int64_t MostCellSamples(int64_t planes);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_CELLS_H_
