// Sorts a box of pixels into cells: sets of pixels that are alike in the guide.

#ifndef CORE_KERNELS_CELLS_H_
#define CORE_KERNELS_CELLS_H_

#include <cstdint>
#include <vector>

#include "core/base/block.h"

namespace hdfilter::internal {

// A cell is a record of floats. It has the sums over its pixels of what they give, which is its
// mass, and then of that times each channel. Each sum is followed by its first moments along x, y
// and z, about the middle of the box. Then come the cell's mean guide, and the numbers below.
//
// The spread of a cell widens its Gaussian kernel, whose logarithm is `sharpness` times that of a
// point, plus `log_height`. If the values are the guide, the pixels that weigh most for a colour
// are the nearest to it. So that colour stands in for the mean value of `pull` of the mass, and the
// channels' sums, but not their moments, leave that much out.
struct CellFormat {
  static constexpr int64_t kMoments = 4;

  int64_t dims = 0;
  int64_t sums = 0;  // C + 1.

  int64_t guide() const { return kMoments * sums; }
  int64_t sharpness() const { return guide() + dims; }
  int64_t log_height() const { return sharpness() + 1; }
  int64_t pull() const { return sharpness() + 2; }
  // About the base-2 logarithm of the mass.
  int64_t log_mass() const { return sharpness() + 3; }
  int64_t floats() const { return log_mass() + 1; }
};

inline CellFormat FormatOf(const Block& block) { return {block.dims(), block.channels() + 1}; }

// Scratch memory for SortIntoCells.
struct SortingTable {
  // Holds each plane of the box without gaps, and its pixels' positions for a box of this size.
  Planes planes{};
  Vec3 size{};
  std::vector<int32_t> unsorted{};
  std::vector<int32_t> members{};
};

struct CellShape {
  // A cell takes the pixels that are left within this distance of its first one, in the units of
  // Block::guide.
  float radius = 0;
  // The share of its variance that lies along the way to a usual colour.
  float slenderness = 1;
};

// Writes the records to `out`, which has room for one for each pixel and for kLanes more floats,
// and returns their number.
int64_t SortIntoCells(const Block& block, const Box& box, const CellShape& shape,
                      SortingTable& table, float* out);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_CELLS_H_
