#include "client/formats/catalogues/minc.h"

#include <algorithm>
#include <cmath>

#include "client/formats/common/coding.h"
#include "client/formats/common/units.h"

namespace hdfilter::formats {
namespace {

constexpr char kSecondVersion[] = "minc-2.0/image/0/image";

// The attributes of a dimension.
Attributes Dimension(const Subject& image, const std::string& name) {
  const NamedArray* array = image.Neighbour(name, 0);
  return array != nullptr ? image.catalogue().AttributesOf(array->name) : Attributes();
}

double First(const Attribute& attribute, double fallback) {
  return attribute.numbers.empty() ? fallback : attribute.numbers.front();
}

// Integers run through their valid range as each slice's values do from its least to its largest.
absl::Status Scale(const Subject& image, const Coding& coding, Array& array) {
  const NamedArray *least = image.Neighbour("image-min", 0),
                   *largest = image.Neighbour("image-max", 0);
  if (coding.type.kind == 'f' || least == nullptr || largest == nullptr) return absl::OkStatus();
  const std::vector<double> from = Subject(image.catalogue(), *least).Values().numbers,
                            to = Subject(image.catalogue(), *largest).Values().numbers;
  const Dims& dims = array.layout().dims;
  if (from.empty() || from.size() != to.size() || least->dims.size() > dims.size() ||
      !std::equal(least->dims.begin(), least->dims.end(), dims.begin()))
    return Invalid("it is a MINC volume whose scaling does not follow its slowest dimensions: ",
                   "convert it with mnc2nii");
  const DataType stored = array.image.info.type;
  const double top = FullScale(stored), bottom = coding.type.kind == 'u' ? 0 : -top - 1;
  const double low = std::max(coding.low, bottom), high = std::min(coding.high, top);
  if (low >= high) return Damaged("its valid range is empty");
  const DataType type = SizeOf(stored) <= 2 ? DataType::kFloat32 : DataType::kFloat64;
  const int64_t count = Product(dims), run = count / std::ssize(from);
  ASSIGN_OR_RETURN(Buffer values, Allocate(count * SizeOf(type)));
  for (int64_t i = 0; i < count; ++i) {
    const double sample = SampleAt(array.image.samples.get(), stored, i);
    const double value = std::lerp(from[i / run], to[i / run], (sample - low) / (high - low));
    SetSample(values.get(), type, i, sample == array.image.info.nodata ? NAN : value);
  }
  array.image.samples = std::move(values);
  array.image.info.type = type;
  array.image.info.nodata.reset();
  return absl::OkStatus();
}

void Place(const Subject& image, Array& array) {
  Metadata& metadata = array.image.metadata;
  const std::string& axes = array.layout().declared_axes;
  std::array<double, 12>& affine = metadata.affine.emplace();
  std::vector<double> lengths;
  for (size_t column = 0; column < 3; ++column) {
    Attributes dimension = Dimension(image, std::string(1, "xyz"[column]) + "space");
    if (dimension["spacing"].text.starts_with("irregular"))
      array.image.warnings.emplace_back("its slices are unevenly spaced");
    const double step = First(dimension["step"], 1), start = First(dimension["start"], 0);
    const std::vector<double>& cosines = dimension["direction_cosines"].numbers;
    for (size_t row = 0; row < 3; ++row) {
      const double cosine = cosines.size() == 3 ? cosines[row] : static_cast<double>(row == column);
      affine[4 * row + column] = cosine * step;
      affine[4 * row + 3] += cosine * start;
    }
    if (axes.find("xyz"[column]) != std::string::npos)
      lengths.insert(lengths.begin(), std::abs(step));
  }
  SetVoxelSize(lengths, "mm", metadata);
  if (axes.find('t') != std::string::npos)
    metadata.frame_seconds = std::abs(First(Dimension(image, "time")["step"], 0));
}

}  // namespace

const NamedArray* FindMincImage(const Catalogue& catalogue) {
  for (const NamedArray& array : catalogue.arrays()) {
    if (!array.type || array.dims.size() < 2) continue;
    if (array.name == kSecondVersion) return &array;
    if (std::ranges::count(catalogue.DimensionNames(array), "xspace") > 0 &&
        (array.name == "image" || catalogue.AttributesOf(array.name).contains("signtype")))
      return &array;
  }
  return nullptr;
}

absl::StatusOr<Array> ReadMinc(const Subject& image, const ReadOptions& options) {
  const bool second = image.array().name == kSecondVersion;
  const std::vector<std::string> names =
      second ? NamesIn(image.Own("dimorder")) : image.dimensions();
  const Dims& dims = image.array().dims;
  std::string axes;
  for (size_t i = 0; i < std::min(names.size(), dims.size()); ++i) {
    const std::string& name = names[i];
    const bool known = name == "xspace" || name == "yspace" ||
                       (dims[i] > 1 && (name == "zspace" || name == "time"));
    axes += known && axes.find(name[0]) == std::string::npos ? name[0] : 'c';
  }
  if (axes.size() != dims.size() ||
      std::ranges::count(axes, 'x') + std::ranges::count(axes, 'y') != 2)
    return Invalid("it is a MINC file without both xspace and yspace: convert it with mnc2nii");

  ASSIGN_OR_RETURN(Array array, image.catalogue().Read(image.array(), options));
  Coding coding{.type = *image.array().type};
  // In the first version, bytes are unsigned and longer integers signed unless it says otherwise.
  if (const std::string sign = image.Own("signtype").text; !second && coding.type.kind != 'f')
    coding.type.kind =
        sign.starts_with("unsigned") || (sign.empty() && coding.type.size == 1) ? 'u' : 'i';
  if (const std::vector<double> range = image.Own("valid_range").numbers; coding.type.kind != 'f') {
    coding.low =
        range.size() == 2 ? std::ranges::min(range) : First(image.Own("valid_min"), coding.low);
    coding.high =
        range.size() == 2 ? std::ranges::max(range) : First(image.Own("valid_max"), coding.high);
  }
  RETURN_IF_ERROR(ToValues({}, coding, array));
  RETURN_IF_ERROR(Scale(image, coding, array));
  array.layout().declared_axes = axes;
  Place(image, array);
  array.image.metadata.format = "MINC";
  NoteDropped("rest of the MINC header", array.image.metadata);
  return array;
}

}  // namespace hdfilter::formats
