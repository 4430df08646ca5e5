// A folder with one image for each band.

#include <algorithm>
#include <cmath>
#include <cstring>
#include <map>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "client/formats/common/foreign.h"
#include "client/formats/common/missing.h"
#include "client/formats/common/samples.h"
#include "client/formats/format.h"
#include "client/formats/maps/gdal.h"
#include "client/formats/tiff/tiff.h"

namespace hdfilter::formats {
namespace {

struct BandFile {
  std::string name;
  Metadata metadata;
  std::optional<double> nodata{};
};

struct FolderNative {
  std::vector<BandFile> bands;
  // Files of flags that are unlike the bands, which a folder output gets as they are.
  std::vector<Source> copied;
};

struct Candidate {
  Path path;
  Image image;
};

// The file's name with each number replaced by #.
std::string Pattern(const Path& path) {
  std::string pattern;
  for (const char c : LowerName(path.stem())) {
    if (!absl::ascii_isdigit(c)) {
      pattern += c;
    } else if (!pattern.ends_with('#')) {
      pattern += '#';
    }
  }
  return pattern;
}

std::string Kind(const Candidate& candidate) {
  const TensorInfo& info = candidate.image.info;
  return absl::StrCat(ToString(candidate.image.metadata.layout.dims), " ",
                      std::string(Name(info.type)));
}

// Some programs save a grey band as three equal colours.
void CollapseGrey(Image& image) {
  TensorInfo& info = image.info;
  if (!image.metadata.rgb || info.shape.size() != 2) return;
  const size_t size = SizeOf(info.type), step = info.channels * size;
  std::byte* samples = image.samples.get();
  for (size_t at = 0, end = info.bytes(); at < end; at += step) {
    if (std::memcmp(samples + at, samples + at + size, 2 * size) != 0) return;
  }
  for (int64_t i = 0, end = info.pixels(); i < end; ++i)
    std::memmove(samples + i * size, samples + i * step, size);
  info = {.type = info.type, .shape = info.shape, .nodata = info.nodata};
  image.metadata.layout = {.dims = info.shape};
  image.metadata.rgb = false;
  image.metadata.bands.clear();
  image.metadata.native.reset();
  if (!image.metadata.icc_profile.empty()) NoteDropped("colour profile", image.metadata);
  NoteDropped(std::exchange(image.metadata.native_name, ""), image.metadata);
  image.metadata.icc_profile.clear();
}

// Reads the images in the folder. One that is named like a band must be readable.
absl::StatusOr<std::vector<Candidate>> ReadCandidates(const std::vector<Path>& files,
                                                      const ReadOptions& options,
                                                      std::vector<Path>& used,
                                                      std::vector<std::string>& warnings) {
  std::vector<Candidate> candidates;
  std::vector<std::pair<Path, absl::Status>> failures;
  double gib = 0;
  for (const Path& path : files) {
    const absl::StatusOr<Source> source = OpenSource(path);
    const Format* format = source.ok() ? FormatOfContent(*source) : nullptr;
    if ((format == nullptr && FormatOfName(path) == nullptr) || path.extension() == ".msk" ||
        path.extension() == ".ovr")
      continue;
    // A band with a header is read once, through its data file.
    if (format != nullptr && LowerName(path).ends_with(".hdr")) continue;
    used.push_back(path);
    absl::StatusOr<Image> image = ReadMember(path,
                                             {.variable = options.variable,
                                              .pages = options.pages,
                                              .max_gib = options.max_gib,
                                              .filter_alpha = options.filter_alpha},
                                             used);
    if (!image.ok()) {
      failures.emplace_back(path, image.status());
      continue;
    }
    if (options.axes != "zyxc") CollapseGrey(*image);
    gib += static_cast<double>(image->info.bytes()) / 0x1p30;
    if (gib > options.max_gib) {
      return Invalid("its images hold over ", options.max_gib, " GiB: raise --max-input-gib");
    }
    candidates.push_back({path, *std::move(image)});
  }
  for (const auto& [path, status] : failures) {
    const auto alike = [&path = path](const Candidate& other) {
      return Pattern(other.path) == Pattern(path) && other.path.extension() == path.extension();
    };
    if (candidates.empty() || std::ranges::any_of(candidates, alike)) return status;
    warnings.push_back(absl::StrCat("left out ", status.message()));
  }
  for (const Path& path : files) {
    if (const ForeignFormat* foreign = ForeignFormatOfName(path);
        foreign != nullptr && candidates.empty())
      return About(path.filename(), foreign->Refusal());
  }
  if (candidates.empty())
    return Invalid("the folder holds no images, and its subfolders are not searched");
  return candidates;
}

// Keeps the images of the commonest kind, and of those the numbered ones if most are numbered.
absl::Status DropStrays(std::vector<Candidate>& candidates, FolderNative& native,
                        std::vector<std::string>& warnings) {
  std::map<std::string, int> kinds;
  for (const Candidate& candidate : candidates) ++kinds[Kind(candidate)];
  const auto numbered = [](const Candidate& c) {
    return Pattern(c.path).find('#') != std::string::npos;
  };
  const bool by_number = 2 * std::ranges::count_if(candidates, numbered) > candidates.size();
  const Candidate& typical = *std::ranges::max_element(candidates, {}, [&](const Candidate& c) {
    return std::tuple(!NamesFlags(Stem(c.path)), !by_number || numbered(c), kinds[Kind(c)],
                      -c.image.info.channels);
  });
  const std::string kind = Kind(typical);
  const auto stray = [&](const Candidate& c) {
    return Kind(c) != kind || (by_number && !numbered(c));
  };
  for (const Candidate& candidate : candidates) {
    if (!stray(candidate)) continue;
    const std::string name = candidate.path.filename();
    if (NamesFlags(candidate.path.stem()) && !NamesFlags(typical.path.stem())) {
      ASSIGN_OR_RETURN(native.copied.emplace_back(), OpenSource(candidate.path));
      continue;
    }
    if (Pattern(candidate.path) == Pattern(typical.path)) {
      return Invalid(name, " is ", Kind(candidate), " but ", typical.path.filename().string(),
                     " is ", kind,
                     ": bands must be alike, so move one of them away. To filter each "
                     "file by itself, name the files and give --out-dir");
    }
    warnings.push_back(absl::StrCat("left out ", name, ", which does not look like a band"));
  }
  std::erase_if(candidates, stray);
  return absl::OkStatus();
}

bool SameNodata(std::optional<double> a, std::optional<double> b) {
  return a == b || (a && b && std::isnan(*a) && std::isnan(*b));
}

void ReplaceSamples(double from, double to, const TensorInfo& info, std::byte* samples) {
  if (info.type == DataType::kFloat32) from = static_cast<float>(from);
  for (int64_t i = 0, count = info.pixels() * info.channels; i < count; ++i) {
    if (SampleAt(samples, info.type, i) == from) SetSample(samples, info.type, i, to);
  }
}

// A tensor has one nodata value. Where those of the bands differ, their missing samples are given
// a value that is valid in none, and WriteFolder gives each band its own back.
absl::StatusOr<std::optional<double>> UnifyNodata(const std::vector<Image*>& bands) {
  const TensorInfo info = bands.front()->info;
  if (std::ranges::all_of(
          bands, [&](const Image* band) { return SameNodata(band->info.nodata, info.nodata); }))
    return info.nodata;
  const auto is_free = [&](double value) {
    return std::ranges::all_of(bands, [&](const Image* band) {
      for (int64_t i = 0, count = info.pixels() * info.channels;
           i < count && band->info.nodata != value; ++i) {
        if (SampleAt(band->samples.get(), info.type, i) == value) return false;
      }
      return true;
    });
  };
  // Values near the top of the type are the least likely to be measurements.
  constexpr int kTries = 256;
  std::vector<double> values;
  for (const Image* band : bands) {
    if (std::isfinite(band->info.nodata.value_or(NAN))) values.push_back(*band->info.nodata);
  }
  for (int i = 0; i < kTries; ++i)
    values.push_back(Stored(info.type).kind == 'f' ? -0x1p127 / (1 << i % 8)
                                                   : FullScale(info.type) - i);
  const double lowest = Stored(info.type).kind == 'u' ? 0 : -FullScale(info.type) - 1;
  const auto common = std::ranges::find_if(values, [&](double value) {
    return (Stored(info.type).kind == 'f' ||
            (value >= lowest && value <= FullScale(info.type) && value == std::round(value))) &&
           is_free(value);
  });
  if (common == values.end())
    return Invalid(
        "its bands have different nodata values, and leave no value free to stand for all: filter "
        "each with --out-dir");
  for (Image* band : bands) {
    if (band->info.nodata) ReplaceSamples(*band->info.nodata, *common, info, band->samples.get());
  }
  return *common;
}

// Gives the cube what the files of its bands say, and notes what only a folder can keep.
void MergeMetadata(const std::vector<BandFile>& files, bool as_bands, Image& cube) {
  Metadata& metadata = cube.metadata;
  const Metadata& first = files.front().metadata;
  metadata.georeference = first.georeference;
  metadata.wavelength_units = first.wavelength_units;
  metadata.levels = first.levels;
  bool moved = false;
  for (const auto& [name, own, nodata] : files) {
    if (as_bands) {
      Band& band = metadata.bands.emplace_back(own.bands.empty() ? Band() : own.bands.front());
      if (band.bad) cube.info.pass_through_channels.push_back(std::ssize(metadata.bands) - 1);
      if (band.name.empty() && NamesFlags(Stem(name))) band.name = Stem(name);
    }
    if (!own.levels || !first.levels || own.levels->white != first.levels->white)
      metadata.levels.reset();
    moved |= !SameTransform(own.georeference.value_or(Georeference()).transform,
                            first.georeference.value_or(Georeference()).transform);
    if (!SameNodata(nodata, cube.info.nodata)) NoteCarried("bands' own nodata values", metadata);
    if (!own.native_name.empty() || !own.items.empty() || !own.exif.empty() || !own.xmp.empty() ||
        !own.icc_profile.empty() || !own.voxel_size.empty()) {
      NoteCarried("metadata of each file", metadata);
    }
    for (const std::string& part : own.dropped) NoteDropped(part, metadata);
  }
  if (moved)
    cube.warnings.emplace_back(
        "its bands lie at different places on the map, but are filtered as if they did not");
}

void NoteOtherFiles(const std::vector<Path>& files, const std::vector<Path>& used,
                    Metadata& metadata) {
  const std::set<Path> known(used.begin(), used.end());
  std::vector<std::string> names;
  for (const Path& file : files) {
    if (!known.contains(file) && file.extension() != ".ovr" && LowerName(file) != "thumbs.db")
      names.push_back(file.filename());
  }
  NoteDropped(ListParts("other file", names), metadata);
}

bool Recognize(const Source& source) {
  return source.bytes.empty() && ForeignFormatOfContent(source) == nullptr;
}

absl::StatusOr<Array> ReadBands(const std::vector<Path>& files, const ReadOptions& options) {
  std::vector<std::string> warnings;
  std::vector<Path> used;
  FolderNative native;
  ASSIGN_OR_RETURN(std::vector<Candidate> bands, ReadCandidates(files, options, used, warnings));
  RETURN_IF_ERROR(DropStrays(bands, native, warnings));
  const TensorInfo info = bands.front().image.info;
  if (info.shape.size() != 2 || (info.channels > 1 && options.axes.empty())) {
    return Invalid("its images are ", Kind(bands.front()), ", not single bands: to filter each, ",
                   "list them with --out-dir, and to stack them give --axes zyxc");
  }
  Dims dims = {std::ssize(bands), info.shape[0], info.shape[1]};
  if (info.channels > 1) dims.push_back(info.channels);
  ASSIGN_OR_RETURN(Array array, NewArray(info.type, dims, Order::kRowMajor, options));
  Layout& layout = array.layout();
  layout.declared_axes = "zyxc";
  if (info.channels == 1) {
    array.planar = true;
    std::ranges::rotate(layout.dims, layout.dims.begin() + 1);
    std::ranges::rotate(array.strides, array.strides.begin() + 1);
    layout.declared_axes = "yxc";
  }

  Image& image = array.image;
  std::vector<Image*> measured;
  const auto holds_flags = [](const Candidate& band) { return NamesFlags(Stem(band.path)); };
  const bool has_others = !std::ranges::all_of(bands, holds_flags);
  for (Candidate& band : bands) {
    if (!has_others || !holds_flags(band)) measured.push_back(&band.image);
  }
  if (!options.nodata) {
    ASSIGN_OR_RETURN(image.info.nodata, UnifyNodata(measured));
  }
  image.warnings = warnings;
  std::set<std::string> said;
  for (Candidate& band : bands) {
    std::memcpy(image.samples.get() + native.bands.size() * info.bytes(), band.image.samples.get(),
                info.bytes());
    band.image.samples.reset();
    const std::string name = band.path.filename();
    // The same warning for every file would hide the others.
    for (const std::string& warning : band.image.warnings) {
      if (said.insert(warning.substr(name.size())).second) image.warnings.push_back(warning);
    }
    const bool overruled = options.nodata && (!has_others || !holds_flags(band));
    native.bands.push_back({name, std::move(band.image.metadata),
                            overruled ? options.nodata : band.image.info.nodata});
  }
  if (options.nodata) image.info.nodata = options.nodata;
  MergeMetadata(native.bands, info.channels == 1, image);
  std::vector<std::string> copied;
  copied.reserve(native.copied.size());
  for (const Source& file : native.copied) copied.push_back(file.path.filename());
  NoteCarried(ListParts("flag file", copied), image.metadata);
  image.metadata.native = std::move(native);
  array.sidecars = std::move(used);
  return array;
}

absl::StatusOr<Array> ReadFolder(const Source& source, const ReadOptions& options) {
  const std::vector<Path> files = ListFiles(source.path);
  std::optional<Array> array;
  if (options.pages.empty()) {
    ASSIGN_OR_RETURN(array, ReadOmeSet(files, options));
  }
  if (!array) {
    ASSIGN_OR_RETURN(array, ReadBands(files, options));
  }
  NoteOtherFiles(files, array->sidecars, array->image.metadata);
  return *std::move(array);
}

// The files of a volume's slices say nothing of bands.
int Adapt(const TensorInfo& info, const Path&, Metadata&) {
  return kKeepsNodata | kKeepsGeoreference |
         (info.shape.size() == 2 ? kKeepsBands | kKeepsBandNames | kKeepsScale : 0);
}

// Writes one file for each channel, or for each slice of a volume.
absl::Status WriteFolder(const Output& output) {
  const TensorInfo& whole = output.tensor.info;
  const Metadata& metadata = output.metadata;
  const bool volume = whole.shape.size() == 3;
  const int64_t count = volume ? whole.shape[0] : whole.channels;
  TensorInfo info{.type = whole.type,
                  .shape = Dims(whole.shape.begin() + volume, whole.shape.end()),
                  .channels = volume ? whole.channels : 1,
                  .nodata = whole.nodata};
  const bool png = (info.type == DataType::kUint8 || info.type == DataType::kUint16) &&
                   info.channels == 1 && !info.nodata && !metadata.georeference &&
                   std::ranges::all_of(metadata.bands, [](const Band& b) {
                     return b.name.empty() && !b.wavelength && !b.fwhm && !b.bad && b.scale == 1 &&
                            b.offset == 0;
                   });
  const auto* native = output.native<FolderNative>();
  const size_t size = SizeOf(info.type);
  ASSIGN_OR_RETURN(const Buffer plane, Allocate(info.bytes()));
  std::error_code error;
  std::filesystem::create_directory(output.path, error);
  for (int64_t i = 0; i < count; ++i) {
    CopyStrided({info.pixels() * info.channels}, size,
                output.tensor.bytes.data() + i * (volume ? info.bytes() : size),
                {volume ? 1 : count}, plane.get(), {1});
    BandFile file{
        absl::StrFormat("%s_%0*d%s", volume ? "slice" : "band", absl::StrCat(count).size(), i + 1,
                        png ? ".png" : ".tif"),
        {.wavelength_units = metadata.wavelength_units, .georeference = metadata.georeference},
        whole.nodata};
    if (!volume && !metadata.bands.empty()) file.metadata.bands = {metadata.bands[i]};
    if (native != nullptr && std::ssize(native->bands) == count) file = native->bands[i];
    const bool flags = !volume && NamesFlags(Stem(file.name)) &&
                       std::ranges::count(whole.pass_through_channels, i) > 0;
    if (whole.nodata && file.nodata && !flags && !SameNodata(whole.nodata, file.nodata))
      ReplaceSamples(*whole.nodata, *file.nodata, info, plane.get());
    info.nodata = file.nodata;
    Path path = output.path / file.name;
    if (!CheckWritable(path, info, file.metadata).ok()) path.replace_extension(".tif");
    RETURN_IF_ERROR(
        Write(path, {info, {plane.get(), info.bytes()}}, file.metadata, output.options));
  }
  for (size_t i = 0; native != nullptr && i < native->copied.size(); ++i) {
    RETURN_IF_ERROR(
        WriteFile(output.path / native->copied[i].path.filename(), {native->copied[i].bytes}));
  }
  return absl::OkStatus();
}

}  // namespace

const Format& FolderFormat() {
  static const Format format{"a folder of bands", {},   {.max_axes = 3}, Recognize, ReadFolder,
                             WriteFolder,         Adapt};
  return format;
}

}  // namespace hdfilter::formats
