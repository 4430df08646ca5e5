// The sums of kernels/taps.h for whole windows and many planes. Loading those is most of the work,
// so two rows of pixels share each load. Both functions add to what is there.

#ifndef CORE_KERNELS_ROW_PAIRS_H_
#define CORE_KERNELS_ROW_PAIRS_H_

#include <array>
#include <cstdint>
#include <span>

#include "core/kernels/taps.h"

namespace hdfilter::internal {

// The most taps along x in one call.
inline constexpr int64_t kMaxRowTaps = 256;

// For `width` pixels from each of `centres`, which share the loads of their part. Sum i of
// centre r is row r * (C + 1) + i of `sums`, whose rows are padded to kLanes. The vectors run
// across pixels.
void AddRowPairSums(const Block& block, std::array<int64_t, 2> centres, int64_t width,
                    const WindowPart& part, Rows<float> sums);

// The same for one row of neighbours that is in the tile too, and gets the sums of the two rows in
// return: each weight serves both of its pixels. `log_taps` is the whole window along x, and the
// block has at most kFewChannels.
void AddMutualSums(const Block& block, std::array<int64_t, 2> starts, int64_t width,
                   const NeighbourRow& row, std::span<const float> log_taps, Rows<float> sums,
                   Rows<float> neighbour_sums, Planes& scratch);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_ROW_PAIRS_H_
