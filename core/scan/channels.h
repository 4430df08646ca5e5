// One pass over a tensor, to learn what its channels hold.

#ifndef CORE_SCAN_CHANNELS_H_
#define CORE_SCAN_CHANNELS_H_

#include <algorithm>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "core/base/geometry.h"
#include "core/base/monitor.h"
#include "core/kernels/scan.h"
#include "hdfilter/tensor.h"

namespace hdfilter::internal {

// Valid samples of one channel that lie between two values.
struct Cluster {
  double min = std::numeric_limits<double>::infinity();
  double max = -std::numeric_limits<double>::infinity();
  int64_t count = 0;

  double extent() const { return max - min; }
  void Merge(const Cluster& other) {
    *this = {std::min(min, other.min), std::max(max, other.max), count + other.count};
  }
};

// A channel that takes part in filtering. The values are those of its valid samples, or 0.
struct Channel {
  int index = 0;
  double min = 0;
  double max = 0;
  // A typical sample. It is subtracted before going to float32, so that an offset costs no digits.
  double centre = 0;
  int64_t missing = 0;
  // All valid samples, split at the widest gaps and in ascending order. Empty if no gap is wide.
  std::vector<Cluster> clusters{};
};

struct ChannelScan {
  std::vector<Channel> active{};
  // Channels that are missing everywhere.
  std::vector<int> empty{};
  // Whether any pixel may be missing.
  bool has_holes = false;
  // Whether any sample of any channel is missing.
  bool has_missing_samples = false;
};

// `known_empty`, if given, lists the empty channels of the image of which `tensor` is a block.
ChannelScan ScanChannels(const TensorView& tensor, const std::vector<int>* known_empty,
                         Monitor& monitor);

// FindExtremes on the whole tensor.
std::vector<Extremes> ScanExtremes(const TensorView& tensor, Monitor& monitor,
                                   std::span<const Interval> within = {});

// A few of the valid samples that a channel has in `box`, in ascending order.
std::vector<double> DrawSamples(const TensorView& tensor, int channel, const Box& box);

// Scans go through a tensor in pieces of this many pixels.
int64_t PixelsPerPiece(const TensorInfo& info);

}  // namespace hdfilter::internal

#endif  // CORE_SCAN_CHANNELS_H_
