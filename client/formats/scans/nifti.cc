// NIfTI-1, NIfTI-2 and their ancestor Analyze, as one file or a pair, plain or gzipped.

#include "client/formats/scans/nifti.h"

#include <zlib.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "client/formats/common/axes.h"
#include "client/formats/common/coding.h"
#include "client/formats/common/compression.h"
#include "client/formats/common/losses.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"
#include "client/formats/maps/envi_files.h"
#include "client/formats/scans/nifti_header.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kMaxPrefix = 1 << 28, kMaxPadding = 1 << 12;
constexpr std::pair<int, const char*> kUnits[] = {
    {nifti::kMetre, "m"}, {nifti::kMillimetre, "mm"}, {nifti::kMicron, "um"}};

constexpr std::pair<int, StoredType> kTypes[] = {
    {nifti::kUint8, {'u', 1}},   {nifti::kInt8, {'i', 1}},   {nifti::kUint16, {'u', 2}},
    {nifti::kInt16, {'i', 2}},   {nifti::kUint32, {'u', 4}}, {nifti::kInt32, {'i', 4}},
    {nifti::kUint64, {'u', 8}},  {nifti::kInt64, {'i', 8}},  {nifti::kFloat32, {'f', 4}},
    {nifti::kFloat64, {'f', 8}}, {nifti::kRgb24, {'u', 1}},  {nifti::kRgba32, {'u', 1}}};

template <class Header>
struct NiftiNative {
  // In this machine's byte order.
  Header header{};
  bool big_endian = false;
  // All that lies between the header and the samples.
  std::string extensions = std::string(4, '\0');
  Coding coding{};
  bool pair = false;
  // An Analyze header has the same size and the same first fields, and no magic.
  bool analyze = false;
  // SPM keeps the orientation of an Analyze volume in a .mat file.
  std::string spm_matrix{};
};

// zlib reads plain files too.
using Stream = std::unique_ptr<gzFile_s, decltype(&gzclose)>;

Stream Open(const Path& path, const char* mode) { return {gzopen(path.c_str(), mode), gzclose}; }

bool ReadExactly(const Stream& stream, void* to, size_t size) {
  return stream != nullptr && gzfread(to, 1, size, stream.get()) == size;
}

template <class Header>
std::optional<NiftiNative<Header>> ReadHeader(const Stream& stream) {
  NiftiNative<Header> native;
  Header& header = native.header;
  if (stream == nullptr || gzrewind(stream.get()) != 0) return std::nullopt;
  if (!ReadExactly(stream, &header, sizeof(header))) return std::nullopt;
  native.big_endian = header.sizeof_hdr != sizeof(header);
  if (Load<int32_t>(AsText(&header, 4), 0, native.big_endian) != sizeof(header))
    return std::nullopt;
  native.analyze = nifti::VersionOf(header) == 0;
  native.pair = header.magic[1] != '+' || native.analyze;
  if (native.big_endian) nifti::SwapByteOrder(header);
  if (native.analyze ? Header::kVersion != 1 || header.dim[0] < 1 || header.dim[0] > 7
                     : nifti::VersionOf(header) != Header::kVersion)
    return std::nullopt;
  return native;
}

// The other file of a pair, which may be gzipped on its own.
std::optional<Path> FindPartner(const Path& path, const std::string& extension) {
  const bool zipped = LowerName(path).ends_with(".gz");
  const std::optional<Path> alike = FindSibling(path, extension + (zipped ? ".gz" : ""));
  return alike ? alike : FindSibling(path, extension + (zipped ? "" : ".gz"));
}

// The extension before any .gz, in lower case.
std::string InnerExtension(const Path& path) {
  return LowerName(path).substr(Stem(path).size(), 4);
}

Path HeaderPath(const Path& path) {
  if (InnerExtension(path) != ".img" || FindEnviHeader(path)) return path;
  return FindPartner(path, ".hdr").value_or(path);
}

int Colours(int datatype) {
  return datatype == nifti::kRgb24 ? 3 : (datatype == nifti::kRgba32 ? 4 : 1);
}

