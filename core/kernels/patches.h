// The sums of kernels/pairs.h for whole patches, from running sums.
//
// For one offset between two pixels, the distance between their patches is a box sum of the image's
// squared difference from its shifted self. Down each column that sum is kept up to date, row by
// row.

#ifndef CORE_KERNELS_PATCHES_H_
#define CORE_KERNELS_PATCHES_H_

#include <cstdint>
#include <span>

#include "core/kernels/pairs.h"

namespace hdfilter::internal {

// The most offsets in one sweep.
inline constexpr int kSweepShifts = 7;

// The pairs of some rows with those at one distance, at up to kSweepShifts distances along x.
struct Sweep {
  // A patch is a rectangle with these radii in each of these planes.
  std::span<const float* const> guide{};
  int64_t radius_y = 0;
  int64_t radius_x = 0;
  // Whether a squared difference can be so large that it leaves rounding errors in a running sum.
  bool has_outliers = false;
  // Where the first row starts, and the offset from a pixel to its neighbour at a shift of 0.
  int64_t own = 0;
  int64_t to_neighbour = 0;
  int64_t rows = 0;
  // As in RowPairs. Rows have `margin` pixels before and after the width, which is whole vectors
  // and covers the shifts and the patch.
  int64_t width = 0;
  int64_t margin = 0;
  Range shifts{};
};

// It does not read the features and norms of `planes`.
void AddSweep(const PairPlanes& planes, const Sweep& sweep, Planes& scratch);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_PATCHES_H_
