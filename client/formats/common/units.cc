#include "client/formats/common/units.h"

#include <cmath>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/strip.h"

namespace hdfilter::formats {

std::optional<double> MetresIn(const std::string& unit) {
  // The sign for micro and the letter mu look alike, and ImageJ escapes the former.
  static const std::map<std::string, double> kUnits = {{"m", 1},
                                                       {"meter", 1},
                                                       {"metre", 1},
                                                       {"km", 1e3},
                                                       {"kilometer", 1e3},
                                                       {"kilometre", 1e3},
                                                       {"ft", 0.3048},
                                                       {"foot", 0.3048},
                                                       {"feet", 0.3048},
                                                       {"us_survey_foot", 1200.0 / 3937},
                                                       {"us_survey_feet", 1200.0 / 3937},
                                                       {"cm", 1e-2},
                                                       {"mm", 1e-3},
                                                       {"millimeter", 1e-3},
                                                       {"millimetre", 1e-3},
                                                       {"um", 1e-6},
                                                       {"\u00b5m", 1e-6},
                                                       {"\u03bcm", 1e-6},
                                                       {"\\u00b5m", 1e-6},
                                                       {"micron", 1e-6},
                                                       {"micrometer", 1e-6},
                                                       {"micrometre", 1e-6},
                                                       {"nm", 1e-9},
                                                       {"nanometer", 1e-9},
                                                       {"nanometre", 1e-9},
                                                       {"\u00c5", 1e-10},
                                                       {"\u212b", 1e-10},
                                                       {"\\u00c5", 1e-10},
                                                       {"angstrom", 1e-10},
                                                       {"pm", 1e-12},
                                                       {"in", kMetresPerInch},
                                                       {"inch", kMetresPerInch}};
  const auto found = kUnits.find(std::string(absl::StripSuffix(absl::AsciiStrToLower(unit), "s")));
  return found == kUnits.end() || unit == "ms" ? std::nullopt : std::optional(found->second);
}

void SetVoxelSize(std::vector<double> lengths, const std::string& unit, Metadata& metadata) {
  metadata.voxel_unit.clear();
  if (const std::optional<double> metres = MetresIn(unit)) {
    metadata.voxel_unit = *metres >= 1      ? "m"
                          : *metres >= 1e-3 ? "mm"
                          : *metres >= 1e-6 ? "um"
                                            : "nm";
    for (double& length : lengths) length *= *metres / *MetresIn(metadata.voxel_unit);
  }
  metadata.voxel_size = std::move(lengths);
}

void SetResolution(double x_per_inch, double y_per_inch, Metadata& metadata) {
  const double rounded = std::round(x_per_inch);
  if (x_per_inch == y_per_inch && (rounded == 1 || rounded == 72 || rounded == 96)) return;
  if (x_per_inch > 0 && y_per_inch > 0 && x_per_inch + y_per_inch < 1e7)
    metadata.dots_per_inch = {x_per_inch, y_per_inch};
}

}  // namespace hdfilter::formats
