// ENVI: raw samples, and a text header beside them.

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/text.h"
#include "client/formats/maps/envi_files.h"
#include "client/formats/maps/envi_header.h"
#include "client/formats/maps/gdal.h"
#include "client/formats/maps/gdal_metadata.h"

namespace hdfilter::formats {
namespace {

// They describe the bytes of one data file, so they do not pass to the next.
constexpr std::array kStorageKeys = {"samples",
                                     "lines",
                                     "bands",
                                     "data type",
                                     "interleave",
                                     "byte order",
                                     "header offset",
                                     "file compression",
                                     "major frame offsets",
                                     "minor frame offsets",
                                     "read procedures"};
constexpr std::array kGeoKeys = {"map info", "projection info", "coordinate system string",
                                 "geo points", "rpc info"};
// Metadata has fields for them.
constexpr std::array kFieldKeys = {
    "band names",       "wavelength",         "wavelength units",  "fwhm",     "bbl",
    "data gain values", "data offset values", "data ignore value", "file type"};

template <class Keys>
bool IsOneOf(const Keys& keys, const std::string& key) {
  return std::ranges::count(keys, key) > 0;
}

bool DescribesTiff(const EnviHeader& header) {
  return absl::StartsWithIgnoreCase(header.Text("file type"), "tiff");
}

absl::StatusOr<EnviHeader> LoadHeader(const Path& path) {
  ASSIGN_OR_RETURN(const Source source, OpenSource(path));
  return EnviHeader::Parse(source.bytes);
}

// Whether the file's content says that it is something other than this header's data.
bool IsForeign(const Source& data, const EnviHeader& header) {
  return std::ranges::any_of(AllFormats(), [&](const Format* format) {
    // These go by a header beside the file, not by its content.
    if (format == &EnviFormat() || format == &AnalyzeFormat() || format == &EsriFormat())
      return false;
    return format->recognize(data) && (format != &TiffFormat() || !DescribesTiff(header));
  });
}

// What GDAL needs of a header, spelled as it needs it.
struct Storage {
  EnviHeader header;
  // The size that the data file should have.
  double bytes = 0;
  bool compressed = false;
  StoredType type{};
};

absl::StatusOr<Storage> DescribeStorage(const EnviHeader& header) {
  Storage storage;
  std::map<std::string, int64_t> values = {
      {"header offset", 0}, {"byte order", 0}, {"file compression", 0}};
  for (const std::string key : {"samples", "lines", "bands", "data type", "header offset",
                                "byte order", "file compression"}) {
    ASSIGN_OR_RETURN(const std::optional<double> number, header.Number(key));
    if (!number && !values.contains(key)) return Invalid("its header lacks '", key, "'");
    const double value = number.value_or(0), most = key == "byte order" ? 1 : INT32_MAX;
    if (value < 0 || value > most || value != std::floor(value)) {
      return Invalid("its header has '", key, " = ", header.Text(key),
                     "': it must be a whole number from 0 to ", FormatNumber(most));
    }
    values[key] = static_cast<int64_t>(value);
    storage.header.Set(key, absl::StrCat(values[key]));
  }
  const std::map<int64_t, StoredType> types = {{1, {'u', 1}},  {2, {'i', 2}},  {3, {'i', 4}},
                                               {4, {'f', 4}},  {5, {'f', 8}},  {12, {'u', 2}},
                                               {13, {'u', 4}}, {14, {'i', 8}}, {15, {'u', 8}}};
  if (!types.contains(values["data type"])) {
    return Invalid("its data type, ", values["data type"], ", is not a type of real numbers");
  }
  storage.type = types.at(values["data type"]);
  // GDAL's driver lacks 64-bit integers, so their bytes pass through it as float64.
  if (storage.type.size == 8) storage.header.Set("data type", "5");
  const std::string interleave = absl::AsciiStrToLower(header.Text("interleave")).substr(0, 3);
  if (IsOneOf(std::array{"bsq", "bil", "bip"}, interleave)) {
    storage.header.Set("interleave", interleave);
  } else if (values["bands"] > 1) {
    return Invalid("its header's interleave is '", header.Text("interleave"),
                   "': it must be bsq, bil or bip");
  }
  for (const EnviHeader::Entry& entry : header.entries()) {
    if (IsOneOf(kGeoKeys, entry.key) || entry.key == "major frame offsets") {
      storage.header.Set(entry.key, "{" + header.Text(entry.key) + "}");
    }
  }
  storage.bytes = static_cast<double>(values["samples"] * values["lines"]) *
                      static_cast<double>(values["bands"] * storage.type.size) +
                  static_cast<double>(values["header offset"]);
  storage.compressed = values["file compression"] != 0;
  return storage;
}

absl::StatusOr<Source> OpenData(const Path& path, const EnviHeader& header,
                                const Storage& storage) {
  std::vector<Source> sources;
  for (const Path& file : FindEnviData(path)) {
    const absl::StatusOr<Source> source = OpenSource(file);
    if (source.ok() && !IsForeign(*source, header)) sources.push_back(*source);
  }
  const auto misfit = [&](const Source& s) {
    return static_cast<double>(s.bytes.size()) != storage.bytes;
  };
  if (!std::ranges::all_of(sources, misfit)) std::erase_if(sources, misfit);
  if (sources.size() == 1) return sources.front();
  if (sources.empty()) {
    return Invalid("no data file (", path.stem().string(), ", with any extension) lies beside it");
  }
  return Invalid("it could describe ", sources[0].path.filename().string(), " or ",
                 sources[1].path.filename().string(), ": give the data file instead");
}

absl::StatusOr<Array> ReadRaw(const Source& data, const Storage& storage,
                              const ReadOptions& options) {
  const GdalScope scope;
  const std::string text = storage.header.ToString();
  MemoryFolder folder;
  folder.Add("data.hdr", text);
  const std::string path = folder.Add("data", data.bytes);
  // GDAL would fill a short file with zeros.
  VSIStatBufL status{};
  if (VSIStatL((storage.compressed ? "/vsigzip/" + path : path).c_str(), &status) != 0) {
    return Damaged("its data cannot be decompressed");
  }
  const auto size = static_cast<double>(status.st_size);
  const std::string sizes =
      absl::StrCat("its header describes ", FormatNumber(storage.bytes), " bytes, but ",
                   data.path.filename().string(), " holds ", status.st_size);
  if (size < storage.bytes) return Damaged(sizes);
  ASSIGN_OR_RETURN(const Dataset dataset, OpenDataset(path, "ENVI", {"data", "data.hdr"}));
  ASSIGN_OR_RETURN(Array array, ReadRaster(dataset, options));
  RETURN_IF_ERROR(Decode(storage.type, array));
  if (size > 1.1 * storage.bytes ||
      size - storage.bytes >= Count({array.layout().dims[0], array.layout().dims[1]}) *
                                  static_cast<double>(storage.type.size))
    array.image.warnings.push_back(sizes + ": the rest is ignored");
  array.image.metadata.georeference = ReadGeoreference(dataset);
  return array;
}

absl::Status ReadBands(const EnviHeader& header, Array& array) {
  Image& image = array.image;
  const Dims& dims = array.layout().dims;
  std::vector<Band>& bands = image.metadata.bands;
  bands.resize(dims.size() == 3 ? dims[2] : 1);
  if (const auto names = header.List("band names"); names.size() == bands.size()) {
    for (size_t c = 0; c < bands.size(); ++c) bands[c].name = names[c];
  }
  const auto read = [&](const std::string& key, auto store) -> absl::Status {
    const std::vector<std::string> list = header.List(key);
    if (list.empty()) return absl::OkStatus();
    if (list.size() != bands.size() || !std::ranges::all_of(list, [](const std::string& s) {
          return ParseNumber(s).has_value();
        })) {
      return Invalid("its header's ", key, " is not a list of ", bands.size(),
                     " numbers, one for each band");
    }
    for (size_t c = 0; c < bands.size(); ++c) store(bands[c], *ParseNumber(list[c]));
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(read("bbl", [](Band& band, double value) { band.bad = value == 0; }));
  // These do not change the result.
  for (const absl::Status& status :
       {read("wavelength", [](Band&band, double value) { band.wavelength = value; }),
        read("fwhm", [](Band&band, double value) { band.fwhm = value; }),
        read("data gain values", [](Band&band, double value) { band.scale = value; }),
        read("data offset values", [](Band&band, double value) { band.offset = value; })}) {
    if (!status.ok()) image.warnings.emplace_back(status.message());
  }
  image.info.pass_through_channels.clear();
  for (int c = 0; c < std::ssize(bands); ++c) {
    if (bands[c].bad) image.info.pass_through_channels.push_back(c);
  }
  return absl::OkStatus();
}

bool Recognize(const Source& source) {
  if (EnviHeader::Recognize(source.bytes)) return true;
  const std::optional<Path> path = FindEnviHeader(source.path);
  if (!path) return false;
  const absl::StatusOr<EnviHeader> header = LoadHeader(*path);
  return !IsForeign(source, header.value_or(EnviHeader()));
}

absl::StatusOr<Array> ReadEnvi(const Source& source, const ReadOptions& options) {
  const bool is_header = EnviHeader::Recognize(source.bytes);
  ASSIGN_OR_RETURN(const EnviHeader header,
                   LoadHeader(is_header ? source.path : FindEnviHeader(source.path).value_or("")));
  ASSIGN_OR_RETURN(const Storage storage, DescribeStorage(header));
  ASSIGN_OR_RETURN(const Source data, is_header ? OpenData(source.path, header, storage) : source);
  ASSIGN_OR_RETURN(Array array, TiffFormat().recognize(data) ? TiffFormat().read(data, options)
                                                             : ReadRaw(data, storage, options));
  RETURN_IF_ERROR(ReadBands(header, array));
  array.sidecars.push_back(is_header ? data.path : FindEnviHeader(source.path).value_or(""));
  // GDAL leaves one beside every ENVI file that it writes, with a copy of the header.
  if (const std::string xml = AuxiliaryXml(data.path); !absl::StrContains(xml, "<GCPList") &&
                                                       !absl::StrContains(xml, "<GeoTransform") &&
                                                       absl::StrContains(xml, "domain=\"ENVI\"")) {
    array.sidecars.emplace_back(data.path.string() + ".aux.xml");
  }
  ASSIGN_OR_RETURN(const std::optional<double> nodata, header.Number("data ignore value"));
  if (nodata) array.image.info.nodata = nodata;

  Metadata& metadata = array.image.metadata;
  metadata.wavelength_units = header.Text("wavelength units");
  for (const auto& [key, spelling, value] : header.entries()) {
    if (IsOneOf(kStorageKeys, key) || IsOneOf(kGeoKeys, key) || IsOneOf(kFieldKeys, key) ||
        key.starts_with("statistics")) {
      continue;
    }
    metadata.items[absl::StrReplaceAll(GuessUtf8(key), {{" ", "_"}})] = header.Text(key);
  }
  metadata.native = header;
  if (DescribesTiff(header) && !metadata.native_name.empty())
    NoteDropped(std::exchange(metadata.native_name, ""), metadata);
  return array;
}

// Adds what another format's metadata says.
void Describe(const Metadata& metadata, EnviHeader& header) {
  for (const auto& [key, value] : metadata.items) {
    EnviHeader item;
    item.Set(key, absl::StrReplaceAll(value, {{"{", "("}, {"}", ")"}}));
    const auto& [plain_key, spelling, text] = item.entries().front();
    if (IsOneOf(kStorageKeys, plain_key) || IsOneOf(kGeoKeys, plain_key) ||
        IsOneOf(kFieldKeys, plain_key)) {
      continue;
    }
    header.Set(key, text.find_first_of(",\n") == std::string::npos ? text : "{" + text + "}");
  }
  const auto write = [&](const std::string& key, auto text_of) {
    std::vector<std::string> list(metadata.bands.size());
    std::ranges::transform(metadata.bands, list.begin(), text_of);
    if (std::ranges::count(list, text_of(Band())) != std::ssize(list)) header.SetList(key, list);
  };
  write("band names", [](const Band& band) { return band.name; });
  write("wavelength", [](const Band& band) { return FormatNumber(band.wavelength.value_or(0)); });
  write("fwhm", [](const Band& band) { return FormatNumber(band.fwhm.value_or(0)); });
  write("bbl", [](const Band& band) { return std::string(band.bad ? "0" : "1"); });
  write("data gain values", [](const Band& band) { return FormatNumber(band.scale); });
  write("data offset values", [](const Band& band) { return FormatNumber(band.offset); });
  if (!metadata.wavelength_units.empty()) header.Set("wavelength units", metadata.wavelength_units);
}

// GDAL writes them only in place of a map, and only with three numbers that ENVI adds.
void DescribePolynomials(Items polynomials, EnviHeader& header) {
  std::vector<std::string> list;
  for (const char* key : {"LINE_OFF", "SAMP_OFF", "LAT_OFF", "LONG_OFF", "HEIGHT_OFF", "LINE_SCALE",
                          "SAMP_SCALE", "LAT_SCALE", "LONG_SCALE", "HEIGHT_SCALE", "LINE_NUM_COEFF",
                          "LINE_DEN_COEFF", "SAMP_NUM_COEFF", "SAMP_DEN_COEFF"}) {
    // A unit may follow the number.
    for (const absl::string_view word : absl::StrSplit(polynomials[key], ' ')) {
      if (const std::optional<double> number = ParseNumber(std::string(word)))
        list.push_back(FormatNumber(*number));
    }
  }
  list.insert(list.end(), {"0", "0", "0"});
  header.SetList("rpc info", list);
}

// What GDAL reads back from the header that it writes for `georeference`.
Georeference RoundTrip(const Georeference& georeference) {
  const GdalScope scope;
  MemoryFolder folder;
  const std::string path = folder.PathOf("probe");
  if (const auto dataset = CreateDataset(path, "ENVI", {.shape = {2, 2}}, 1, {"SUFFIX=ADD"});
      dataset.ok())
    WriteGeoreference(*dataset, georeference);
  const absl::StatusOr<Dataset> read = OpenDataset(path, "ENVI", {"probe", "probe.hdr"});
  return (read.ok() ? ReadGeoreference(*read) : std::nullopt).value_or(Georeference());
}

// A header cannot hold every georeference, and a wrong one is worse than none.
int Adapt(const TensorInfo&, const Path&, Metadata& metadata) {
  const auto* source = std::any_cast<EnviHeader>(&metadata.native);
  const auto has = [&](const char* key) { return source != nullptr && !source->Text(key).empty(); };
  if (metadata.georeference && std::ranges::none_of(kGeoKeys, has)) {
    Georeference& place = *metadata.georeference;
    if (!place.control_points.empty()) {
      place.control_points.clear();
      if (!place.transform) place.crs_wkt.clear();
      NoteDropped("control points", metadata);
    }
    if (place.transform &&
        !SameTransform(
            place.transform,
            RoundTrip({.crs_wkt = place.crs_wkt, .transform = place.transform}).transform)) {
      place = {.rational_polynomials = place.rational_polynomials};
      NoteDropped("georeferencing (a header cannot hold its shear, rotation or mirroring)",
                  metadata);
    }
  }
  return EnviFormat().capacity.keeps;
}

// Writes the samples, and returns the header that GDAL made for them.
absl::StatusOr<EnviHeader> WriteRaw(const Path& path, const Output& output,
                                    const EnviHeader* source) {
  std::string interleave =
      source ? absl::AsciiStrToUpper(source->Text("interleave")).substr(0, 3) : "";
  if (interleave != "BIL" && interleave != "BIP") interleave = "BSQ";
  const TensorInfo& info = output.tensor.info;
  const GdalScope scope;
  ASSIGN_OR_RETURN(Dataset dataset, CreateDataset(path, "ENVI", info, info.channels,
                                                  {"SUFFIX=ADD", "INTERLEAVE=" + interleave}));
  if (output.metadata.georeference && (source == nullptr || source->Text("map info").empty())) {
    Georeference map = *output.metadata.georeference;
    map.rational_polynomials.clear();
    WriteGeoreference(dataset, map);
  }
  RETURN_IF_ERROR(WriteSamples(dataset, output.tensor));
  dataset.reset();
  if (scope.failed()) return CannotWrite(scope.message());
  ASSIGN_OR_RETURN(const EnviHeader made, LoadHeader(path.string() + ".hdr"));
  for (const char* sidecar : {".hdr", ".aux.xml"}) VSIUnlink((path.string() + sidecar).c_str());
  EnviHeader header;
  for (const auto& [key, spelling, value] : made.entries()) {
    if (key != "description" && key != "band names") header.Set(key, value);
  }
  return header;
}

absl::Status WriteEnvi(const Output& output) {
  const EnviFiles files = NameEnviOutput(output.target);
  const Path folder = output.path.parent_path();
  const auto* source = output.native<EnviHeader>();
  ASSIGN_OR_RETURN(EnviHeader header, WriteRaw(folder / files.data.filename(), output, source));
  if (source == nullptr) {
    Describe(output.metadata, header);
    if (const auto& place = output.metadata.georeference;
        place && !place->rational_polynomials.empty())
      DescribePolynomials(place->rational_polynomials, header);
  } else {
    for (const auto& [key, spelling, value] : source->entries()) {
      if (IsOneOf(kStorageKeys, key) || key.starts_with("statistics")) continue;
      if (key == "file type" && DescribesTiff(*source)) continue;
      header.Set(IsOneOf(kGeoKeys, key) || IsOneOf(kFieldKeys, key) ? key : spelling, value);
    }
  }
  if (const std::optional<double> nodata = output.tensor.info.nodata) {
    header.Set("data ignore value", FormatNumber(*nodata));
  }
  return WriteFile(folder / files.header.filename(), {header.ToString()});
}

}  // namespace

const Format& EnviFormat() {
  using enum DataType;
  static const Format format{
      "ENVI",
      {".hdr", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".envi"},
      {.types = {kUint8, kInt16, kUint16, kInt32, kUint32, kFloat32, kFloat64},
       .keeps = kKeepsNodata | kKeepsGeoreference | kKeepsBands | kKeepsBandNames | kKeepsScale |
                kKeepsItems},
      Recognize,
      ReadEnvi,
      WriteEnvi,
      Adapt};
  return format;
}

}  // namespace hdfilter::formats
