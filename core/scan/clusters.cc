#include "core/scan/clusters.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>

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

// Up to three clusters: a scene may have a background on either side. A sample above one of these
// belongs to the next.
using Split = std::array<double, 2>;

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

  Split split = {kInfinity, kInfinity};
  for (size_t i = 0; i < cuts.size(); ++i) {
    split[i] = std::midpoint(values[cuts[i] - 1], values[cuts[i]]);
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

// The samples of a type that lie in one part of a split.
Interval PartOf(const Split& split, size_t part, DataType type) {
  return VisitType(type, [&](auto zero) {
    using T = decltype(zero);
    const auto last = [](double limit) -> double {
      return Saturate<T>(std::is_integral_v<T> ? std::floor(limit) : limit);
    };
    Interval interval = {-kInfinity, part < split.size() ? last(split[part]) : kInfinity};
    if (part == 0) return interval;
    const double before = last(split[part - 1]);
    if (before >= std::numeric_limits<T>::max()) return Interval{1, 0};
    interval.least = std::is_integral_v<T>
                         ? before + 1
                         : std::nextafter(static_cast<T>(before), std::numeric_limits<T>::max());
    return interval;
  });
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
  std::vector<std::pair<Channel*, Split>> splits;
  for (size_t i = 0; i < channels.size(); ++i) {
    if (const auto split = ProposeSplit(channels[i], draws[i]))
      splits.emplace_back(&channels[i], *split);
  }
  for (size_t part = 0; part <= Split().size() && !splits.empty(); ++part) {
    std::vector<Interval> within(tensor.info.channels);
    const auto reaches = [&](const auto& each) {
      return part == 0 || each.first->max > each.second[part - 1];
    };
    if (std::ranges::none_of(splits, reaches)) break;
    for (const auto& [channel, split] : splits)
      within[channel->index] = PartOf(split, part, tensor.info.type);
    const std::vector<Extremes> found = ScanExtremes(tensor, monitor, within);
    for (const auto& [channel, split] : splits) {
      const auto [min, max, others] = found[channel->index];
      if (others < tensor.info.pixels())
        channel->clusters.push_back({min, max, tensor.info.pixels() - others});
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
