#include "core/scan/channels.h"

#include <algorithm>

#include "core/base/geometry.h"
#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/kernels/scan.h"

namespace hdfilter::internal {
namespace {

// The median of a few valid samples, or the channel's minimum if those are rare.
template <class T>
double Centre(const TensorView& tensor, const Channel& channel) {
  constexpr int kDraws = 63;
  const IsMissing<T> is_missing(StoredNodata(tensor.info));
  const int64_t pixels = tensor.info.pixels();
  Random random(0, 0);
  std::vector<double> values;
  for (int draw = 0; draw < kDraws; ++draw) {
    const T sample =
        Samples<T>(tensor)[random.Below(pixels) * tensor.info.channels + channel.index];
    if (!is_missing(sample)) values.push_back(sample);
  }
  if (values.empty()) return channel.min;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

std::vector<Extremes> ScanExtremes(const TensorView& tensor, Monitor& monitor) {
  const int64_t pixels = tensor.info.pixels();
  const int64_t piece = PixelsPerPiece(tensor.info);
  const int64_t pieces = DivideUp(pixels, piece);
  std::vector found(Workers(pieces), std::vector<Extremes>(tensor.info.channels));
  ParallelFor(pieces, [&](int64_t index, int worker) {
    monitor.Poll();
    FindExtremes(tensor, {index * piece, std::min(pixels, (index + 1) * piece)}, found[worker]);
  });
  for (size_t worker = 1; worker < found.size(); ++worker) {
    for (size_t c = 0; c < found[0].size(); ++c) found[0][c].Merge(found[worker][c]);
  }
  return std::move(found[0]);
}

}  // namespace

int64_t PixelsPerPiece(const TensorInfo& info) { return DivideUp(1 << 19, info.channels); }

ChannelScan ScanChannels(const TensorView& tensor, const std::vector<int>* known_empty,
                         Monitor& monitor) {
  const TensorInfo& info = tensor.info;
  const std::vector<Extremes> extremes = ScanExtremes(tensor, monitor);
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
      channel.centre =
          VisitType(info.type, [&](auto zero) { return Centre<decltype(zero)>(tensor, channel); });
    }
    scan.has_holes |= found.missing > 0;
    scan.active.push_back(channel);
  }
  return scan;
}

}  // namespace hdfilter::internal
