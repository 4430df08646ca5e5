// What a file format provides. To add one, write its file, declare it below and list it in
// format.cc. A reader accounts for every part of its file, as parts.h explains.

#ifndef HDFILTER_CLIENT_FORMATS_FORMAT_H_
#define HDFILTER_CLIENT_FORMATS_FORMAT_H_

#include <limits>
#include <span>
#include <string>
#include <vector>

#include "client/formats/common/array.h"
#include "client/formats/common/file.h"
#include "client/formats/common/parts.h"
#include "client/formats/status.h"

namespace hdfilter::formats {

// The parts of Metadata that more than one format can hold.
enum Keeps {
  kKeepsNodata = 1 << 0,
  kKeepsGeoreference = 1 << 1,
  kKeepsBands = 1 << 2,
  kKeepsItems = 1 << 3,
  kKeepsProfile = 1 << 4,
  kKeepsExif = 1 << 5,
  kKeepsXmp = 1 << 6,
  kKeepsResolution = 1 << 7,
  kKeepsScale = 1 << 8,
  kKeepsVoxelSize = 1 << 9,
  kKeepsAffine = 1 << 10,
  kKeepsLevels = 1 << 11,
  kKeepsFrameTime = 1 << 12,
  kKeepsBandNames = 1 << 13,
};

// A tensor that fits its format's Capacity, and where to write it.
struct Output {
  // In a staging folder. Other files that are written beside it are committed with it.
  Path path;
  // Where it will end up.
  Path target;
  TensorView tensor;
  const Metadata& metadata;
  const WriteOptions& options;

  // The reader's Metadata::native, if it is a T.
  template <class T>
  const T* native() const {
    return std::any_cast<T>(&metadata.native);
  }
};

struct Capacity {
  // Empty for all. Others are written as the first of these that holds their every value.
  std::vector<DataType> types{};
  // Spatial axes. A signal counts as a picture of one row where it must.
  size_t min_axes = 2;
  size_t max_axes = 2;
  int64_t min_channels = 1;
  int64_t max_channels = std::numeric_limits<int64_t>::max();
  int64_t max_extent = std::numeric_limits<int32_t>::max();
  bool two_channels = true;
  int keeps = 0;
  // Viewers show the whole range of the type, so samples with other Levels are stretched to it.
  bool full_range = false;
};

struct Format {
  std::string name;
  // In lower case, the usual one first.
  std::vector<std::string> extensions;
  Capacity capacity;
  bool (*recognize)(const Source&);
  absl::StatusOr<Array> (*read)(const Source&, const ReadOptions&);
  // Null if the format is only read.
  absl::Status (*write)(const Output&) = nullptr;
  // For a format in which the tensor or the target decides what is kept. Returns the Keeps of this
  // output, and may move parts of the metadata to Metadata::dropped.
  int (*adapt)(const TensorInfo& info, const Path& target, Metadata& metadata) = nullptr;
  // Does to Metadata::native what Withhold does to the rest. Without it, that holds no photograph's
  // location, and is dropped whole with the descriptions.
  void (*withhold)(Withheld what, Metadata& metadata) = nullptr;
};

// Drops Metadata::native, so that an output of any format is written as if from another.
void ForgetNative(Metadata& metadata);

const Format& AnalyzeFormat();
const Format& BmpFormat();
const Format& DicomFormat();
const Format& EnviFormat();
const Format& EsriFormat();
const Format& ExrFormat();
const Format& FitsFormat();
const Format& FloFormat();
const Format& FolderFormat();
const Format& Hdf5Format();
const Format& JpegFormat();
const Format& Jpeg2000Format();
const Format& MatFormat();
const Format& MrcFormat();
const Format& NetcdfFormat();
const Format& NiftiFormat();
const Format& NpyFormat();
const Format& NpzFormat();
const Format& NrrdFormat();
const Format& PfmFormat();
const Format& PngFormat();
const Format& PnmFormat();
const Format& TiffFormat();
const Format& WebpFormat();

// In the order in which they are offered a file.
std::span<const Format* const> AllFormats();

// Both return null if there is none.
const Format* FormatOfContent(const Source& source);
const Format* FormatOfName(const Path& path);

// As Read, for a file that is one of many in a folder. Its unread sidecars are not looked for, and
// the files that were read with it are added to `sidecars`.
absl::StatusOr<Image> ReadMember(const Path& path, const ReadOptions& options,
                                 std::vector<Path>& sidecars);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_FORMAT_H_
