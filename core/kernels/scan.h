// Statistics of a tensor's own samples, of any type.

#ifndef CORE_KERNELS_SCAN_H_
#define CORE_KERNELS_SCAN_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "core/base/geometry.h"
#include "hdfilter/tensor.h"

namespace hdfilter::internal {

struct Extremes {
  double min = std::numeric_limits<double>::infinity();
  double max = -std::numeric_limits<double>::infinity();
  int64_t missing = 0;

  void Merge(const Extremes& other) {
    min = std::min(min, other.min);
    max = std::max(max, other.max);
    missing += other.missing;
  }
};

// The values from `least` to `most`, which are both samples of the type or infinite.
struct Interval {
  double least = 0;
  double most = 0;
};

// Merges those of `pixels`, which are at most 2^20, into one entry per channel.
// If each channel is given an interval, the samples that are not `within` it count as missing.
void FindExtremes(const TensorView& tensor, const Range& pixels, std::span<Extremes> channels,
                  std::span<const Interval> within = {});

// The valid samples below a threshold, and the number that equal it.
struct Tail {
  double threshold = 0;
  std::vector<double> beyond{};
  int64_t ties = 0;
};

// The low tail of the samples, and that of their negatives.
using Tails = std::array<Tail, 2>;

// Adds the samples of `pixels` to `tails`, for the channels whose entry in `active` is 1.
void CollectTails(const TensorView& tensor, const Range& pixels, std::span<const uint8_t> active,
                  Tails& tails);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_SCAN_H_
