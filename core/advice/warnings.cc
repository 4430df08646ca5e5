#include "core/advice/warnings.h"

#include <algorithm>
#include <optional>

#include "absl/strings/str_format.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/scan/clusters.h"

namespace hdfilter::internal {

void WarnOfFarValues(const Source& source, const std::string& name,
                     std::vector<std::string>& warnings) {
  // A fill value marks whole pixels, or the depth beside three colours. One that is far in a few
  // bands of many is a part of the scene.
  constexpr size_t kChannelsPerFilled = 4;
  const std::vector<Channel>& channels = source.scan().active;
  std::optional<Cluster> fill;
  size_t filled = 0;
  for (const Channel& channel : channels) {
    const std::optional<Cluster> far = FarConstant(channel);
    if (far && !fill) fill = far;
    filled += far ? 1 : 0;
  }
  if (!fill || kChannelsPerFilled * filled < channels.size()) return;
  const double share = static_cast<double>(fill->count) / source.tensor().info.pixels();
  warnings.push_back(absl::StrFormat(
      "%.3g%% of the %s holds the one value %.9g, far from the rest: if that marks missing data, "
      "give it as nodata",
      100 * share, name, fill->min));
}

void WarnOfClampedValues(const Source& input, std::vector<std::string>& warnings) {
  for (int64_t plane = 0; plane < input.planes(); ++plane) {
    const Channel& channel = input.scan().active[plane];
    const double held = kLargestValue * input.units()[plane];
    if (channel.max - channel.min <= held) continue;
    warnings.push_back(
        absl::StrFormat("the input spans %g to %g, and where the guide lets such values mix, their "
                        "difference counts "
                        "as %g: give the far ones as nodata",
                        channel.min, channel.max, held));
    return;
  }
}

void WarnOfLostHoles(const Source& input, const TensorInfo& output,
                     std::vector<std::string>& warnings) {
  if (!input.scan().has_missing_samples || IsFloat(output.type)) return;
  const std::optional<double> before = StoredNodata(input.tensor().info);
  const std::optional<double> after = StoredNodata(output);
  if (before && before == after) return;
  warnings.push_back(absl::StrFormat(
      "%s cannot hold the input's missing samples, so they become %s: choose a float output type "
      "to keep them",
      std::string(Name(output.type)),
      after ? absl::StrFormat("nodata %g", *after) : "0, or saturate if infinite"));
}

void WarnOfGaps(const Source& input, std::vector<std::string>& warnings) {
  constexpr int64_t kMostLooks = 4096;
  const std::vector<Channel>& channels = input.scan().active;
  if (!input.scan().has_holes || channels.size() < 2) return;
  const auto [fewest, most] = std::ranges::minmax_element(channels, {}, &Channel::missing);
  // Channels that lack equally many samples may still lack different ones.
  bool differ = fewest->missing < most->missing;
  const TensorInfo& info = input.tensor().info;
  const int64_t looks = most->missing > 0 ? std::min(kMostLooks, info.pixels()) : 0;
  VisitType(info.type, [&](auto zero) {
    const IsMissing<decltype(zero)> is_missing(StoredNodata(info));
    Random random(0, 0);
    for (int64_t i = 0; i < looks && !differ; ++i) {
      const int64_t at = looks == info.pixels() ? i : random.Below(info.pixels());
      const auto* pixel = Samples<decltype(zero)>(input.tensor()) + at * info.channels;
      differ = std::ranges::any_of(channels, [&](const Channel& channel) {
        return is_missing(pixel[channel.index]) != is_missing(pixel[most->index]);
      });
    }
  });
  if (!differ) return;
  warnings.push_back(absl::StrFormat(
      "some pixels lack only some of their channels, most often channel %d (counted from 0), and "
      "their valid samples come back unfiltered: pass such channels through, filter them apart, or "
      "use denoise",
      most->index));
}

void WarnOfTransparentFill(const TensorInfo& input, int64_t filled_pixels,
                           std::vector<std::string>& warnings) {
  if (!input.alpha_channel || filled_pixels == 0) return;
  warnings.emplace_back(
      "the alpha channel is copied, so transparent pixels stay transparent where they were filled: "
      "drop that channel to see them");
}

}  // namespace hdfilter::internal
