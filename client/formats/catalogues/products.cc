#include "client/formats/catalogues/products.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "client/formats/common/axes.h"

namespace hdfilter::formats {
namespace {

// "Vnir" or "Swir" for a cube of PRISMA's, and otherwise empty.
std::string PrismaDetector(const Subject& subject) {
  const NamedArray& array = subject.array();
  if (array.dims.size() != 3 || !absl::StrContains(array.name, "SWATHS/PRS_")) return "";
  return LastName(array.name).starts_with("VNIR")   ? "Vnir"
         : LastName(array.name).starts_with("SWIR") ? "Swir"
                                                    : "";
}

// ODIM describes an array in the nearest groups named "what".
Attributes OdimAttributes(const Subject& subject) {
  Attributes found;
  if (!subject.Find("Conventions").text.starts_with("ODIM_H5")) return found;
  for (Path group = Path(subject.array().name).parent_path(); !group.empty();
       group = group.parent_path())
    found.merge(subject.catalogue().AttributesOf(group / "what"));
  return found;
}

bool IsBigDataViewer(const NamedArray& array) {
  return array.name.starts_with('t') && absl::StrContains(array.name, "/s") &&
         array.name.ends_with("/cells") && array.dims.size() == 3;
}

}  // namespace

std::string AxesOfProduct(const Subject& subject) {
  const NamedArray& array = subject.array();
  if (array.dims.size() != 3) return "";
  if (!PrismaDetector(subject).empty()) return "ycx";
  if (IsBigDataViewer(array) || array.name.starts_with("DataSet/ResolutionLevel ")) return "zyx";
  // The frames of a detector in NeXus. One frame leaves no doubt.
  const bool frames = subject.Own("interpretation").text == "image" ||
                      (array.name.starts_with("entry") && array.dims[0] == 1);
  return frames ? "tyx" : "";
}

void AddCodingOfProduct(const Subject& subject, Coding& coding) {
  // Java has no unsigned integers.
  if (IsBigDataViewer(subject.array()) && coding.type == StoredType{'i', 2}) coding.type.kind = 'u';
  Attributes what = OdimAttributes(subject);
  for (const char* name : {"nodata", "undetect"}) {
    if (!what[name].numbers.empty()) coding.markers.push_back(what[name].numbers[0]);
  }
}

void ReadBands(const Subject& subject, Array& array) {
  Image& image = array.image;
  Layout& layout = array.layout();
  Band common{.scale = subject.Number("scale_factor").value_or(1),
              .offset = subject.Number("add_offset").value_or(0)};
  if (Attributes what = OdimAttributes(subject);
      !what["gain"].numbers.empty() && !what["offset"].numbers.empty())
    common = {.scale = what["gain"].numbers[0], .offset = what["offset"].numbers[0]};
  const std::string detector = PrismaDetector(subject);
  if (LastName(subject.array().name).ends_with("_Cube") && !detector.empty()) {
    const std::optional<double> low = subject.Number("L2Scale" + detector + "Min"),
                                high = subject.Number("L2Scale" + detector + "Max");
    if (low && high) common = {.scale = (*high - *low) / UINT16_MAX, .offset = *low};
    if (const std::optional<double> factor = subject.Number("ScaleFactor_" + detector);
        factor > 0) {
      common = {.scale = 1 / *factor, .offset = -subject.Number("Offset_" + detector).value_or(0)};
    }
  }
  std::vector<Band>& bands = image.metadata.bands = {common};
  if (layout.declared_axes.empty() && layout.dims.size() != 3) return;
  TensorInfo info;
  SetShape(
      {.dims = layout.dims, .axes = layout.declared_axes.empty() ? "yxc" : layout.declared_axes},
      info);
  const Attribute wavelengths =
      subject.List({"List_Cw_" + detector, "wavelengths", "wavelength"}, info.channels);
  const Attribute widths = subject.List({"List_Fwhm_" + detector, "fwhm"}, info.channels);
  const Attribute good =
      subject.List({"List_Cw_" + detector + "_Flags", "good_wavelengths", "bbl"}, info.channels);
  if (wavelengths.numbers.empty() && widths.numbers.empty() && good.numbers.empty()) return;
  if (layout.declared_axes.empty()) {
    layout.declared_axes = "yxc";
    layout.assumed = std::ranges::count(layout.dims, info.channels) > 1;
  }
  image.metadata.wavelength_units = detector.empty() ? wavelengths.text : "Nanometers";
  bands.resize(info.channels, common);
  for (int c = 0; c < info.channels; ++c) {
    if (!wavelengths.numbers.empty()) bands[c].wavelength = wavelengths.numbers[c];
    if (!widths.numbers.empty()) bands[c].fwhm = widths.numbers[c];
    bands[c].bad = (!good.numbers.empty() && good.numbers[c] == 0) ||
                   (!detector.empty() && bands[c].wavelength == 0);
    if (bands[c].bad) image.info.pass_through_channels.push_back(c);
  }
}

}  // namespace hdfilter::formats