template <class Header>
absl::StatusOr<Array> ReadVoxels(const Stream& stream, NiftiNative<Header>& native,
                                 const ReadOptions& options) {
  const Header& header = native.header;
  const auto* known =
      std::ranges::find(kTypes, header.datatype, &std::pair<int, StoredType>::first);
  if (known == std::end(kTypes)) {
    return Invalid("its type, ", nifti::NameOfUnreadType(header.datatype),
                   ", is not one of real numbers");
  }
  // These intents are CIFTI's, whose matrices list vertices and voxels in any order.
  constexpr int kFirstCifti = 3000, kLastCifti = 3099;
  if (!native.analyze && header.intent_code >= kFirstCifti && header.intent_code <= kLastCifti)
    return Invalid(
        "it is a CIFTI matrix, not a picture: get its volume with wb_command -cifti-separate");
  if (header.dim[0] < 1 || header.dim[0] > 7) return Damaged("its number of axes is not 1 to 7");
  Dims dims(header.dim + 1, header.dim + 1 + header.dim[0]);
  // Analyze headers always claim four axes.
  while (native.analyze && dims.size() > 2 && dims.back() <= 1) dims.pop_back();
  // A single slice is a picture.
  std::string axes = std::string(header.dim[3] == 1 ? "xyccccc" : "xyzcccc").substr(0, dims.size());
  if (const int colours = Colours(header.datatype); colours > 1) {
    dims.insert(dims.begin(), colours);
    axes.insert(0, "c");
  }
  StoredType type = known->second;
  type.big_endian = native.big_endian;
  ASSIGN_OR_RETURN(Array array, NewStoredArray(type, dims, Order::kColumnMajor, options));
  // Reading on past the samples makes zlib verify its checksum.
  int error = Z_OK;
  const bool whole = ReadExactly(stream, array.image.samples.get(), Product(dims) * type.size);
  std::string rest(whole ? kMaxPadding : 0, '\0');
  rest.resize(gzfread(rest.data(), 1, rest.size(), stream.get()));
  if (rest.size() == kMaxPadding || rest.find_first_not_of('\0') != std::string::npos) {
    array.image.warnings.emplace_back(
        "more bytes follow the samples that its header describes, and are not read");
  }
  gzerror(stream.get(), &error);
  if (!whole || error != Z_OK) {
    return Damaged(
        absl::StrCat("it does not hold the ", ToString(dims), " samples that it claims"));
  }
  Coding& coding = native.coding = {.type = type};
  if (std::isfinite(header.scl_slope) && header.scl_slope != 0 && Colours(header.datatype) == 1) {
    coding.scale = header.scl_slope;
    coding.offset = std::isfinite(header.scl_inter) ? header.scl_inter : 0;
  }
  RETURN_IF_ERROR(ToValues(options, coding, array));
  array.layout().declared_axes = axes;
  array.image.metadata.rgb = Colours(header.datatype) > 1;
  for (int axis = 3; axis >= 1; --axis) {
    if (axes.find(" xyz"[axis]) != std::string::npos) {
      array.image.metadata.voxel_size.push_back(std::abs(header.pixdim[axis]));
    }
  }
  return array;
}

template <class Header>
void ReadPlace(const Header& h, Metadata& metadata) {
  for (const auto& [code, name] : kUnits) {
    if (code == (h.xyzt_units & nifti::kSpaceMask)) metadata.voxel_unit = name;
  }
  if (h.sform_code <= 0 && h.qform_code <= 0) return;
  metadata.affine = nifti::AffineOfQform(h);
  if (h.sform_code > 0) std::ranges::copy(h.srow, metadata.affine->begin());
}

template <class Header>
absl::StatusOr<Array> ReadVersion(const Path& path, Stream stream, NiftiNative<Header> native,
                                  const ReadOptions& options) {
  Header& header = native.header;
  const auto offset = static_cast<double>(header.vox_offset);
  if (std::isnan(offset) || offset < 0 || offset >= kMaxPrefix)
    return Damaged("its vox_offset is out of range");
  std::vector<Path> files = {path};
  if (!native.pair) {
    native.extensions.resize(std::max(static_cast<size_t>(offset), sizeof(header) + 4) -
                             sizeof(header));
    if (!ReadExactly(stream, native.extensions.data(), native.extensions.size())) {
      return Damaged("it ends before its samples");
    }
  } else {
    for (int byte = 0, at = 0; at < kMaxPrefix && (byte = gzgetc(stream.get())) >= 0; ++at) {
      native.extensions.resize(std::max<size_t>(native.extensions.size(), at + 1));
      native.extensions[at] = static_cast<char>(byte);
    }
    const std::optional<Path> data = FindPartner(path, ".img");
    if (!data) return Invalid("its samples' file, ", Stem(path), ".img, is missing");
    stream = Open(files.emplace_back(*data), "rb");
    if (stream == nullptr)
      return Invalid("its samples' file cannot be opened: ", std::strerror(errno));
    gzseek(stream.get(), static_cast<z_off_t>(offset), SEEK_SET);
    if (const std::optional<Path> matrix = FindSibling(path, ".mat"); matrix && native.analyze) {
      native.spm_matrix = OpenSource(files.emplace_back(*matrix)).value_or(Source()).bytes;
    }
  }
  ASSIGN_OR_RETURN(Array array, ReadVoxels(stream, native, options));

  if (!std::isfinite(header.scl_inter)) header.scl_inter = 0;
  array.sidecars = std::move(files);
  Metadata& metadata = array.image.metadata;
  if (native.analyze) {
    metadata.voxel_unit = "mm";
    metadata.native_format = NiftiFormat().name;
  } else {
    ReadPlace(header, metadata);
  }
  metadata.native = native;
  metadata.native_name = native.analyze ? "rest of the Analyze header" : "rest of the NIfTI header";
  return array;
}

