#include "client/formats/catalogues/catalogue.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/losses.h"
#include "client/formats/common/variables.h"
#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {
namespace {

std::string LastName(const std::string& path) { return path.substr(path.rfind('/') + 1); }

// An array, and what else its file says.
class Subject {
 public:
  Subject(const Catalogue& catalogue, const NamedArray& array)
      : catalogue_(catalogue),
        array_(array),
        own_(catalogue.AttributesOf(array.name)),
        global_(catalogue.AttributesOf("")),
        dimensions_(catalogue.DimensionNames(array)) {}

  const NamedArray& array() const { return array_; }
  const Attributes& attributes() const { return own_; }
  const std::vector<std::string>& dimensions() const { return dimensions_; }

  // The array's attribute of this name, or else the file's.
  Attribute Find(const std::string& name) const {
    if (own_.contains(name)) return own_.at(name);
    return global_.contains(name) ? global_.at(name) : Attribute();
  }

  std::optional<double> Number(std::initializer_list<std::string> names) const {
    for (const std::string& name : names) {
      if (const Attribute found = Find(name); !found.numbers.empty()) return found.numbers.front();
    }
    return std::nullopt;
  }

  // The array of this name, in any case, that lies nearest in the tree of groups. Null if none has
  // `count` numbers.
  const NamedArray* Neighbour(const std::string& name, int64_t count) const {
    const NamedArray* best = nullptr;
    const auto shared = [&](const NamedArray* other) {
      return std::ranges::mismatch(other->name, array_.name).in1 - other->name.begin();
    };
    for (const NamedArray& other : catalogue_.arrays()) {
      if (absl::EqualsIgnoreCase(LastName(other.name), name) &&
          (count == 0 || (other.numeric && Count(other.dims) == static_cast<double>(count))) &&
          (best == nullptr || shared(&other) > shared(best)))
        best = &other;
    }
    return best;
  }

  // The `count` numbers of the first attribute or array with one of these names, and their unit.
  Attribute List(const std::vector<std::string>& names, int64_t count) const {
    for (const std::string& name : names) {
      if (const Attribute found = Find(name); std::ssize(found.numbers) == count)
        return {Find(name + "_units").text, found.numbers};
      const NamedArray* other = Neighbour(name, count);
      if (other == nullptr) continue;
      Attributes attributes = catalogue_.AttributesOf(other->name);
      if (const absl::StatusOr<Array> list = catalogue_.Read(*other, {}); list.ok())
        return {attributes[attributes.contains("Units") ? "Units" : "units"].text,
                ToNumbers(*list)};
    }
    return {};
  }

  Attributes GridMapping() const {
    const NamedArray* mapping = Neighbour(Find("grid_mapping").text, 0);
    return mapping != nullptr ? catalogue_.AttributesOf(mapping->name) : Attributes();
  }

  // "Vnir" or "Swir" for a cube of PRISMA's, and otherwise empty.
  std::string PrismaDetector() const {
    if (array_.dims.size() != 3 || !absl::StrContains(array_.name, "SWATHS/PRS_")) return "";
    return LastName(array_.name).starts_with("VNIR")   ? "Vnir"
           : LastName(array_.name).starts_with("SWIR") ? "Swir"
                                                       : "";
  }

