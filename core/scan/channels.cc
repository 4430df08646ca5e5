#include "core/scan/channels.h"

#include <algorithm>

#include "core/base/geometry.h"
#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/kernels/scan.h"
#include "core/scan/clusters.h"

namespace hdfilter::internal {

std::vector<Extremes> ScanExtremes(const TensorView& tensor, Monitor& monitor,
                                   std::span<const Interval> within) {
  const int64_t pixels = tensor.info.pixels();
  const int64_t piece = PixelsPerPiece(tensor.info);
  const int64_t pieces = DivideUp(pixels, piece);
  std::vector found(Workers(pieces), std::vector<Extremes>(tensor.info.channels));
  ParallelFor(pieces, [&](int64_t index, int worker) {
    monitor.Poll();
    FindExtremes(tensor, {index * piece, std::min(pixels, (index + 1) * piece)}, found[worker],
                 within);
  });
  for (size_t worker = 1; worker < found.size(); ++worker) {
    for (size_t c = 0; c < found[0].size(); ++c) found[0][c].Merge(found[worker][c]);
  }
  return std::move(found[0]);
}

std::vector<double> DrawSamples(const TensorView& tensor, int channel, const Box& box) {
  constexpr int64_t kDraws = 63;
  const Vec3 shape = ToVec3(tensor.info.shape, 1);
  const int64_t pixels = Volume(Size(box));
  Random random(0, 0);
  std::vector<double> values;
  VisitType(tensor.info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(tensor.info));
    for (int64_t draw = 0; draw < (pixels > 1 ? kDraws : 1); ++draw) {
      const Vec3 at = Absolute(box, Unravel(random.Below(pixels), Size(box)));
      const T sample = Samples<T>(tensor)[Ravel(at, shape) * tensor.info.channels + channel];
      if (!is_missing(sample)) values.push_back(sample);
    }
  });
  std::ranges::sort(values);
  return values;
}

int64_t PixelsPerPiece(const TensorInfo& info) {
  return std::min<int64_t>(DivideUp(1 << 20, info.channels), 1 << 16);
}

ChannelScan ScanChannels(const TensorView& tensor, const std::vector<int>* known_empty,
                         Monitor& monitor) {
  const TensorInfo& info = tensor.info;
  const std::vector<Extremes> extremes = ScanExtremes(tensor, monitor);
  const Vec3 shape = ToVec3(info.shape, 1);
  const Box whole = {Range{0, shape[kZ]}, Range{0, shape[kY]}, Range{0, shape[kX]}};
  std::vector<std::vector<double>> draws;
  ChannelScan scan;
  for (int index = 0; index < info.channels; ++index) {
    const Extremes& found = extremes[index];
    const auto listed = [index](const std::vector<int>& list) {
      return std::ranges::find(list, index) != list.end();
    };
    monitor.Poll();
    scan.has_missing_samples |= found.missing > 0;
    if (index == info.alpha_channel) {
      scan.has_holes |= found.min <= 0;
      continue;
    }
    if (listed(info.pass_through_channels)) continue;
    const bool none_valid = found.missing == info.pixels();
    if (known_empty != nullptr ? listed(*known_empty) : none_valid) {
      scan.empty.push_back(index);
      continue;
    }
    Channel channel = {.index = index, .missing = found.missing};
    if (!none_valid) {
      channel.min = found.min;
      channel.max = found.max;
    }
    const std::vector<double>& drawn = draws.emplace_back(DrawSamples(tensor, index, whole));
    channel.centre = drawn.empty() ? channel.min : drawn[drawn.size() / 2];
    scan.has_holes |= found.missing > 0;
    scan.active.push_back(channel);
  }
  FindClusters(tensor, draws, scan.active, monitor);
  return scan;
}

}  // namespace hdfilter::internal