// Whether the file, or the header beside it, is Analyze. Unset if it is not NIfTI either.
std::optional<bool> IsAnalyze(const Source& source) {
  const Path path = HeaderPath(source.path);
  const Stream stream = Open(path, "rb");
  if (ReadHeader<nifti::Header2>(stream)) return false;
  const auto native = ReadHeader<nifti::Header1>(stream);
  if (!native || (native->analyze && InnerExtension(path) != ".hdr")) return std::nullopt;
  return native->analyze;
}

absl::StatusOr<Array> ReadNifti(const Source& source, const ReadOptions& options) {
  const Path path = HeaderPath(source.path);
  Stream stream = Open(path, "rb");
  if (auto native = ReadHeader<nifti::Header1>(stream))
    return ReadVersion(path, std::move(stream), *native, options);
  if (auto native = ReadHeader<nifti::Header2>(stream))
    return ReadVersion(path, std::move(stream), *native, options);
  return Damaged("it has no NIfTI header");
}

bool NamesPair(const Path& path) {
  return InnerExtension(path) == ".hdr" || InnerExtension(path) == ".img";
}

template <class Header>
absl::Status WriteVersion(const Output& output, NiftiNative<Header> native, const Layout& layout) {
  Header& header = native.header;
  const TensorInfo& info = output.tensor.info;
  StoredType type = Stored(info.type);
  const int64_t count = Product(layout.dims);
  ASSIGN_OR_RETURN(Buffer samples,
                   Unarrange(output.tensor, layout, Strides(layout.dims, Order::kColumnMajor)));
  const Coding& coding = native.coding;
  if (output.options.keep_packing &&
      (coding.scaled() || (coding.originals && info.type == coding.value_type))) {
    type = coding.type;
    ASSIGN_OR_RETURN(samples, ToStored(coding, type, info, std::move(samples)));
  } else if (coding.scaled()) {
    header.scl_slope = 1;
    header.scl_inter = 0;
  }
  if (Colours(header.datatype) == 1) {
    header.datatype = std::ranges::find(kTypes, type, &std::pair<int, StoredType>::second)->first;
    header.bitpix = 8 * type.size;
  } else if (info.type != DataType::kUint8) {
    return Invalid("a NIfTI file of colours holds only uint8: leave out --dtype");
  }
  const bool pair = NamesPair(output.target), gzip = LowerName(output.path).ends_with(".gz");
  if (!native.analyze) header.magic[1] = pair ? 'i' : '+';
  // The samples of a single file start at a multiple of 16 bytes.
  if (native.pair && !pair)
    native.extensions.append(-(sizeof(header) + native.extensions.size()) % 16, '\0');
  header.vox_offset = pair ? 0 : sizeof(header) + native.extensions.size();
  // The extensions are in the source's byte order, so all else must be.
  if (native.big_endian) {
    nifti::SwapByteOrder(header);
    SwapBytes(samples.get(), count, type.size);
  }
  const std::string_view start = AsText(&header, sizeof(header)),
                         voxels = AsText(samples.get(), count * type.size);
  if (!pair) return AppendToFile(output.path, {start, native.extensions, voxels}, gzip);
  const auto file = [&](const std::string& extension) {
    // The file that the user named keeps the case of its extension.
    return InnerExtension(output.path) == extension
               ? output.path
               : output.path.parent_path() / (Stem(output.path) + extension + (gzip ? ".gz" : ""));
  };
  if (!native.spm_matrix.empty())
    RETURN_IF_ERROR(
        WriteFile(output.path.parent_path() / (Stem(output.path) + ".mat"), {native.spm_matrix}));
  RETURN_IF_ERROR(
      AppendToFile(file(".hdr"), {start, native.analyze ? "" : native.extensions}, gzip));
  return AppendToFile(file(".img"), {voxels}, gzip);
}