 private:
  const Catalogue& catalogue_;
  const NamedArray& array_;
  Attributes own_, global_;
  std::vector<std::string> dimensions_;
};

// The axis that a dimension of this name is, or ? if the name does not tell.
char AxisNamed(const std::string& dimension) {
  static const std::map<char, std::string> kWords = {
      {'x',
       "x nx xc lon lons longitude rlon crosstrack sample samples column columns col cols width "
       "easting east pixels"},
      {'y', "y ny yc lat lats latitude rlat downtrack line lines row rows height northing north"},
      {'z', "z nz slice slices depth lev level levels plev altitude zspace"},
      {'t', "t time times frame frames"},
      {'c', "c band bands channel channels wavelength wavelengths wl rgb"}};
  // Such as number_of_lines, pixels_per_line, west_east or valid_time.
  const std::vector<std::string> parts =
      absl::StrSplit(absl::AsciiStrToLower(dimension), '_', absl::SkipEmpty());
  for (const std::string& word : parts) {
    for (const auto& [axis, words] : kWords) {
      if (absl::StrContains(" " + words + " ", absl::StrCat(" ", word, " "))) return axis;
    }
  }
  return '?';
}

void NameAxes(const Subject& subject, Layout& layout) {
  std::string axes;
  for (const std::string& dimension : subject.dimensions()) axes += AxisNamed(dimension);
  if (const std::string stated = absl::AsciiStrToLower(subject.Find("axes").text);
      stated.size() == axes.size() && stated.find_first_not_of("tzyxc") == std::string::npos)
    axes = stated;
  if (!subject.PrismaDetector().empty()) axes = "ycx";
  // Beside a latitude, a height is an altitude.
  if (std::ranges::count(axes, 'y') == 2) axes[axes.find('y')] = 'z';
  if (std::ranges::count(axes, 'y') != 1 || std::ranges::count(axes, 'x') != 1) return;
  for (size_t i = 0; i < axes.size(); ++i) {
    const bool unknown = axes[i] == '?' || axes.find(axes[i]) != i;
    layout.assumed |= unknown && axes[i] != 'c' && layout.dims[i] > 1;
    // Channels never mix what an unknown axis keeps apart, and a single step is no volume.
    if (unknown || (layout.dims[i] == 1 && (axes[i] == 'z' || axes[i] == 't'))) axes[i] = 'c';
  }
  layout.declared_axes = axes;
}

void ReadBands(const Subject& subject, Array& array) {
  Image& image = array.image;
  Layout& layout = array.layout();
  Band common{.scale = subject.Number({"scale_factor"}).value_or(1),
              .offset = subject.Number({"add_offset"}).value_or(0)};
  const std::string detector = subject.PrismaDetector();
  if (LastName(subject.array().name).ends_with("_Cube") && !detector.empty()) {
    const std::optional<double> low = subject.Number({"L2Scale" + detector + "Min"}),
                                high = subject.Number({"L2Scale" + detector + "Max"});
    if (low && high) common = {.scale = (*high - *low) / UINT16_MAX, .offset = *low};
    if (const std::optional<double> factor = subject.Number({"ScaleFactor_" + detector});
        factor > 0) {
      common = {.scale = 1 / *factor,
                .offset = -subject.Number({"Offset_" + detector}).value_or(0)};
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

// Sets nodata, and warns of other samples that the attributes call missing.
void ReadMissing(const Subject& subject, bool wrapped, Array& array) {
  // What NetCDF leaves in floats that were never written.
  constexpr double kDefaultFill = 9.9692099683868690e36;
  Image& image = array.image;
  const DataType type = image.info.type;
  const auto stored = [&](double value) {
    if (type == DataType::kFloat32) return static_cast<double>(static_cast<float>(value));
    return wrapped && value < 0 ? value + FullScale(type) + 1 : value;
  };
  std::vector<double> markers;
  for (const char* name : {"_FillValue", "missing_value", "Data_Ignore_Value", "nodata"}) {
    for (const double value : subject.Find(name).numbers) markers.push_back(stored(value));
  }
  markers.resize(std::min<size_t>(markers.size(), 8));
  std::optional<double> nodata;
  if (!markers.empty()) nodata = markers.front();
  markers.push_back(kDefaultFill);
  std::vector<double> range = subject.Find("valid_range").numbers;
  if (range.size() != 2)
    range = {subject.Number({"valid_min"}).value_or(NAN),
             subject.Number({"valid_max"}).value_or(NAN)};
  const double low = stored(range[0]), high = stored(range[1]);
  std::optional<double> met;
  int64_t others = 0;
  VisitType(type, [&]<class T>(T) {
    for (const double sample :
         std::span(reinterpret_cast<const T*>(image.samples.get()), Product(array.layout().dims))) {
      const bool marked = std::ranges::find(markers, sample) != markers.end();
      if (marked && !met) met = sample;
      others += marked ? sample != *met : sample < low || sample > high;
    }
  });
  image.info.nodata = met ? met : nodata;
  if (others > 0)
    image.warnings.push_back(
        absl::StrCat(others,
                     " samples are outside its valid range or have a second value for missing "
                     "data, and are filtered like the rest"));
}

// The start and the step of evenly spaced centres of cells.
std::optional<std::pair<double, double>> EdgeAndStep(const std::vector<double>& centres) {
  if (centres.size() < 2) return std::nullopt;
  const double step = (centres.back() - centres.front()) / static_cast<double>(centres.size() - 1);
  for (size_t i = 0; i < centres.size(); ++i) {
    // Coordinates are often single floats.
    if (!(std::abs(centres.front() + static_cast<double>(i) * step - centres[i]) <
          0.02 * std::abs(step)))
      return std::nullopt;
  }
  return std::pair(centres.front() - step / 2, step);
}

void ReadGrid(const Subject& subject, Array& array) {
  const Layout& layout = array.layout();
  if (layout.declared_axes.empty()) return;
  const auto positions = [&](char axis) {
    const size_t i = layout.declared_axes.find(axis);
    return subject.dimensions()[i].empty()
               ? Attribute()
               : subject.List({subject.dimensions()[i]}, layout.dims[i]);
  };
  const Attribute columns = positions('x');
  const auto x = EdgeAndStep(columns.numbers), y = EdgeAndStep(positions('y').numbers);
  if (!x || !y) return;
  Georeference place{.transform = {{x->first, x->second, 0, y->first, 0, y->second}}};
  Attributes mapping = subject.GridMapping();
  const bool known =
      SetCrs(mapping["crs_wkt"].text, place) || SetCrs(mapping["spatial_ref"].text, place);
  if (known || columns.text.starts_with("degree")) array.image.metadata.georeference = place;
}

}  // namespace

absl::StatusOr<Array> ReadFromCatalogue(const Source& source, const Catalogue& catalogue,
                                        const ReadOptions& options) {
  std::vector<Variable> candidates;
  for (const NamedArray& array : catalogue.arrays()) {
    if (array.numeric && !array.coordinate && !array.dims.empty() && Count(array.dims) > 0)
      candidates.push_back({array.name, ToString(array.dims), Count(array.dims)});
  }
  ASSIGN_OR_RETURN(const std::string name, ChooseVariable(candidates, options));
  const Subject subject(catalogue, *std::ranges::find(catalogue.arrays(), name, &NamedArray::name));
  ASSIGN_OR_RETURN(Array array, catalogue.Read(subject.array(), options));
  DataType& type = array.image.info.type;
  CatalogueNative native{source, type, type};
  if (absl::EqualsIgnoreCase(subject.Find("_Unsigned").text, "true") && Stored(type).kind == 'i') {
    ASSIGN_OR_RETURN(native.read_type = type, Container({'u', SizeOf(type)}));
  }
  NameAxes(subject, array.layout());
  ReadBands(subject, array);
  ReadMissing(subject, native.read_type != native.stored_type, array);
  ReadGrid(subject, array);
  Metadata& metadata = array.image.metadata;
  metadata.variable = name;
  metadata.native = native;
  if (catalogue.arrays().size() > 1) NoteCarried("other variables", metadata);
  const auto says_more = [](const auto& attribute) {
    return !attribute.first.starts_with('_') && !attribute.first.starts_with("DIMENSION_") &&
           attribute.first != "axes";
  };
  if (std::ranges::any_of(subject.attributes(), says_more) ||
      std::ranges::any_of(catalogue.AttributesOf(""), says_more))
    NoteCarried("attributes", metadata);
  if (subject.attributes().contains("flag_meanings"))
    array.image.warnings.push_back(name +
                                   " holds flags, which have no meaning once they are filtered");
  return array;
}

bool HasTypeOfArray(const std::string& attribute) {
  return attribute == "_FillValue" || attribute == "missing_value" ||
         attribute.starts_with("valid_");
}

NewEntry DescribeNewEntry(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const Metadata& metadata = output.metadata;
  NewEntry entry{"data", LayoutFor(info, metadata)};
  entry.layout.pixel_axis.reset();
  // Programs for maps want the bands first.
  if (metadata.georeference && info.shape.size() == 2 && info.channels > 1)
    entry.layout = {.dims = {info.channels, info.shape[0], info.shape[1]}, .axes = "cyx"};
  int channel_axes = 0;
  for (const char axis : entry.layout.axes) {
    const std::string name = axis == 't' ? "time" : axis == 'c' ? "band" : std::string(1, axis);
    entry.dimension_names.push_back(
        axis == 'c' && ++channel_axes > 1 ? absl::StrCat(name, "_", channel_axes) : name);
  }
  if (info.nodata) entry.attributes["_FillValue"].numbers = {*info.nodata};
  if (const auto line = CommonScale(info, metadata); line && *line != std::pair(1.0, 0.0)) {
    entry.attributes["scale_factor"].numbers = {line->first};
    entry.attributes["add_offset"].numbers = {line->second};
  }
  const auto add_list = [&](const std::string& name, auto number_of) {
    std::vector<double> list(metadata.bands.size());
    std::ranges::transform(metadata.bands, list.begin(), number_of);
    if (std::ranges::count(list, number_of(Band())) != std::ssize(list))
      entry.band_lists[name] = list;
  };
  add_list("wavelengths", [](const Band& band) { return band.wavelength.value_or(0); });
  add_list("fwhm", [](const Band& band) { return band.fwhm.value_or(0); });
  add_list("good_wavelengths", [](const Band& band) { return band.bad ? 0.0 : 1.0; });
  return entry;
}

absl::StatusOr<Buffer> SamplesOfEntry(const TensorView& tensor, const Layout& layout) {
  Dims strides = Strides(layout.dims, Order::kRowMajor);
  if (layout.pixel_axis == 1) {
    for (int64_t& stride : strides) stride /= tensor.info.channels;
    strides.back() = tensor.info.pixels();
  }
  return Unarrange(tensor, layout, strides);
}

int KeptByNewEntry(const TensorInfo& info, const Metadata& metadata) {
  return kKeepsNodata | kKeepsBands | (CommonScale(info, metadata) ? kKeepsScale : 0);
}

}  // namespace hdfilter::formats
