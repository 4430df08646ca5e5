// hdfilter info.

#include <algorithm>

#include "client/cli/command.h"
#include "client/cli/connection.h"
#include "client/cli/console.h"
#include "client/cli/facts.h"
#include "client/cli/input.h"
#include "client/cli/statistics.h"
#include "client/formats/status.h"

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

void AddTensorFacts(const formats::Image& image, std::vector<Fact>& facts) {
  const TensorInfo& info = image.info;
  const formats::Layout& layout = image.metadata.layout;
  facts.insert(facts.end(), {{"dims", layout.dims},
                             {"axes", layout.axes},
                             {"axes_assumed", layout.assumed},
                             {"shape", info.shape},
                             {"channels", info.channels},
                             {"dtype", std::string(Name(info.type))}});
  const Extent extent = MeasureExtent(image.view());
  if (extent.valid_samples > 0) {
    facts.insert(facts.end(), {{"min", extent.min}, {"max", extent.max}, {"peak", extent.peak}});
  }
  if (info.nodata) facts.push_back({"nodata", *info.nodata});
  facts.push_back({"missing_samples", extent.missing_samples});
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

class InfoCommand : public Command {
 public:
  void AddFlags(Flags& flags) override {
    flags.Add("FILE", &path_, "A file, or a folder of bands").ValueName("FILE");
    flags.Add("--json", &json_, "Print the facts as JSON");
    input_.AddFlags(flags);
    connection_.AddFlags(flags);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const formats::Image image, input_.Read(path_));
    std::vector<Fact> facts = {{"file", path_}, {"format", image.metadata.format}};
    AddUnlessEmpty("variable", image.metadata.variable, facts);
    AddTensorFacts(image, facts);
    if (const absl::StatusOr<Parameters> noise = EstimateNoise(image); noise.ok()) {
      AddNoiseFacts(*noise, facts);
    } else {
      PrintWarnings({absl::StrCat("the noise is not estimated: ", noise.status().message())});
    }
    AddMetadataFacts(image.metadata, facts);
    json_ ? PrintJson(facts) : PrintTable(facts);
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<Parameters> EstimateNoise(const formats::Image& image) {
    ASSIGN_OR_RETURN(const Client client, connection_.Open());
    Options options{.operation = Denoise{}};
    options.calibrate_only = true;
    ASSIGN_OR_RETURN(const Result result, client.Filter({.input = image.view()}, options));
    return result.report.parameters;
  }

  std::string path_;
  bool json_ = false;
  InputFlags input_;
  Connection connection_;
};

}  // namespace

std::unique_ptr<Command> MakeInfoCommand() { return std::make_unique<InfoCommand>(); }

}  // namespace hdfilter::cli