template <class Header>
void WritePlace(const Metadata& metadata, Header& h) {
  // NIfTI has no nanometres.
  const bool tiny = metadata.voxel_unit == "nm";
  const double scale = tiny ? 1e-3 : 1;
  for (const auto& [code, name] : kUnits) {
    if ((tiny ? "um" : metadata.voxel_unit) == name) h.xyzt_units = code;
  }
  std::transform(metadata.voxel_size.rbegin(), metadata.voxel_size.rend(), h.pixdim + 1,
                 [&](double size) { return size * scale; });
  if (metadata.frame_seconds > 0) {
    h.pixdim[4] = metadata.frame_seconds;
    h.xyzt_units |= nifti::kSecond;
  }
  if (!metadata.affine) return;
  // A single slice has a thickness too.
  const std::array<double, 12>& affine = *metadata.affine;
  if (metadata.voxel_size.size() == 2)
    h.pixdim[3] = std::hypot(affine[2], affine[6], affine[10]) * scale;
  h.sform_code = nifti::kScannerSpace;
  for (int i = 0; i < 12; ++i) h.srow[i] = affine[i] * scale;
}

template <class Header>
absl::Status WriteNew(const Output& output, const Layout& layout) {
  std::array<int64_t, 8> dim = {std::ssize(layout.dims), 1, 1, 1, 1, 1, 1, 1};
  std::ranges::copy(layout.dims, dim.begin() + 1);
  NiftiNative<Header> native;
  std::ranges::copy(dim, native.header.dim);
  std::ranges::fill(native.header.pixdim, 1);
  WritePlace(output.metadata, native.header);
  if (const auto line = CommonScale(output.tensor.info, output.metadata)) {
    native.header.scl_slope = line->first;
    native.header.scl_inter = line->second;
  }
  return WriteVersion(output, native, layout);
}

int Adapt(const TensorInfo& info, const Path& target, Metadata& metadata) {
  if (const auto* native = std::any_cast<NiftiNative<nifti::Header1>>(&metadata.native);
      native != nullptr && native->analyze && !NamesPair(target)) {
    if (!native->spm_matrix.empty()) NoteDropped("orientation in SPM's .mat file", metadata);
    metadata.native.reset();
    metadata.native_format.clear();
  }
  const bool frames = metadata.layout.axes.find('t') != std::string::npos;
  return kKeepsVoxelSize | kKeepsAffine | (frames ? kKeepsFrameTime : 0) |
         (CommonScale(info, metadata) ? kKeepsScale : 0);
}

absl::Status WriteNifti(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  if (const auto* native = output.native<NiftiNative<nifti::Header1>>()) {
    return WriteVersion(output, *native, LayoutFor(info, output.metadata));
  }
  if (const auto* native = output.native<NiftiNative<nifti::Header2>>()) {
    return WriteVersion(output, *native, LayoutFor(info, output.metadata));
  }
  Layout layout{.dims = Dims(info.shape.rbegin(), info.shape.rend())};
  layout.axes = std::string("xyz").substr(0, layout.dims.size());
  // Time is the fourth axis, whether or not there is a third.
  const bool film = IsFilm(info, output.metadata);
  if (film) layout.dims.insert(layout.dims.begin() + 2, 1);
  if (film) layout.axes = "xyct";
  if (info.channels > 1) {
    layout.dims.resize(film ? 4 : 3, 1);
    layout.dims.push_back(info.channels);
    layout.axes.resize(layout.dims.size(), 'c');
  }
  return std::ranges::max(layout.dims) <= INT16_MAX ? WriteNew<nifti::Header1>(output, layout)
                                                    : WriteNew<nifti::Header2>(output, layout);
}

}  // namespace

bool IsNiftiPair(const Metadata& metadata) {
  const auto* first = std::any_cast<NiftiNative<nifti::Header1>>(&metadata.native);
  const auto* second = std::any_cast<NiftiNative<nifti::Header2>>(&metadata.native);
  return (first != nullptr && first->pair) || (second != nullptr && second->pair);
}

const Format& NiftiFormat() {
  static const Format format{"NIfTI",
                             {".nii.gz", ".nii", ".hdr.gz", ".img.gz"},
                             {.min_axes = 1, .max_axes = 3},
                             [](const Source& source) { return IsAnalyze(source) == false; },
                             ReadNifti,
                             WriteNifti,
                             Adapt};
  return format;
}

const Format& AnalyzeFormat() {
  static const Format format{
      "Analyze", {}, {}, [](const Source& source) { return IsAnalyze(source) == true; }, ReadNifti};
  return format;
}

}  // namespace hdfilter::formats
