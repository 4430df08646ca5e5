#include "core/advice/warnings.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "absl/strings/str_format.h"
#include "core/base/random.h"
#include "core/base/samples.h"

namespace hdfilter::internal {
namespace {

constexpr int kPairs = 256;

// The distances, in units of sigma_range, between some pixels and their next neighbours. Equal
// pairs are left out: any filter keeps those.
std::vector<double> NeighbourDistances(const Source& guide, const Spec& spec) {
  const TensorView& tensor = guide.tensor();
  const int64_t pixels = tensor.info.pixels();
  std::vector<double> distances;
  Random random(0, 0);
  VisitType(tensor.info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(tensor.info));
    for (int pair = 0; pair < kPairs && pixels > 1; ++pair) {
      const T* pixel = Samples<T>(tensor) + random.Below(pixels - 1) * tensor.info.channels;
      double squared = 0;
      for (const Channel& channel : guide.scan().active) {
        const T a = pixel[channel.index];
        const T b = pixel[channel.index + tensor.info.channels];
        if (is_missing(a) || is_missing(b)) continue;
        const double step = (1.0 * a - b) / OneOrEach(spec.sigma_range, channel.index);
        squared += step * step;
      }
      if (squared > 0) distances.push_back(std::sqrt(squared));
    }
  });
  return distances;
}

}  // namespace

void WarnOfScale(const Source& guide, const Spec& spec, std::vector<std::string>& warnings) {
  double min = std::numeric_limits<double>::infinity();
  double max = -min;
  double squared_extent = 0;
  for (const Channel& channel : guide.scan().active) {
    min = std::min(min, channel.min);
    max = std::max(max, channel.max);
    squared_extent +=
        std::pow((channel.max - channel.min) / OneOrEach(spec.sigma_range, channel.index), 2);
  }
  const auto warn = [&](const char* size, const char* effect) {
    warnings.push_back(absl::StrFormat(
        "sigma_range %g is so %s for values from %g to %g that the filter %s: give it in the "
        "data's own units",
        spec.sigma_range[0], size, min, max, effect));
  };
  const double patch = std::sqrt(static_cast<double>(spec.patch_pixels()));
  // No two pixels are even half a sigma apart.
  if (squared_extent > 0 && std::sqrt(squared_extent) * patch < 0.5) warn("large", "only blurs");

  // Nine in ten neighbours are more than 4 sigmas apart. In a map of labels few differ at all.
  const std::vector<double> distances = NeighbourDistances(guide, spec);
  const auto near = std::ranges::count_if(distances, [&](double d) { return d * patch < 4; });
  if (distances.size() >= kPairs / 4 && near * 10 < std::ssize(distances))
    warn("small", "does almost nothing");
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

}  // namespace hdfilter::internal
