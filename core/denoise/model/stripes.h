// The faults of single detector elements in a push-broom cube, which records one row at a time: a
// column of one channel that is offset from its neighbours, or dead.

#ifndef CORE_DENOISE_MODEL_STRIPES_H_
#define CORE_DENOISE_MODEL_STRIPES_H_

#include <cstdint>
#include <vector>

#include "core/base/geometry.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Values are in the channels' own units.
struct Stripes {
  // A wider run of constant columns is a mask or a margin.
  static constexpr int64_t kWidestDead = 3;

  // A dead column is the mean of the live ones beside it, plus what that mean misses in another
  // channel.
  struct Dead {
    int64_t x = 0;
    // They are the same at the image's edge.
    int64_t left = 0;
    int64_t right = 0;
    // The other channel's plane, and the ratio of this one's contrast to its. That is 0 if there is
    // no such channel.
    int64_t donor = 0;
    double ratio = 0;
  };

  struct Channel {
    // One for each column, or none at all.
    std::vector<double> offsets{};
    // From left to right.
    std::vector<Dead> dead{};
  };

  std::vector<Channel> channels{};

  bool empty() const;

  // Corrects `columns` of a row, whose planes are in `units`.
  void Remove(const Range& columns, const std::vector<double>& units, const float* holes,
              Rows<float> row) const;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_STRIPES_H_
