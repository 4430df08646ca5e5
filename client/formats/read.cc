// Finds the format of a file, and does what all formats need after their reader.

#include "absl/strings/str_join.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/compression.h"
#include "client/formats/common/foreign.h"
#include "client/formats/common/missing.h"
#include "client/formats/format.h"
#include "client/formats/formats.h"
#include "client/formats/maps/world_file.h"
#include "client/formats/match.h"

namespace hdfilter::formats {
namespace {

absl::Status Unrecognized(const Source& source) {
  const Path& path = source.path;
  const Format* named = FormatOfName(path);
  const ForeignFormat* foreign = ForeignFormatOfContent(source);
  if (foreign == nullptr && named == nullptr) foreign = ForeignFormatOfName(path);
  if (named == &EnviFormat() && foreign == nullptr) {
    return Invalid("it is neither an ENVI header nor a data file with one (", path.stem().string(),
                   ".hdr) beside it");
  }
  if (named == &MatFormat() && foreign == nullptr)
    return Invalid("it is not a MAT-file of version 5 to 7.3: save it with -v7");
  if (named != nullptr && named != &EnviFormat()) {
    const std::string start = absl::StrCat("despite its name it is not a ", named->name, " file");
    return foreign != nullptr ? About(start, foreign->Refusal())
                              : Invalid(start, ", or its start is damaged");
  }
  if (foreign != nullptr) return foreign->Refusal();
  std::vector<std::string> names;
  for (const Format* format : AllFormats()) names.push_back(format->name);
  return Invalid("its format is none of those that can be read: ", absl::StrJoin(names, ", "));
}

// Archives of FITS and MRC files hand them out gzipped. Unpacks such a file into `source`, and
// returns its format, or null if it is something else.
absl::StatusOr<const Format*> Unzip(Source& source, const ReadOptions& options) {
  constexpr size_t kHeaderBytes = 4096;
  if (!IsGzip(source.bytes)) return nullptr;
  const std::string start = Inflate(source.bytes, kHeaderBytes).value_or("");
  for (const Format* format : {&FitsFormat(), &MrcFormat()}) {
    if (!format->recognize({.bytes = start})) continue;
    const auto most = static_cast<size_t>(std::min(options.max_gib * 0x1p30, 0x1p60));
    ASSIGN_OR_RETURN(std::string unpacked, Inflate(source.bytes, most + kHeaderBytes));
    const auto owner = std::make_shared<std::string>(std::move(unpacked));
    source.bytes = *owner;
    source.mapping = owner;
    return format;
  }
  return nullptr;
}

absl::StatusOr<Array> ReadArray(const Path& path, const ReadOptions& options) {
  ASSIGN_OR_RETURN(Source source, OpenSource(path));
  const Format* format = FormatOfContent(source);
  if (format == nullptr) {
    ASSIGN_OR_RETURN(format, Unzip(source, options));
  }
  if (format == nullptr) return Unrecognized(source);
  ASSIGN_OR_RETURN(Array array, format->read(source, options));
  // A reader may have found that its file is the container of another format.
  if (array.image.metadata.format.empty()) array.image.metadata.format = format->name;
  if (!source.bytes.empty()) ReadWorldFile(source.path, array);
  return array;
}

absl::StatusOr<Image> Finish(Array array, const ReadOptions& options) {
  ASSIGN_OR_RETURN(Image image, Arrange(std::move(array), options));
  RETURN_IF_ERROR(CheckPixels(image.info.shape, options));
  if (options.nodata) image.info.nodata = options.nodata;
  MatchNodata(/*as_gdal=*/!options.nodata, image);
  if (options.filter_alpha) image.info.alpha_channel.reset();
  if (image.metadata.layout.axes == image.metadata.layout.declared_axes) PassFlagBands(image);
  return image;
}

// Puts the file's name before the error, or before each warning.
absl::StatusOr<Image> Named(const std::string& path, absl::StatusOr<Image> image) {
  if (!image.ok()) return About(path, image.status());
  for (std::string& warning : image->warnings) warning = absl::StrCat(path, ": ", warning);
  return image;
}

}  // namespace

absl::StatusOr<Image> ReadMember(const Path& path, const ReadOptions& options,
                                 std::vector<Path>& sidecars) {
  absl::StatusOr<Array> array = ReadArray(path, options);
  if (!array.ok()) return About(path.filename(), array.status());
  sidecars.insert(sidecars.end(), array->sidecars.begin(), array->sidecars.end());
  return Named(path.filename(), Finish(*std::move(array), options));
}

absl::StatusOr<Image> Read(const std::string& path, const ReadOptions& options) {
  absl::StatusOr<Array> array = ReadArray(path, options);
  if (!array.ok()) return About(path, array.status());
  if (IsFile(path)) NoteSidecars(std::filesystem::absolute(path), *array);
  absl::StatusOr<Image> image = Finish(*std::move(array), options);
  if (image.ok() && options.like != nullptr)
    RETURN_IF_ERROR(About(path, MatchPlace(*options.like, *image)));
  return Named(path, std::move(image));
}

}  // namespace hdfilter::formats
