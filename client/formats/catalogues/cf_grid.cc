#include "client/formats/catalogues/cf_grid.h"

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/text.h"
#include "client/formats/common/units.h"
#include "client/formats/maps/crs.h"

namespace hdfilter::formats {
namespace {

using Words = std::map<char, std::string>;

// The axis that has `word` in its list, or ?.
char AxisWith(const Words& lists, const std::string& word) {
  for (const auto& [axis, words] : lists) {
    if (!word.empty() && absl::StrContains(" " + words + " ", " " + word + " ")) return axis;
  }
  return '?';
}

char AxisNamed(const std::string& dimension) {
  static const Words kWords = {
      {'x',
       "x nx xc lon lons nlon longitude rlon crosstrack sample samples column columns col cols "
       "width easting east pixels"},
      {'y',
       "y ny yc lat lats nlat latitude rlat downtrack line lines row rows height northing north"},
      {'z', "z nz slice slices depth lev level levels plev altitude"},
      {'t', "t time times frame frames"},
      {'c', "c band bands channel channels wavelength wavelengths wl rgb"}};
  // Such as number_of_lines, pixels_per_line, west_east or valid_time.
  const std::string lower = absl::AsciiStrToLower(dimension);
  for (const absl::string_view word : absl::StrSplit(lower, '_')) {
    if (const char axis = AxisWith(kWords, std::string(word)); axis != '?') return axis;
  }
  return '?';
}

// The axis that a coordinate's attributes mark it as, by chapter 4 of CF.
char AxisMarked(const Subject& coordinate) {
  static const Words kMarks = {
      {'x',
       "x geox lon longitude grid_longitude projection_x_coordinate "
       "projection_x_angular_coordinate degrees_east degree_east degrees_e degree_e degreese "
       "degreee"},
      {'y',
       "y geoy lat latitude grid_latitude projection_y_coordinate projection_y_angular_coordinate "
       "degrees_north degree_north degrees_n degree_n degreesn degreen"},
      {'z',
       "z geoz up down height depth altitude pressure air_pressure pa hpa mbar millibar "
       "millibars dbar decibar"},
      {'t', "t time"}};
  for (const char* name : {"axis", "standard_name", "_CoordinateAxisType", "positive", "units"}) {
    const char axis = AxisWith(kMarks, absl::AsciiStrToLower(coordinate.Own(name).text));
    if (axis != '?') return axis;
  }
  return absl::StrContains(coordinate.Own("units").text, " since ") ? 't' : '?';
}

// The arrays that the attribute `coordinates` names.
std::vector<Subject> Auxiliaries(const Subject& subject) {
  std::vector<Subject> found;
  for (const std::string& name : NamesIn(subject.Own("coordinates"))) {
    if (const NamedArray* array = subject.Neighbour(LastName(name), 0))
      found.emplace_back(subject.catalogue(), *array);
  }
  return found;
}

// The array of the positions along dimension `i`.
std::optional<Subject> CoordinateOf(const Subject& subject, size_t i) {
  const std::string& name = subject.dimensions()[i];
  if (name.empty()) return std::nullopt;
  if (const NamedArray* own = subject.Neighbour(name, subject.array().dims[i]))
    return Subject(subject.catalogue(), *own);
  for (const Subject& other : Auxiliaries(subject)) {
    if (other.array().type && other.dimensions() == std::vector{name} && AxisMarked(other) != '?')
      return other;
  }
  return std::nullopt;
}

// The two dimensions of a latitude that is given for each pixel. Empty if there is none.
std::vector<std::string> SwathDimensions(const Subject& subject) {
  for (const Subject& other : Auxiliaries(subject)) {
    const bool latitude =
        AxisMarked(other) == 'y' || AxisNamed(LastName(other.array().name)) == 'y';
    if (latitude && other.dimensions().size() == 2) return other.dimensions();
  }
  return {};
}

// The attributes of the grid mapping. CF's longer form is "name: x y other: lat lon".
Attributes GridMapping(const Subject& subject, const std::string& x_dimension) {
  std::string chosen, current;
  for (const std::string& word : NamesIn(subject.Find("grid_mapping"))) {
    if (word.ends_with(':') || current.empty()) current = word.substr(0, word.find(':'));
    if (chosen.empty() || word == x_dimension) chosen = current;
  }
  // rioxarray's is a coordinate, which xarray may save without the attribute that names it.
  const NamedArray* mapping =
      subject.Neighbour(chosen.empty() ? "spatial_ref" : LastName(chosen), 0);
  return mapping != nullptr ? subject.catalogue().AttributesOf(mapping->name) : Attributes();
}

// The metres in a unit such as "km" or "100 km". A geostationary satellite's angles count as
// lengths at its height. It is 0 for any other unit.
double MetresInCoordinate(const std::string& unit, Attributes& mapping) {
  const std::vector<double> height = mapping["perspective_point_height"].AsNumbers();
  const std::string lower = absl::AsciiStrToLower(unit);
  if (!height.empty() && lower.starts_with("rad")) return height[0];
  if (!height.empty() && lower.starts_with("microrad")) return height[0] * 1e-6;
  const size_t space = unit.find(' ');
  const std::optional<double> factor = ParseNumber(unit.substr(0, space)),
                              metres = MetresIn(unit.substr(space + 1));
  return metres.value_or(0) * factor.value_or(1);
}

void ReadCrs(const Subject& subject, Attributes& mapping, double metres, Georeference& place) {
  for (const char* name : {"crs_wkt", "spatial_ref"}) {
    if (SetCrsFromCode(mapping[name].text, place)) return;
  }
  Items parameters;
  for (const auto& [key, value] : mapping) {
    std::vector<double> numbers = value.AsNumbers();
    // GDAL knows kilometres and metres, and these two are in the unit of the coordinates.
    if (key.starts_with("false_") && metres != 1000 && !mapping.contains("sweep_angle_axis")) {
      for (double& number : numbers) number *= metres;
    }
    const auto print = [](std::string* out, double number) { *out += FormatNumber(number); };
    if (!numbers.empty() && key != "GeoTransform" && !key.starts_with('_')) {
      parameters[key] = absl::StrJoin(numbers, ",", print);
    } else if (!value.text.empty() && (key.ends_with("_name") || key.ends_with("_axis"))) {
      parameters[key] = value.text;
    }
  }
  if (parameters.contains("grid_mapping_name") &&
      SetCrsFromGridMapping(parameters, metres == 1000 ? "km" : "m", place))
    return;
  for (const char* name : {"epsg_code", "srid", "proj4", "proj4text", "proj4_params",
                           "proj4_string", "crs", "esri_pe_string"}) {
    for (const Attribute& code : {mapping[name], subject.Find(name)}) {
      if (SetCrsFromCode(code.numbers.empty() ? code.text : FormatNumber(code.numbers[0]), place))
        return;
    }
  }
}

// Takes out the jump where longitudes pass 360 or 180 degrees, and keeps them near 0 as GDAL does.
void UnwrapLongitudes(std::vector<double>& longitudes) {
  const auto is_angle = [](double longitude) { return std::abs(longitude) <= 720; };
  if (longitudes.size() < 2 || !std::ranges::all_of(longitudes, is_angle)) return;
  for (size_t i = 1; i < longitudes.size(); ++i) {
    // Two columns that are just over half the world apart are no jump.
    const double step = longitudes[i] - longitudes[i - 1];
    if (std::abs(step) >= 300) longitudes[i] -= 360 * std::round(step / 360);
  }
  if (std::ranges::min(longitudes) < 180) return;
  for (double& longitude : longitudes) longitude -= 360;
}

// The start and the step of evenly spaced centres of cells.
std::optional<std::pair<double, double>> EdgeAndStep(const std::vector<double>& centres) {
  // Coordinates are often rounded, and those of a Gaussian grid are only nearly even.
  constexpr double kShareOfCell = 0.25;
  if (centres.size() < 2) return std::nullopt;
  const double step = (centres.back() - centres.front()) / static_cast<double>(centres.size() - 1);
  if (!std::isnormal(step)) return std::nullopt;
  for (size_t i = 0; i < centres.size(); ++i) {
    const double error = std::abs(centres.front() + static_cast<double>(i) * step - centres[i]);
    if (!(error < kShareOfCell * std::abs(step) + FLT_EPSILON * std::abs(centres[i])))
      return std::nullopt;
  }
  return std::pair(centres.front() - step / 2, step);
}

// GDAL's own attribute, for a grid that coordinates cannot describe.
std::optional<std::array<double, 6>> StatedTransform(const Subject& subject, Attributes& mapping,
                                                     int64_t rows) {
  const std::vector<double> n = mapping["GeoTransform"].AsNumbers();
  if (n.size() != 6 || !std::isnormal(n[1] * n[5] - n[2] * n[4])) return std::nullopt;
  if (subject.Find("GDAL").text.empty()) return std::array{n[0], n[1], n[2], n[3], n[4], n[5]};
  // GDAL itself stores the last row first.
  const auto height = static_cast<double>(rows);
  return std::array{n[0] + height * n[2], n[1], -n[2], n[3] + height * n[5], n[4], -n[5]};
}

}  // namespace

std::string CfAxes(const Subject& subject, bool& assumed) {
  const std::vector<std::string>& dimensions = subject.dimensions();
  std::string marked, axes;
  for (size_t i = 0; i < dimensions.size(); ++i) {
    const std::optional<Subject> coordinate = CoordinateOf(subject, i);
    marked += coordinate ? AxisMarked(*coordinate) : '?';
  }
  // A name counts unless another dimension is marked as that axis.
  for (size_t i = 0; i < dimensions.size(); ++i) {
    char named = AxisNamed(dimensions[i]);
    if (named == 'y' && absl::StrContains(marked, 'y') && dimensions[i] == "height") named = 'z';
    // Bands are often marked as a vertical axis, for want of another.
    if (named == 'c' && marked[i] == 'z') marked[i] = 'c';
    axes += marked[i] != '?' ? marked[i]
                             : (named != 'c' && absl::StrContains(marked, named) ? '?' : named);
  }
  if (axes.find_first_of("xy") != std::string::npos) return axes;
  const std::vector<std::string> swath = SwathDimensions(subject);
  const auto at = std::ranges::search(dimensions, swath).begin() - dimensions.begin();
  if (!swath.empty() && !swath[0].empty() && at < std::ssize(dimensions))
    return axes.replace(at, 2, "yx");
  // CF's order is time, height, y and x.
  if (axes.ends_with("??") && axes.find_first_of("tz") != std::string::npos) {
    assumed = true;
    axes.replace(axes.size() - 2, 2, "yx");
  }
  return axes;
}

void ReadGrid(const Subject& subject, Array& array) {
  Metadata& metadata = array.image.metadata;
  const std::string& axes = array.layout().declared_axes;
  if (axes.empty()) return;
  std::map<char, Attribute> positions;
  bool on_map = true, longitudes = false;
  for (const char axis : {'x', 'y', 'z'}) {
    const size_t i = axes.find(axis);
    const std::optional<Subject> coordinate =
        i == std::string::npos ? std::nullopt : CoordinateOf(subject, i);
    Attribute& values = positions[axis] = coordinate ? coordinate->Values() : Attribute();
    const std::string name = coordinate ? absl::AsciiStrToLower(subject.dimensions()[i]) : "";
    const bool named = name.starts_with("lon") || name.starts_with("lat");
    const bool degrees =
        absl::StartsWithIgnoreCase(values.text, "degree") || (named && values.text.empty());
    if (axis != 'z') on_map &= coordinate && (degrees || AxisMarked(*coordinate) == axis);
    if (axis == 'x') longitudes = degrees;
    if (axis == 'x' && degrees) UnwrapLongitudes(values.numbers);
    if (values.numbers.size() > 1)
      metadata.coordinate_ends[axis] = {values.numbers.front(), values.numbers.back()};
  }

  Attributes mapping = GridMapping(subject, subject.dimensions()[axes.find('x')]);
  const bool mapped = !mapping.empty();
  const double metres = longitudes ? 0 : MetresInCoordinate(positions['x'].text, mapping);
  Georeference place;
  ReadCrs(subject, mapping, metres > 0 ? metres : 1, place);
  const std::optional<double> crs_metres = MetresInUnitOf(place.crs_wkt);
  // A projection does not describe coordinates in degrees, whatever the file says.
  if (longitudes && crs_metres && positions['x'].text.starts_with("degree")) place = {};
  const auto x = EdgeAndStep(positions['x'].numbers), y = EdgeAndStep(positions['y'].numbers);
  if (x && y && (on_map || !place.crs_wkt.empty())) {
    const double gain = metres > 0 ? metres / crs_metres.value_or(metres) : 1;
    place.transform = {gain * x->first, gain * x->second, 0, gain * y->first, 0, gain * y->second};
  } else if (positions['x'].numbers.size() < 2 || positions['y'].numbers.size() < 2) {
    place.transform = StatedTransform(subject, mapping, array.layout().dims[axes.find('y')]);
  }
  if (place.transform) {
    if (mapped && place.crs_wkt.empty())
      NoteCarried("CRS (its grid mapping is not understood)", metadata);
    metadata.georeference = place;
  } else if (on_map || mapped || !SwathDimensions(subject).empty()) {
    NoteCarried("georeferencing (its coordinates are no even grid)", metadata);
  }
}

}  // namespace hdfilter::formats
