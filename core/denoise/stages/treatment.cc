#include "core/denoise/stages/treatment.h"

#include <algorithm>

namespace hdfilter::internal {

Outline DearestOutline(const Inputs& inputs, const Options& options) {
  const auto& denoise = std::get<Denoise>(options.operation);
  const int64_t channels = inputs.input.info.channels;
  const Sizes sizes = ChooseSizes(ToVec3(inputs.input.info.shape, 1), channels);
  return {.sizes = sizes,
          .channels = channels,
          .components = MostComponents(channels),
          .spacing = sizes.is_picture() ? kWidestSpacing : 1,
          .map = inputs.noise_map ? MapKind::kGiven : MapKind::kFound,
          .despike = denoise.despike,
          .striped = channels >= kManyChannels,
          .alters_samples = true,
          .has_gaps = channels > 1,
          .coarse = sizes.coarse_spacing > 1,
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
