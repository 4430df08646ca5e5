// The loops of the route that replaces the pixels that give by cells of like pixels.

#ifndef CORE_KERNELS_CELLS_H_
#define CORE_KERNELS_CELLS_H_

#include <cstdint>
#include <span>

#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// The pixels that are filtered at once.
inline constexpr int64_t kCellPixels = 4 * kLanes;

// Cells as Gaussians in the space of position and guide, in whose units a weight is 2^-distance^2.
struct CellTable {
  int64_t dims = 0;
  int64_t channels = 0;
  // A row for each cell: the logarithm of its height, then for each dimension its scale and its
  // scaled centre, then its mean of each channel.
  Rows<const float> records{};
  // The same heights and unscaled centres, as a row for each, in whole vectors.
  Rows<const float> outlines{};
  int64_t count = 0;
};

// A box around some pixels, and how far their windows reach from its middle.
struct CellQuery {
  const float* middle = nullptr;
  const float* half_size = nullptr;
  const float* reach = nullptr;
  // A cell is wanted if the logarithm of the most that it can give is at least this.
  float least_log = 0;
};

// Lists the cells that are wanted with those logarithms, and returns how many they are. Both lists
// have room for a vector more than there are cells.
int64_t ChooseCells(const CellTable& cells, const CellQuery& query, int32_t* chosen, float* logs);

// The most cells in one call of AddCells.
inline constexpr int64_t kMaxCells = 64;

// Adds the cells' weights, and their products with each channel, to `sums`. Both `pixels` and
// `sums` have rows of kCellPixels.
void AddCells(const CellTable& cells, std::span<const int32_t> chosen, const float* pixels,
              float* sums);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_CELLS_H_
