// DICOM: the frames of a file, or of a series of files in a folder, as one volume.

#include "client/formats/scans/dicom.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "client/formats/common/coding.h"
#include "client/formats/common/units.h"
#include "client/formats/common/variables.h"

namespace hdfilter::formats {
namespace {

// Slices that are nearer than this, in millimetres, lie at the same place.
constexpr double kSamePlace = 0.005;

using Series = std::vector<DicomHeader>;

struct Plane {
  size_t file, index;
  DicomFrame frame;
  // Along the normal of the slices.
  double height = 0;
};

struct Stack {
  // Each place has `repeats` planes in a row: its times, echoes or directions.
  std::vector<Plane> planes;
  int64_t repeats = 1;
  // Whether the planes are sorted by their positions.
  bool placed = false;

  int64_t slices() const { return std::ssize(planes) / repeats; }
};

absl::StatusOr<Stack> SortPlanes(const Series& series) {
  Stack stack;
  std::vector<Plane>& planes = stack.planes;
  for (size_t file = 0; file < series.size(); ++file) {
    for (size_t i = 0; i < series[file].frames.size(); ++i) {
      Plane& plane = planes.emplace_back(Plane{file, i, series[file].frames[i]});
      // Correction for motion gives each volume of a series a slightly different place.
      if (series[file].mosaic) plane.frame.position = series[0].frames[i].position;
    }
  }
  std::ranges::stable_sort(
      planes, {}, [](const Plane& plane) -> const auto& { return plane.frame.order; });
  stack.placed = !series[0].orientation.empty() &&
                 std::ranges::all_of(
                     planes, [](const Plane& plane) { return plane.frame.position.has_value(); });
  if (!stack.placed) {
    std::ranges::stable_sort(
        planes, {}, [&](const Plane& plane) { return series[plane.file].instance_number; });
    return stack;
  }
  const Vector3 normal = SliceNormal(series[0].orientation);
  std::vector<double> places;
  places.reserve(planes.size());
  for (Plane& plane : planes)
    places.push_back(plane.height = std::inner_product(normal.begin(), normal.end(),
                                                       plane.frame.position->begin(), 0.0));
  std::ranges::sort(places);
  places.erase(std::unique(places.begin(), places.end(),
                           [](double a, double b) { return b - a < kSamePlace; }),
               places.end());
  for (Plane& plane : planes) plane.height = *(std::ranges::upper_bound(places, plane.height) - 1);
  std::ranges::stable_sort(planes, {}, &Plane::height);
  // Planes at one place only are a film.
  if (places.size() == 1) return stack;
  stack.repeats = std::ssize(planes) / std::ssize(places);
  for (size_t i = 0; i < planes.size(); ++i) {
    if (i / stack.repeats < places.size() && planes[i].height == places[i / stack.repeats])
      continue;
    return Invalid("its ", planes.size(), " slices lie at ", places.size(),
                   " places, and not equally many at each: remove the extra ones, or convert it "
                   "with dcm2niix");
  }
  return stack;
}

// Sets the time between the first `count` planes, by the first clock that runs forward over them.
void TimeStack(const DicomHeader& first, const Stack& stack, int64_t count, Metadata& metadata) {
  // Clocks jitter by less than this share of a step.
  constexpr double kUneven = 0.05;
  metadata.frame_seconds = first.frame_seconds;
  for (size_t clock = 0; clock < first.frames[0].times.size() && metadata.frame_seconds <= 0;
       ++clock) {
    const auto time = [&](int64_t i) {
      const std::vector<double>& times = stack.planes[i].frame.times;
      return clock < times.size() ? times[clock] : NAN;
    };
    const double mean = (time(count - 1) - time(0)) / static_cast<double>(count - 1);
    bool forward = true, even = true;
    for (int64_t i = 1; i < count; ++i) {
      forward &= time(i) > time(i - 1);
      even &= std::abs(time(i) - time(i - 1) - mean) <= kUneven * mean;
    }
    if (!forward) continue;
    if (!even) return NoteCarried("uneven times of the frames", metadata);
    const bool repeats = std::abs(first.repetition_seconds - mean) <= kUneven * mean;
    metadata.frame_seconds = repeats ? first.repetition_seconds : mean;
  }
}

void PlaceStack(const DicomHeader& first, const Stack& stack, Array& array) {
  // The rounding of positions stays well under this share of the distance between slices.
  constexpr double kUneven = 0.05;
  const Plane &bottom = stack.planes.front(), &top = stack.planes.back();
  const bool spread = top.height > bottom.height;
  const double step = spread
                          ? (top.height - bottom.height) / static_cast<double>(stack.slices() - 1)
                          : (first.slice_spacing > 0 ? first.slice_spacing : 1);
  for (size_t i = stack.repeats; spread && i < stack.planes.size(); i += stack.repeats) {
    const double gap = stack.planes[i].height - stack.planes[i - 1].height;
    if (std::abs(gap - step) <= kUneven * step) continue;
    array.image.warnings.push_back(absl::StrCat("its slices are unevenly spaced (one gap is ", gap,
                                                " mm, and the mean ", step,
                                                " mm): some may be missing"));
    break;
  }
  Metadata& metadata = array.image.metadata;
  if (first.spacing.empty() || std::ranges::min(first.spacing) <= 0) return;
  std::vector<double> lengths = first.spacing;
  if (array.layout().declared_axes.starts_with('z')) lengths.insert(lengths.begin(), step);
  SetVoxelSize(lengths, "mm", metadata);
  if (!stack.placed) return;
  const Vector3 normal = SliceNormal(first.orientation), &origin = *bottom.frame.position;
  std::array<double, 12>& affine = metadata.affine.emplace();
  for (size_t row = 0; row < 3; ++row) {
    // A tilted gantry moves the slices sideways as well.
    const double across = spread ? ((*top.frame.position)[row] - origin[row]) /
                                       static_cast<double>(stack.slices() - 1)
                                 : normal[row] * step;
    const std::array values = {first.orientation[row] * first.spacing[1],
                               first.orientation[3 + row] * first.spacing[0], across, origin[row]};
    // DICOM counts towards the left and the back.
    for (size_t column = 0; column < 4; ++column)
      affine[4 * row + column] = row < 2 ? 0 - values[column] : values[column];
  }
}

// Applies each plane's slope and intercept. Whole numbers that fit, such as Hounsfield units,
// become int16, and others floats.
absl::Status Rescale(const Stack& stack, Array& array) {
  const auto all = [&](auto holds) {
    return std::ranges::all_of(stack.planes,
                               [&](const Plane& plane) { return holds(plane.frame); });
  };
  Image& image = array.image;
  if (image.metadata.rgb ||
      all([](const DicomFrame& f) { return f.slope == 1 && f.intercept == 0; }))
    return absl::OkStatus();
  const DataType stored = image.info.type;
  const int64_t count = Product(array.layout().dims), plane_size = count / std::ssize(stack.planes);
  const std::optional<double> padding = image.info.nodata;
  const auto value_at = [&](int64_t i) {
    const double sample = SampleAt(image.samples.get(), stored, i);
    const DicomFrame& frame = stack.planes[sample == padding ? 0 : i / plane_size].frame;
    return sample * frame.slope + frame.intercept;
  };
  bool fits = Stored(stored).kind != 'f' && all([](const DicomFrame& f) {
                return f.slope == 1 && f.intercept == std::round(f.intercept);
              });
  for (int64_t i = 0; fits && i < count; ++i)
    fits = value_at(i) >= INT16_MIN && value_at(i) <= INT16_MAX;
  const bool single = all([&](const DicomFrame& f) {
    return UnpackedType(Stored(stored), f.slope, f.intercept) == DataType::kFloat32;
  });
  const DataType type =
      fits ? DataType::kInt16 : (single ? DataType::kFloat32 : DataType::kFloat64);
  ASSIGN_OR_RETURN(Buffer scaled, Allocate(count * SizeOf(type)));
  for (int64_t i = 0; i < count; ++i) SetSample(scaled.get(), type, i, value_at(i));
  if (padding)
    image.info.nodata = *padding * stack.planes[0].frame.slope + stack.planes[0].frame.intercept;
  if (std::exchange(image.metadata.levels, std::nullopt))
    NoteCarried("mark that low values are white", image.metadata);
  image.samples = std::move(scaled);
  image.info.type = type;
  return absl::OkStatus();
}

// Reads the planes in their order, as plane, y, x, sample.
absl::StatusOr<Array> ReadPlanes(const Series& series, const Stack& stack,
                                 const ReadOptions& options) {
  std::vector<std::vector<size_t>> planes_of(series.size());
  for (size_t i = 0; i < stack.planes.size(); ++i) planes_of[stack.planes[i].file].push_back(i);
  Array array;
  for (size_t file = 0; file < series.size(); ++file) {
    absl::StatusOr<Array> part = ReadDicomPixels(series[file], options);
    if (!part.ok())
      return series.size() > 1 ? About(series[file].path.filename(), part.status()) : part.status();
    Dims dims = part->layout().dims;
    dims[0] = std::ssize(stack.planes);
    if (file == 0) {
      ASSIGN_OR_RETURN(array, NewArray(part->image.info.type, dims, Order::kRowMajor, options));
      part->layout().dims = dims;
      array.image = {part->image.info, std::move(array.image.samples), part->image.metadata,
                     part->image.warnings};
    }
    if (dims != array.layout().dims || part->image.info.type != array.image.info.type) {
      return Invalid(series[file].path.filename().string(), " has samples of another type than ",
                     series[0].path.filename().string());
    }
    const size_t size = array.strides[0] * SizeOf(array.image.info.type);
    for (const size_t i : planes_of[file])
      std::memcpy(array.image.samples.get() + i * size,
                  part->image.samples.get() + stack.planes[i].index * size, size);
  }
  return array;
}

absl::StatusOr<Array> ReadSeries(const Series& series, const ReadOptions& options) {
  ASSIGN_OR_RETURN(const Stack stack, SortPlanes(series));
  ASSIGN_OR_RETURN(Array array, ReadPlanes(series, stack, options));
  if (options.nodata) array.image.info.nodata.reset();
  const std::optional<double> padding = array.image.info.nodata;
  RETURN_IF_ERROR(Rescale(stack, array));
  const DicomHeader& first = series.front();
  const bool spread = stack.planes.back().height > stack.planes.front().height,
             film = !spread && (stack.placed || first.frame_seconds > 0);
  const Dims dims = {stack.slices(), stack.repeats, first.shape[0], first.shape[1],
                     array.layout().dims[3]};
  Layout& layout = array.layout() = {.assumed = !spread && !film && stack.slices() > 1};
  for (size_t i = 0; i < dims.size(); ++i) {
    const char axis = (film ? "tcyxc" : "ztyxc")[i];
    if (dims[i] == 1 && axis != 'y' && axis != 'x') continue;
    layout.dims.push_back(dims[i]);
    layout.declared_axes += axis;
  }
  array.strides = Strides(layout.dims, Order::kRowMajor);
  array.image.metadata.rgb &= stack.repeats == 1;
  if (const int64_t times = film ? stack.slices() : stack.repeats; times > 1)
    TimeStack(first, stack, times, array.image.metadata);
  if (!stack.placed && series.size() > 1)
    array.image.warnings.emplace_back(
        "its slices have no positions, so they are in the order of their instance numbers");
  PlaceStack(first, stack, array);
  DicomNative native{series, {}, array.image.info.type, padding};
  for (const DicomHeader& header : series) native.planes.emplace_back(header.frames.size());
  for (int64_t i = 0; i < std::ssize(stack.planes); ++i)
    native.planes[stack.planes[i].file][stack.planes[i].index] = i;
  array.image.metadata.native = std::move(native);
  return array;
}

bool SameSeries(const DicomHeader& a, const DicomHeader& b) {
  return a.series_id == b.series_id && a.shape == b.shape && a.mosaic == b.mosaic &&
         (!a.mosaic || a.frames.size() == b.frames.size()) &&
         std::ranges::equal(a.orientation, b.orientation,
                            [](double x, double y) { return std::abs(x - y) < 0.01; });
}

bool IsDicomFile(const Path& path) { return IsDicom(OpenSource(path).value_or(Source()).bytes); }

absl::StatusOr<Array> ReadFolder(const Path& folder, const ReadOptions& options) {
  std::vector<Series> all;
  std::vector<std::string> left_out;
  std::set<std::pair<std::string, std::optional<Vector3>>> seen;
  for (const Path& path : ListFiles(folder)) {
    if (LowerName(path) == "dicomdir") continue;
    if (!IsDicomFile(path) && FormatOfName(path) == &DicomFormat())
      return About(path.filename(), Damaged("it has no DICOM header"));
    const absl::StatusOr<DicomHeader> header =
        IsDicomFile(path) ? ReadDicomHeader(path, options) : DicomHeader();
    if (!header.ok()) return About(path.filename(), header.status());
    // A copy of a file has its identifier, which anonymisers may also give to every slice.
    const auto position = header->frames.empty() ? std::nullopt : header->frames[0].position;
    if (header->shape.empty() ||
        !seen.emplace(absl::StrCat(header->instance_id, " ", header->instance_number,
                                   position ? "" : path.string()),
                      position)
             .second) {
      left_out.push_back(path.filename());
      continue;
    }
    const auto series = std::ranges::find_if(
        all, [&](const Series& other) { return SameSeries(other[0], *header); });
    (series == all.end() ? all.emplace_back() : *series).push_back(*header);
  }
  if (all.empty())
    return Invalid("the folder holds no DICOM images, and its subfolders are not searched");
  std::vector<Variable> choices;
  for (const Series& series : all) {
    std::string name = series[0].series_number.empty() ? "series" : series[0].series_number;
    if (std::ranges::count(choices, name, &Variable::name) > 0)
      absl::StrAppend(&name, ".", choices.size());
    const Dims dims = {std::ssize(series) * std::ssize(series[0].frames), series[0].shape[0],
                       series[0].shape[1]};
    choices.push_back({name, "of " + ToString(dims), Count(dims)});
  }
  ASSIGN_OR_RETURN(const std::string name, ChooseVariable(choices, options));
  const Series& chosen = all[std::ranges::find(choices, name, &Variable::name) - choices.begin()];
  ASSIGN_OR_RETURN(Array array, ReadSeries(chosen, options));
  std::any_cast<DicomNative&>(array.image.metadata.native).folder = true;
  if (all.size() > 1) array.image.metadata.variable = name;
  if (all.size() > 1 && options.variable.empty())
    array.image.warnings.push_back(
        absl::StrCat("it holds ", all.size(),
                     " series, of which only the largest is read: choose with --variable"));
  if (!left_out.empty())
    array.image.warnings.push_back("left out as copies, or as no DICOM images: " +
                                   ListParts("file", left_out));
  return array;
}

bool Recognize(const Source& source) {
  if (!source.bytes.empty()) return IsDicom(source.bytes);
  // A folder is DICOM if it holds more of those than of other images.
  int64_t balance = 0;
  for (const Path& path : ListFiles(source.path))
    balance += IsDicomFile(path) ? 1 : (FormatOfName(path) != nullptr ? -1 : 0);
  return balance > 0;
}

absl::StatusOr<Array> ReadDicom(const Source& source, const ReadOptions& options) {
  if (source.bytes.empty()) return ReadFolder(source.path, options);
  ASSIGN_OR_RETURN(const DicomHeader header, ReadDicomHeader(source.path, options));
  if (header.shape.empty())
    return Invalid(
        "it is a DICOM file without pixels, such as a report, a plan or an index: give an image, "
        "or the folder of a series");
  return ReadSeries({header}, options);
}

int Adapt(const TensorInfo& info, const Path&, Metadata& metadata) {
  const auto& native = std::any_cast<const DicomNative&>(metadata.native);
  if (info.type != native.value_type)
    NoteDropped("type that --dtype asks for (the samples are stored as the input's are)", metadata);
  return kKeepsLevels | (native.padding ? kKeepsNodata : 0);
}

}  // namespace

const Format& DicomFormat() {
  static const Format format{
      "DICOM", {".dcm", ".dicom", ".ima"}, {.max_axes = 3}, Recognize, ReadDicom, WriteDicom,
      Adapt};
  return format;
}

}  // namespace hdfilter::formats
