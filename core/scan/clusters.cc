#include "core/scan/clusters.h"

#include <algorithm>
#include <array>
#include <functional>
#include <limits>
#include <numeric>

#include "core/base/parallel.h"
#include "core/base/samples.h"

namespace hdfilter::internal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Gaps are measured in extents of the values beside them. -9999 beside heights of up to 3,000 m
// counts as a fill value. Only a much wider gap hides detail behind a tolerance or behind rounding.
constexpr double kWideGap = 3;
constexpr double kHidingGap = 100;
// Fewer samples than this lie close together by chance.
constexpr int64_t kFewestSamples = 8;
// Rarer far values are more likely hot pixels than a fill value.
constexpr double kLeastFillShare = 0.01;

// Up to three clusters: a scene may have a background on either side.
struct Split {
  int64_t channel = 0;
  // A sample above one of these belongs to the next cluster.
  std::array<double, 2> limits = {kInfinity, kInfinity};
  std::array<Cluster, 3> clusters{};
};

// Splits at the two widest gaps between the draws and the extremes, if one of the parts is narrow
// beside the widest.
std::optional<Split> ProposeSplit(const Channel& channel, std::vector<double> values) {
  const bool mostly_missing = std::ssize(values) < 2 * kFewestSamples;
  values.insert(values.begin(), channel.min);
  values.push_back(channel.max);
  const auto gap = [&](size_t above) { return values[above] - values[above - 1]; };
  std::vector<size_t> cuts(values.size() - 1);
  std::iota(cuts.begin(), cuts.end(), 1);
  const auto widest = cuts.begin() + std::min<int64_t>(2, std::ssize(cuts));
  std::ranges::partial_sort(cuts, widest, std::greater{}, gap);
  cuts.erase(widest, cuts.end());
  const double widest_gap = gap(cuts[0]);
  std::ranges::sort(cuts);

  Split split = {.channel = channel.index};
  for (size_t i = 0; i < cuts.size(); ++i) {
    split.limits[i] = std::midpoint(values[cuts[i] - 1], values[cuts[i]]);
  }
  cuts.push_back(values.size());
  size_t first = 0;
  for (const size_t end : cuts) {
    const bool narrow = kWideGap * (values[end - 1] - values[first]) < widest_gap;
    if (narrow && (mostly_missing || end - first >= kFewestSamples)) return split;
    first = end;
  }
  return std::nullopt;
}

template <class T>
void CountSamples(const TensorView& tensor, const Range& pixels, std::vector<Split>& splits) {
  const IsMissing<T> is_missing(StoredNodata(tensor.info));
  for (int64_t pixel = pixels.begin; pixel < pixels.end; ++pixel) {
    const T* samples = Samples<T>(tensor) + pixel * tensor.info.channels;
    for (Split& split : splits) {
      if (is_missing(samples[split.channel])) continue;
      const double value = samples[split.channel];
      Cluster& cluster = split.clusters[(value > split.limits[0]) + (value > split.limits[1])];
      if (value < cluster.min) cluster.min = value;
      if (value > cluster.max) cluster.max = value;
      ++cluster.count;
    }
  }
}

// The distance from clusters `first` to `last` to the nearest of the others.
double Gap(const std::vector<Cluster>& clusters, size_t first, size_t last) {
  return std::min(
      first > 0 ? clusters[first].min - clusters[first - 1].max : kInfinity,
      last + 1 < clusters.size() ? clusters[last + 1].min - clusters[last].max : kInfinity);
}

}  // namespace

void FindClusters(const TensorView& tensor, std::span<const std::vector<double>> draws,
                  std::span<Channel> channels, Monitor& monitor) {
  // Eight bits leave no room for a gap that matters.
  if (SizeOf(tensor.info.type) == 1) return;
  std::vector<Split> splits;
  std::vector<Channel*> owners;
  for (size_t i = 0; i < channels.size(); ++i) {
    if (const std::optional<Split> split = ProposeSplit(channels[i], draws[i])) {
      splits.push_back(*split);
      owners.push_back(&channels[i]);
    }
  }
  if (splits.empty()) return;

  const int64_t pixels = tensor.info.pixels();
  const int64_t piece = PixelsPerPiece(tensor.info);
  const int64_t pieces = DivideUp(pixels, piece);
  std::vector found(Workers(pieces), splits);
  ParallelFor(pieces, [&](int64_t index, int worker) {
    monitor.Poll();
    const Range range = {index * piece, std::min(pixels, (index + 1) * piece)};
    VisitType(tensor.info.type,
              [&](auto zero) { CountSamples<decltype(zero)>(tensor, range, found[worker]); });
  });
  for (size_t i = 0; i < splits.size(); ++i) {
    for (size_t part = 0; part < splits[i].clusters.size(); ++part) {
      Cluster all;
      for (const std::vector<Split>& worker : found) all.Merge(worker[i].clusters[part]);
      if (all.count > 0) owners[i]->clusters.push_back(all);
    }
  }
}

Cluster FinestDetail(const Channel& channel) {
  const std::vector<Cluster>& clusters = channel.clusters;
  Cluster finest = {.min = channel.min, .max = channel.max};
  for (size_t first = 0; first < clusters.size(); ++first) {
    Cluster group;
    for (size_t last = first; last < clusters.size(); ++last) {
      group.Merge(clusters[last]);
      const double extent = group.extent();
      if (extent > 0 && extent < finest.extent() && group.count >= kFewestSamples &&
          Gap(clusters, first, last) > kHidingGap * extent) {
        finest = group;
      }
    }
  }
  return finest;
}

std::optional<Cluster> FarConstant(const Channel& channel) {
  const std::vector<Cluster>& clusters = channel.clusters;
  Cluster varying;
  double samples = 0;
  for (const Cluster& cluster : clusters) {
    if (cluster.extent() > 0) varying.Merge(cluster);
    samples += static_cast<double>(cluster.count);
  }
  for (size_t i = 0; i < clusters.size() && varying.count > 0; ++i) {
    const Cluster& cluster = clusters[i];
    const bool many = cluster.count >= std::max<double>(kFewestSamples, kLeastFillShare * samples);
    if (cluster.extent() == 0 && many && Gap(clusters, i, i) > kWideGap * varying.extent()) {
      return cluster;
    }
  }
  return std::nullopt;
}

}  // namespace hdfilter::internal
