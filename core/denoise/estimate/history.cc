#include "core/denoise/estimate/history.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/denoise/estimate/grain.h"
#include "core/denoise/estimate/noise.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kBlock = 8;

// The mean square of a cell's coefficients `chosen`, over all channels.
double MeanEnergy(const Cells& cells, int64_t cell, const std::vector<int64_t>& chosen) {
  double sum = 0;
  for (int64_t plane = 0; plane < std::ssize(cells.channels); ++plane) {
    const float* coefficients = cells.of(plane, cell);
    for (const int64_t k : chosen) sum += 1.0 * coefficients[k] * coefficients[k];
  }
  return sum / static_cast<double>(chosen.size() * cells.channels.size());
}

template <class Predicate>
std::vector<int64_t> Choose(const Cells& cells, const Predicate& is_chosen) {
  std::vector<int64_t> chosen;
  for (int64_t k = 0; k < cells.size; ++k) {
    if (is_chosen(k)) chosen.push_back(k);
  }
  return chosen;
}

}  // namespace

bool IsOversampled(const Cells& cells, double rounding) {
  // The ratio of the high band to the lower middle one. Cameras' own noise has at least 0.2, and at
  // most 0.13 once it is enlarged by half.
  constexpr double kMostRatio = 0.15;
  constexpr int64_t kMostCells = 256;
  const auto in = [&](const Band& band) {
    return Choose(cells, [&](int64_t k) { return band.contains(cells.radii[k]); });
  };
  const std::vector<int64_t> middle = in(kLowerMiddleBand);
  const std::vector<int64_t> high = in(kHighBand);
  std::vector<double> ratios;
  for (int64_t i = 0; i < cells.count; i += DivideUp(cells.count, kMostCells)) {
    // Where there is little more than the rounding, nothing can be told.
    const double below = MeanEnergy(cells, i, middle) - rounding;
    ratios.push_back(below > 4 * rounding ? (MeanEnergy(cells, i, high) - rounding) / below : 1);
  }
  return !ratios.empty() && Median(ratios) < kMostRatio * kMostRatio;
}

// A cell that lies on the grid along x has far less of the finest detail along x than along y, and
// the other way round. The cells lie at random offsets.
bool IsBlockCompressed(const Cells& cells) {
  // The logarithm of how much less. It is several times what chance gives.
  constexpr double kLeastContrast = 0.6;
  constexpr double kFewestAtOffset = 8;
  const auto finest = [&](int axis) {
    return Choose(cells, [&](int64_t k) {
      return cells.frequencies[k][axis] >= 6 && cells.frequencies[k][kY + kX - axis] < 4;
    });
  };
  const std::vector<int64_t> along_y = finest(kY);
  const std::vector<int64_t> along_x = finest(kX);
  std::array<std::array<double, kBlock>, 3> sums{};
  std::array<std::array<double, kBlock>, 3> counts{};
  for (int64_t i = 0; i < cells.count; ++i) {
    const double ratio =
        (MeanEnergy(cells, i, along_x) + 1e-30) / (MeanEnergy(cells, i, along_y) + 1e-30);
    for (const int axis : {kY, kX}) {
      const int64_t offset = cells.boxes[i][axis].begin % kBlock;
      sums[axis][offset] += std::clamp(std::log(ratio), -3.0, 3.0) * (axis == kX ? 1 : -1);
      counts[axis][offset] += 1;
    }
  }
  return std::ranges::all_of(std::array{kY, kX}, [&](int axis) {
    if (std::ranges::min(counts[axis]) < kFewestAtOffset) return false;
    std::vector<double> means(kBlock);
    std::ranges::transform(sums[axis], counts[axis], means.begin(), std::divides());
    return Median(means) - std::ranges::min(means) > kLeastContrast;
  });
}

}  // namespace hdfilter::internal
