// Finds the wide gaps among a channel's values, such as that between a scene and a far background.

#ifndef CORE_SCAN_CLUSTERS_H_
#define CORE_SCAN_CLUSTERS_H_

#include <optional>
#include <span>
#include <vector>

#include "core/base/monitor.h"
#include "core/scan/channels.h"

namespace hdfilter::internal {

// Fills in the `clusters` of those channels whose `draws`, a few sorted samples for each, leave
// room for a wide gap. That takes another pass over the tensor, which most tensors are spared.
void FindClusters(const TensorView& tensor, std::span<const std::vector<double>> draws,
                  std::span<Channel> channels, Monitor& monitor);

// The narrowest group of differing values that lies far from all the others, or else the whole
// channel. Its extent is the scale of what a filter has to get right.
Cluster FinestDetail(const Channel& channel);

// A value that many samples hold and that lies far from those that vary, as a fill value does.
std::optional<Cluster> FarConstant(const Channel& channel);

}  // namespace hdfilter::internal

#endif  // CORE_SCAN_CLUSTERS_H_
