#include "client/cli/image_facts.h"

#include <algorithm>

#include "client/cli/statistics.h"

namespace hdfilter::cli {
namespace {

using formats::Band;

template <class Value>
void AddUnlessEmpty(const std::string& name, const Value& value, std::vector<Fact>& facts) {
  if (!value.empty()) facts.push_back({name, value});
}

// One field of every band, or nothing if all bands leave it at its default.
template <class Value, class Field>
std::vector<Value> Column(const std::vector<Band>& bands, Field Band::*field) {
  std::vector<Value> values;
  if (std::ranges::all_of(bands, [&](const Band& band) { return band.*field == Band().*field; })) {
    return values;
  }
  for (const Band& band : bands)
    values.push_back(std::optional<Value>(band.*field).value_or(Value()));
  return values;
}

}  // namespace

void AddLayoutFacts(const formats::Image& image, std::vector<Fact>& facts) {
  facts.push_back({"format", image.metadata.format});
  AddUnlessEmpty("variable", image.metadata.variable, facts);
  const TensorInfo& info = image.info;
  const formats::Layout& layout = image.metadata.layout;
  facts.insert(facts.end(), {{"dims", layout.dims},
                             {"axes", layout.axes},
                             {"axes_assumed", layout.assumed},
                             {"shape", info.shape},
                             {"channels", info.channels},
                             {"dtype", std::string(Name(info.type))}});
}

void AddExtentFacts(const formats::Image& image, std::vector<Fact>& facts) {
  const Extent extent = MeasureExtent(image.view());
  if (extent.valid_samples > 0) {
    facts.insert(facts.end(), {{"min", extent.min}, {"max", extent.max}, {"peak", extent.peak}});
  }
  facts.push_back({"missing_samples", extent.missing_samples});
}

void AddChannelFacts(const TensorInfo& info, std::vector<Fact>& facts) {
  if (info.nodata) facts.push_back({"nodata", *info.nodata});
  if (info.alpha_channel) facts.push_back({"alpha_channel", int64_t{*info.alpha_channel}});
  const std::vector<int>& passed = info.pass_through_channels;
  AddUnlessEmpty("pass_through_channels", formats::Dims(passed.begin(), passed.end()), facts);
}

void AddMetadataFacts(const formats::Metadata& metadata, std::vector<Fact>& facts) {
  AddUnlessEmpty("band_names", Column<std::string>(metadata.bands, &Band::name), facts);
  AddUnlessEmpty("wavelengths", Column<double>(metadata.bands, &Band::wavelength), facts);
  AddUnlessEmpty("wavelength_units", metadata.wavelength_units, facts);
  AddUnlessEmpty("fwhm", Column<double>(metadata.bands, &Band::fwhm), facts);
  AddUnlessEmpty("scale", Column<double>(metadata.bands, &Band::scale), facts);
  AddUnlessEmpty("offset", Column<double>(metadata.bands, &Band::offset), facts);
  AddUnlessEmpty("voxel_size", metadata.voxel_size, facts);
  AddUnlessEmpty("voxel_unit", metadata.voxel_unit, facts);
  if (!metadata.georeference) return;
  AddUnlessEmpty("crs", metadata.georeference->crs_name, facts);
  if (const auto& transform = metadata.georeference->transform) {
    facts.push_back({"transform", std::vector<double>(transform->begin(), transform->end())});
  }
}

void AddNoiseFacts(const Parameters& found, std::vector<Fact>& facts) {
  AddUnlessEmpty("noise_summary", found.noise_summary, facts);
  AddUnlessEmpty("noise_sigma", found.noise_sigma, facts);
  std::vector<std::string> models(found.noise.size());
  std::ranges::transform(found.noise, models.begin(), &ChannelNoise::model);
  AddUnlessEmpty("noise_model", models, facts);
}

Options NoiseEstimation() { return {.operation = Denoise{}, .calibrate_only = true}; }

}  // namespace hdfilter::cli
