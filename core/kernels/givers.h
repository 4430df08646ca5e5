// The sums of the filter's definition, from a list of the pixels that give.
//
// A pixel that gives nothing itself can be so unlike all its neighbours that their weights
// underflow. So weights are taken relative to the largest that the pixel has met.

#ifndef CORE_KERNELS_GIVERS_H_
#define CORE_KERNELS_GIVERS_H_

#include <array>
#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

struct Giver {
  // In the planes of its block.
  int32_t offset = 0;
  // kLanes times its column and its row, which count from the corner of the givers.
  int32_t column = 0;
  int32_t row = 0;
  float log_gives = 0;
};

// The most givers in one call.
inline constexpr int64_t kMaxGivers = 256;

// The base-2 logarithm of a spatial weight is the sum of a giver's entries in two tables, which
// have rows of kLanes, and of `log_slice`.
struct SpatialLogs {
  const float* log_columns = nullptr;
  const float* log_rows = nullptr;
  // The Giver::column and Giver::row at which the tables start.
  int64_t first_column = 0;
  int64_t first_row = 0;
  float log_slice = 0;
};

// kLanes pixels that receive. The planes have rows of one number for each.
struct Receivers {
  SpatialLogs spatial{};
  const float* guide = nullptr;
  const float* values = nullptr;
  // It is added to the logarithm of the range kernel, before anything else is.
  const float* bias = nullptr;
  // The largest logarithm so far, or kNoGiver.
  float* top = nullptr;
  // The C + 1 sums that kernels/taps.h defines, over 2^top.
  float* sums = nullptr;
};

inline constexpr float kNoGiver = -1e38F;

// Adds `givers`, which are pixels of `block`, to the receivers' sums.
void AddGivers(const Block& block, std::span<const Giver> givers, const Receivers& receivers);

// A square of receivers is two runs of this many pixels.
inline constexpr int64_t kRun = kLanes / 2;

struct Square {
  SpatialLogs spatial{};
  // Where the runs start in the block, and in the changes.
  std::array<int64_t, 2> runs{};
  std::array<int64_t, 2> results{};
};

// Writes the changes of a square from all of its givers, in one pass with weights that are not
// relative. Returns false, and leaves anything there, if those are too small for a receiver, or if
// the block has another kernel than the Gaussian or more than three dimensions or channels.
bool FilterUsualSquare(const Block& block, std::span<const Giver> givers, const Square& square,
                       Rows<float> changes);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_GIVERS_H_
