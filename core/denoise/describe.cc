#include "core/denoise/describe.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "core/denoise/estimate/law.h"
#include "core/denoise/stages/recipe.h"

namespace hdfilter::internal {
namespace {

// Of noise with `grain` between adjacent pixels, along the axis where it is largest.
double Correlation(const Grain& grain, const Vec3& cell) {
  double largest = 0;
  for (const int axis : {kZ, kY, kX}) {
    if (cell[axis] == 1) continue;
    double sum = 0;
    for (int64_t i = 0; i < std::ssize(grain); ++i) {
      const double frequency = (static_cast<double>(Unravel(i, cell)[axis]) + 0.5) / cell[axis];
      sum += grain[i] * grain[i] * std::cos(std::numbers::pi * frequency) / grain.size();
    }
    largest = std::max(largest, sum);
  }
  return largest;
}

ChannelNoise DescribeChannel(const ChannelModel& channel, double correlation) {
  // A trace of correlation is left in a white channel that shares components with another.
  constexpr double kLeastCorrelation = 0.05;
  const bool correlated = channel.law == NoiseModel::kWhite && correlation > kLeastCorrelation;
  ChannelNoise noise = {
      .model = std::string(Name(correlated ? NoiseModel::kCorrelated : channel.law)),
      .correlation = correlation};
  const double span = channel.pivot - channel.zero;
  if (channel.law == NoiseModel::kPoisson && span > 0) {
    noise.gain = channel.noise * (channel.noise / span);
    noise.variance_at_zero = -noise.gain * (channel.zero + 3 * noise.gain / 8);
  }
  if (channel.law == NoiseModel::kSpeckle && span > 0) noise.looks = Looks(channel.noise / span);
  return noise;
}

// "3.1", or "3.1 to 4.2".
std::string Span(const std::vector<double>& values) {
  const auto print = [](double value) {
    return absl::StrFormat("%.*g", value < 999 ? 3 : 6, value);
  };
  const std::string low = print(std::ranges::min(values));
  const std::string high = print(std::ranges::max(values));
  return low == high ? low : absl::StrCat(low, " to ", high);
}

// The channels that have noise of `model`, or nothing if there are none.
std::string SummarizeModel(const Parameters& parameters, NoiseModel model) {
  std::vector<double> sigmas;
  std::vector<double> correlations;
  std::vector<double> details;
  for (size_t c = 0; c < parameters.noise.size(); ++c) {
    const ChannelNoise& noise = parameters.noise[c];
    if (noise.model != Name(model)) continue;
    sigmas.push_back(parameters.noise_sigma[c]);
    correlations.push_back(std::round(100 * noise.correlation) / 100);
    details.push_back(model == NoiseModel::kPoisson ? noise.gain : noise.looks);
  }
  if (sigmas.empty()) return "";
  std::string text = absl::StrCat(std::string(Name(model)), " noise of ", Span(sigmas));
  std::vector<std::string> notes;
  if (model == NoiseModel::kPoisson) notes.push_back("gain " + Span(details));
  if (model == NoiseModel::kSpeckle) notes.push_back(Span(details) + " looks");
  if (std::ranges::max(correlations) > 0) notes.push_back("correlation " + Span(correlations));
  if (!notes.empty()) absl::StrAppend(&text, " (", absl::StrJoin(notes, ", "), ")");
  if (sigmas.size() < parameters.noise.size()) {
    absl::StrAppend(&text, " in ", sigmas.size(), " of ", parameters.noise.size(), " channels");
  }
  return text;
}

std::string Summarize(const Parameters& parameters) {
  std::vector<std::string> parts;
  for (const NoiseModel model : {NoiseModel::kWhite, NoiseModel::kCorrelated, NoiseModel::kPoisson,
                                 NoiseModel::kSpeckle, NoiseModel::kRician}) {
    parts.push_back(SummarizeModel(parameters, model));
  }
  std::erase(parts, "");
  if (!parts.empty() && parameters.noise_varies) parts.emplace_back("it varies with the place");
  if (!parts.empty() && parameters.noise_spacing > 1) {
    parts.push_back(
        absl::StrCat("it is coarse, and was measured ", parameters.noise_spacing, " pixels apart"));
  }
  const auto add_columns = [&](int ChannelNoise::*field, const char* kind) {
    int64_t columns = 0;
    int64_t channels = 0;
    for (const ChannelNoise& noise : parameters.noise) {
      columns += noise.*field;
      channels += noise.*field > 0 ? 1 : 0;
    }
    if (columns == 0) return;
    parts.push_back(absl::StrCat(columns, " ", kind, columns == 1 ? " column in " : " columns in ",
                                 channels, channels == 1 ? " channel" : " channels"));
  };
  add_columns(&ChannelNoise::striped_columns, "striped");
  add_columns(&ChannelNoise::dead_columns, "dead");
  return parts.empty() ? "no noise" : absl::StrJoin(parts, "; ");
}

}  // namespace

Parameters Describe(const Treatment& treatment, const Vec3& halo, const Stripes& stripes) {
  const DenoiseModel& model = treatment.model;
  const Source& source = treatment.source;
  const Sizes& sizes = treatment.outline.sizes;
  Parameters parameters = {.noise_varies = treatment.outline.map != MapKind::kEven,
                           .noise_spacing = static_cast<int>(model.spacing)};
  for (size_t axis = 3 - source.tensor().info.shape.size(); axis < 3; ++axis) {
    const auto spacing = static_cast<double>(model.spacing);
    parameters.sigma_space.push_back(sizes.radius[axis] > 0 ? spacing * sizes.sigma_space : 0);
    parameters.radius.push_back(static_cast<int>(model.spacing * sizes.radius[axis]));
    parameters.halo.push_back(static_cast<int>(halo[axis]));
  }
  const int64_t channels = source.tensor().info.channels;
  parameters.noise_sigma.resize(channels);
  parameters.sigma_range.resize(channels);
  parameters.noise.resize(channels, {.model = "none"});
  for (const Subspace& subspace : model.subspaces) {
    parameters.subspace_dims += static_cast<int>(subspace.dims());
    const double sigma_range = MakeRecipes(sizes, model.tuning, subspace)[0].sigma_range;
    std::vector<double> correlations;
    correlations.reserve(subspace.dims());
    for (const Grain& grain : subspace.grains)
      correlations.push_back(Correlation(grain, sizes.patch));
    for (int64_t c = 0; c < subspace.planes.size(); ++c) {
      const int64_t plane = subspace.planes.begin + c;
      if (model.channels[plane].noise == 0) continue;
      // A channel has the mean of the components' correlations, by their shares of its noise.
      double variance = 1e-30;
      double covariance = 0;
      for (int64_t k = 0; k < subspace.dims(); ++k) {
        const double part = subspace.basis[k * subspace.planes.size() + c] * subspace.noise[k];
        variance += part * part;
        covariance += part * part * correlations[k];
      }
      const int index = source.scan().active[plane].index;
      parameters.noise_sigma[index] = model.channels[plane].noise;
      parameters.sigma_range[index] = sigma_range * source.units()[plane];
      parameters.noise[index] = DescribeChannel(model.channels[plane], covariance / variance);
    }
  }
  for (size_t plane = 0; plane < stripes.channels.size(); ++plane) {
    const auto& [offsets, dead] = stripes.channels[plane];
    ChannelNoise& noise = parameters.noise[source.scan().active[plane].index];
    noise.striped_columns = static_cast<int>(std::ssize(offsets) - std::ranges::count(offsets, 0));
    noise.dead_columns = static_cast<int>(dead.size());
  }
  parameters.noise_summary = Summarize(parameters);
  return parameters;
}

}  // namespace hdfilter::internal
