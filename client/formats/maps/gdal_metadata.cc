#include "client/formats/maps/gdal_metadata.h"

#include <algorithm>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/text.h"

namespace hdfilter::formats {
namespace {

Band ReadBand(GDALRasterBandH handle, Metadata& metadata) {
  Band band{.name = GDALGetDescription(handle),
            .scale = GDALGetRasterScale(handle, nullptr),
            .offset = GDALGetRasterOffset(handle, nullptr),
            .unit = GDALGetRasterUnitType(handle),
            .items = ReadItems(handle)};
  Items items = band.items;
  band.wavelength = ParseNumber(items["wavelength"]);
  band.fwhm = ParseNumber(items["fwhm"]);
  if (Items imagery = ReadItems(handle, "IMAGERY");
      !band.wavelength && imagery.contains("CENTRAL_WAVELENGTH_UM")) {
    band.wavelength = ParseNumber(imagery["CENTRAL_WAVELENGTH_UM"]);
    band.fwhm = ParseNumber(imagery["FWHM_UM"]);
    items["wavelength_units"] = "Micrometers";
  }
  band.bad = ParseNumber(items["bbl"]) == 0;
  if (band.wavelength) metadata.wavelength_units = items["wavelength_units"];
  return band;
}

void WriteBand(const Band& band, const Metadata& metadata, GDALRasterBandH handle) {
  if (!band.name.empty()) GDALSetDescription(handle, band.name.c_str());
  if (!band.unit.empty()) GDALSetRasterUnitType(handle, band.unit.c_str());
  if (band.scale != 1 || band.offset != 0) {
    GDALSetRasterScale(handle, band.scale);
    GDALSetRasterOffset(handle, band.offset);
  }
  Items items = band.items;
  if (band.wavelength) items.emplace("wavelength", FormatNumber(*band.wavelength));
  if (band.wavelength && !metadata.wavelength_units.empty()) {
    items.emplace("wavelength_units", metadata.wavelength_units);
  }
  if (band.fwhm) items.emplace("fwhm", FormatNumber(*band.fwhm));
  if (band.bad) items.emplace("bbl", "0");
  WriteItems(handle, items);
}

// EnMAP-Box and others keep the lists of an ENVI header in a domain of that name. Returns whether
// the bands now say all that the domain does.
bool ReadEnviLists(Items items, Metadata& metadata) {
  std::vector<Band>& bands = metadata.bands;
  const auto read = [&](const std::string& key, auto store) {
    const std::vector<double> list =
        items.contains(key) ? ParseNumbers(items[key]) : std::vector<double>();
    if (list.size() != bands.size()) return;
    for (size_t c = 0; c < bands.size(); ++c) store(bands[c], list[c]);
    items.erase(key);
  };
  read("wavelength",
       [](Band& band, double value) { band.wavelength = band.wavelength.value_or(value); });
  read("fwhm", [](Band& band, double value) { band.fwhm = band.fwhm.value_or(value); });
  read("bbl", [](Band& band, double value) { band.bad |= value == 0; });
  if (const auto units = items.extract("wavelength_units");
      units && metadata.wavelength_units.empty())
    metadata.wavelength_units = units.mapped();
  return items.empty();
}

std::set<std::string> NamedDomains(const std::string& xml) {
  // GDAL derives these, or they are read elsewhere.
  constexpr std::array kSkipped = {
      "",       "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS",
      "RPC",    "COLOR_PROFILE",   "OVERVIEWS",           "EXIF",
      "XML:XMP"};
  std::set<std::string> domains;
  const std::vector<std::string> pieces = absl::StrSplit(xml, "domain=");
  for (size_t i = 1; i < pieces.size(); ++i) {
    const std::string domain(Slice(pieces[i], 1, pieces[i].find_first_of("\"'", 1) - 1));
    if (std::ranges::count(kSkipped, absl::AsciiStrToUpper(domain)) == 0) domains.insert(domain);
  }
  return domains;
}

GDALMajorObjectH DatasetOrBand(const Dataset& dataset, int index) {
  return index == 0 ? dataset.get() : GDALGetRasterBand(dataset.get(), index);
}

}  // namespace

void ReadPlace(const Dataset& dataset, Image& image) {
  for (int c = GDALGetRasterCount(dataset.get()); c > 0; --c) {
    int present = 0;
    const double nodata = GDALGetRasterNoDataValue(GDALGetRasterBand(dataset.get(), c), &present);
    if (present == 0) continue;
    if (FormatNumber(image.info.nodata.value_or(nodata)) != FormatNumber(nodata)) {
      image.warnings = {"its bands have different nodata values, and the first one serves for all"};
    }
    image.info.nodata = nodata;
  }
  image.metadata.georeference = ReadGeoreference(dataset);
}

GdalExtras ReadGdalMetadata(const Dataset& dataset, const std::string& xml, bool with_bands,
                            Image& image) {
  Metadata& metadata = image.metadata;
  const int bands = with_bands ? GDALGetRasterCount(dataset.get()) : 0;
  GdalExtras extras;
  extras.domains.resize(1 + bands);
  for (const auto& [key, value] : ReadItems(dataset.get())) {
    if (key == "AREA_OR_POINT") {
      extras.domains[0][""] = {absl::StrCat(key, "=", value)};
    } else if (!key.starts_with("TIFFTAG_")) {
      metadata.items[key] = value;
    }
  }
  for (int c = 1; c <= bands; ++c) {
    GDALRasterBandH band = GDALGetRasterBand(dataset.get(), c);
    metadata.bands.push_back(ReadBand(band, metadata));
    extras.colours.push_back(GDALGetRasterColorInterpretation(band));
  }
  std::vector<std::string> named;
  for (const std::string& domain : NamedDomains(xml)) {
    for (int index = 0; index <= bands; ++index) {
      for (CSLConstList line = GDALGetMetadata(DatasetOrBand(dataset, index), domain.c_str());
           line != nullptr && *line != nullptr; ++line) {
        extras.domains[index][domain].emplace_back(*line);
      }
    }
    if (domain != "ENVI" || bands == 0 ||
        !ReadEnviLists(ReadItems(dataset.get(), "ENVI"), metadata))
      named.push_back(domain);
  }
  NoteCarried(ListParts("metadata domain", named), metadata);
  for (int c = 0; c < bands; ++c) {
    if (metadata.bands[c].bad) image.info.pass_through_channels.push_back(c);
  }
  for (const auto& [element, what] :
       {std::pair("<GDALRasterAttributeTable", "attribute table"),
        std::pair("<CategoryNames", "category names"), std::pair("<ColorTable", "colour table"),
        std::pair("<GeodataXform", "ArcGIS transform")}) {
    if (absl::StrContains(xml, element))
      NoteDropped(absl::StrCat(what, " in the .aux.xml"), metadata);
  }
  return extras;
}

void WriteGdalMetadata(const Output& output, const GdalExtras& extras, const Dataset& dataset) {
  const TensorInfo& info = output.tensor.info;
  const Metadata& metadata = output.metadata;
  const int bands = GDALGetRasterCount(dataset.get());
  for (int index = 0; index <= bands && index < std::ssize(extras.domains); ++index) {
    for (const auto& [domain, lines] : extras.domains[index]) {
      GDALSetMetadata(DatasetOrBand(dataset, index), NullTerminated(lines).data(), domain.c_str());
    }
  }
  for (const auto& [key, value] : metadata.items)
    GDALSetMetadataItem(dataset.get(), key.c_str(), value.c_str(), nullptr);
  if (metadata.georeference) WriteGeoreference(dataset, *metadata.georeference);
  for (int c = 0; c < bands; ++c) {
    GDALRasterBandH band = GDALGetRasterBand(dataset.get(), c + 1);
    if (info.nodata) GDALSetRasterNoDataValue(band, *info.nodata);
    if (!metadata.bands.empty()) WriteBand(metadata.bands[c], metadata, band);
    const GDALColorInterp colour =
        c < std::ssize(extras.colours) ? extras.colours[c] : GCI_Undefined;
    if (c == info.alpha_channel) {
      GDALSetRasterColorInterpretation(band, GCI_AlphaBand);
    } else if (colour > GCI_PaletteIndex && colour != GCI_AlphaBand) {
      GDALSetRasterColorInterpretation(band, colour);
    } else if (metadata.rgb && bands >= 3 && c <= 3) {
      GDALSetRasterColorInterpretation(
          band, std::array{GCI_RedBand, GCI_GreenBand, GCI_BlueBand, GCI_Undefined}[c]);
    }
  }
}

std::vector<std::string> Siblings(const Path& path, const std::vector<std::string>& names,
                                  std::vector<Path>& sidecars) {
  std::vector<std::string> siblings = {path.filename()};
  for (const std::string& name : names) {
    if (!IsFile(path.parent_path() / name)) continue;
    siblings.push_back(name);
    sidecars.push_back(path.parent_path() / name);
  }
  return siblings;
}

std::string AuxiliaryXml(const Path& path) {
  return std::string(OpenSource(path.string() + ".aux.xml").value_or(Source()).bytes);
}

}  // namespace hdfilter::formats
