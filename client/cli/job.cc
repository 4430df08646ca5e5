#include "client/cli/job.h"

#include "client/cli/console.h"
#include "client/cli/filter_flags.h"
#include "client/formats/enlarge.h"
#include "client/formats/status.h"

namespace hdfilter::cli {

Inputs Files::inputs() const {
  Inputs inputs{.input = input.view()};
  for (size_t i = 0; i < kRoles.size(); ++i) {
    if (companions[i]) inputs.*kRoles[i].tensor = companions[i]->view();
  }
  return inputs;
}

std::vector<std::string> Files::warnings() const {
  std::vector<std::string> all = input.warnings;
  const auto add = [&](const std::optional<formats::Image>& image) {
    if (image) all.insert(all.end(), image->warnings.begin(), image->warnings.end());
  };
  for (const auto& companion : companions) add(companion);
  add(enlarged);
  return all;
}

void Job::AddFlags(Flags& flags) {
  AddFilterFlags(options, flags);
  const bool denoises = std::holds_alternative<Denoise>(options.operation);
  for (size_t i = 0; i < kRoles.size(); ++i) {
    const Role& role = kRoles[i];
    flags.Group(role.for_denoise ? "Noise map" : "Guides", role.for_denoise == denoises);
    flags.Add(std::string("--") + role.flag, &companions[i].path, role.help).ValueName("FILE");
    companions[i].flags.AddCompanionFlags(role.flag, flags);
  }
  flags.Group("Guides", !denoises);
  flags.Add("--extra-sigma", &options.extra_sigma, "The extra guide's sigma_range")
      .ValueName("R[,R...]");
  flags.Group("Guides", std::holds_alternative<Bilateral>(options.operation));
  flags.Add("--upsample", &options.upsample,
            "Give a smaller input the guide's shape. Distances count the guide's pixels");
  input.AddFlags(flags);
  flags.Group("Output");
  AddOutputTypeFlag(options, flags);
  flags.Add("--quality", &quality,
            absl::StrCat("From 1 to 100, for JPEG (default: ", formats::WriteOptions().jpeg_quality,
                         ") and WebP (default: lossless)"));
  flags.Add("--strip-metadata", &strip_metadata,
            "Drop EXIF, XMP, comments and the like. The colour profile, scale and geometry stay");
}

absl::Status Job::Check() const {
  for (const auto& [name, value] : {std::pair("--quality", quality),  //
                                    std::pair("--jpeg-quality", jpeg_quality)}) {
    if (value && (*value < 1 || *value > 100)) {
      return formats::Invalid(name, " is ", *value, ": it must be from 1 to 100");
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Files> Job::Read(const std::string& path) const {
  Files files;
  ASSIGN_OR_RETURN(files.input, input.Read(path));
  if (strip_metadata) Withhold(formats::Withheld::kDescriptions, files.input.metadata);
  if (!keep_location) Withhold(formats::Withheld::kLocation, files.input.metadata);
  for (size_t i = 0; i < kRoles.size(); ++i) {
    const auto& [file, flags] = companions[i];
    if (file.empty()) continue;
    const bool larger = options.upsample && kRoles[i].fine;
    ASSIGN_OR_RETURN(files.companions[i], flags.ReadCompanion(file, files.input, input, larger));
  }
  // The filter explains what is wrong with any other guide.
  const std::optional<formats::Image>& guide = files.companions.front();
  const std::vector<int64_t>& shape = files.input.info.shape;
  if (options.upsample && guide && guide->info.shape != shape &&
      guide->info.shape.size() == shape.size()) {
    PrintWarnings(files.enlarged.emplace(formats::DescribeEnlarged(files.input, *guide)).warnings);
  }
  return files;
}

TensorInfo Job::OutputInfo(const Files& files) const {
  TensorInfo output = files.before().info;
  output.type = options.output_type.value_or(output.type);
  return output;
}

absl::StatusOr<std::vector<std::string>> Job::CheckOutput(const Files& files,
                                                          const std::string& path) const {
  ASSIGN_OR_RETURN(const std::vector<std::string> losses,
                   formats::CheckWritable(path, OutputInfo(files), files.before().metadata));
  PrintWarnings(losses);
  std::vector<std::string> warnings = files.warnings();
  warnings.insert(warnings.end(), losses.begin(), losses.end());
  return warnings;
}

formats::WriteOptions Job::write_options() const {
  formats::WriteOptions write{.keep_packing = !options.output_type, .webp_quality = quality};
  write.jpeg_quality = jpeg_quality.value_or(quality.value_or(write.jpeg_quality));
  return write;
}

}  // namespace hdfilter::cli
