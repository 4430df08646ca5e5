#include "core/denoise/stages/treatment.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// Nothing if there is none, or if it is damaged, which the run reports.
std::optional<DenoiseModel> CalibratedModel(const Options& options, const Sizes& sizes,
                                            int64_t channels) {
  if (!options.calibration || options.calibration->denoise_model.empty()) return std::nullopt;
  const std::vector<double>& packed = options.calibration->denoise_model;
  const bool fits = packed.front() >= 0 && packed.front() <= static_cast<double>(channels);
  if (!fits) return std::nullopt;
  absl::StatusOr<DenoiseModel> model =
      Unpack(packed, std::lround(packed.front()), Volume(sizes.patch));
  return model.ok() ? std::optional(*std::move(model)) : std::nullopt;
}

}  // namespace

Outline DearestOutline(const Inputs& inputs, const Options& options) {
  const auto& denoise = std::get<Denoise>(options.operation);
  const int64_t channels = inputs.input.info.channels;
  const Sizes sizes = ChooseSizes(ToVec3(inputs.input.info.shape, 1), channels);
  const std::optional<DenoiseModel> model = CalibratedModel(options, sizes, channels);
  const MapKind blind = !model || model->varies ? MapKind::kFound : MapKind::kEven;
  const int64_t spacing = model ? model->spacing : kWidestSpacing;
  const bool plain =
      model && model->is_white() && std::ranges::none_of(model->subspaces, &Subspace::from_camera);
  return {.sizes = sizes,
          .channels = channels,
          .components = MostComponents(channels),
          .spacing = sizes.is_picture() ? spacing : 1,
          .map = inputs.noise_map ? MapKind::kGiven : blind,
          .despike = denoise.despike,
          .striped = channels >= kManyChannels,
          .alters_samples = true,
          .has_gaps = channels > 1,
          .coarse = sizes.coarse_spacing > 1 && !plain,
          .has_residue = channels > kFewestComponents,
          .keep_flux = denoise.keep_flux,
          .output = denoise.output};
}

Treatment::Treatment(const Source& source, const Source* noise_map, const DenoiseModel& model,
                     const Stripes& stripes, const Options& options)
    : source(source),
      noise_map(noise_map),
      model(model),
      options(options),
      preparation{.stripes = stripes.empty() ? nullptr : &stripes,
                  .allows_gaps = MayHaveGaps(source.scan())} {
  const auto& denoise = std::get<Denoise>(options.operation);
  for (int64_t plane = 0; plane < source.planes(); ++plane) {
    const ChannelModel& channel = model.channels[plane];
    preparation.curves.emplace_back(channel, channel.mean, source.units()[plane]);
    if (denoise.despike) preparation.spike_noise.push_back(noise(plane));
  }
  const MapKind blind = model.varies ? MapKind::kFound : MapKind::kEven;
  outline = {.sizes = ChooseSizes(ToVec3(source.tensor().info.shape, 1), source.planes(),
                                  model.is_white()),
             .channels = source.planes(),
             .spacing = model.spacing,
             .map = noise_map != nullptr ? MapKind::kGiven : blind,
             .despike = denoise.despike,
             .striped = model.striped,
             .alters_samples = preparation.alters_samples(),
             .has_gaps = preparation.allows_gaps,
             .filters = denoise.output != DenoiseOutput::kNoise ||
                        std::ranges::any_of(preparation.curves, &Curve::bends),
             .keep_flux = denoise.keep_flux,
             .output = denoise.output};
  for (const Subspace& subspace : model.subspaces) {
    const Group& group = groups.emplace_back(
        Group{Projection(source, model, subspace),
              MakeRecipes(outline.sizes, model.tuning, subspace), outline.components});
    outline.components += subspace.dims();
    outline.has_residue |= group.projection.missed_dims() > 0;
    for (const Recipe& recipe : group.recipes) outline.coarse |= recipe.coarse.has_value();
  }
}

float Treatment::noise(int64_t plane) const {
  return static_cast<float>(std::min(model.channels[plane].noise / source.units()[plane], 1e20));
}

}  // namespace hdfilter::internal
