// MRC and CCP4, the formats of electron microscopy: a header of 256 words, an extended header, and
// the sections. An output follows MRC2014.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/ascii.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/coding.h"
#include "client/formats/common/compression.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kHeaderSize = 1024, kLabelSize = 80, kMaxLabels = 10;
// The words of the header, counted from 0. The first three are the extents.
enum Word {
  kMode = 3,
  kSampling = 7,
  kCell = 10,
  kAngles = 13,
  kAxisOrder = 16,
  kLeast = 19,
  kLargest = 20,
  kMean = 21,
  kSpaceGroup = 22,
  kExtendedSize = 23,
  kDeltaVisionStamp = 24,
  kExtendedType = 26,
  kVersion = 27,
  kExtendedCounts = 32,
  kImodStamp = 38,
  kImodFlags = 39,
  kOrigin = 49,
  kSignature = 52,
  kMachineStamp = 53,
  kDeviation = 54,
  kLabelCount = 55,
  kLabels = 56
};
constexpr int32_t kImod = 1146047817, kFirstStackOfVolumes = 401, kMrc2014 = 20140, kRgbMode = 16;
constexpr int16_t kDeltaVision = -16224;
constexpr std::pair<int64_t, StoredType> kModes[] = {{0, {'i', 1}},  {1, {'i', 2}},
                                                     {2, {'f', 4}},  {6, {'u', 2}},
                                                     {12, {'f', 2}}, {kRgbMode, {'u', 1}}};

// With its extension.
struct MrcHeader {
  int64_t Integer(int word) const { return Load<int32_t>(bytes, 4 * word, big_endian); }
  double Float(int word) const { return Load<float>(bytes, 4 * word, big_endian); }
  std::string_view Text(int word, size_t size) const { return Slice(bytes, 4 * word, size); }

  void SetText(int word, std::string_view text) { bytes.replace(4 * word, text.size(), text); }
  void SetInteger(int word, int64_t value) {
    SetText(word, Pack(static_cast<int32_t>(value), big_endian));
  }
  void SetFloat(int word, double value) {
    SetText(word, Pack(static_cast<float>(value), big_endian));
  }

  std::string bytes = std::string(kHeaderSize, '\0');
  bool big_endian = false;
};

struct MrcNative {
  MrcHeader header;
  Coding coding;
};

// Many files lack the stamp for byte order, or have a wrong one. But the modes and the numbers of
// the axes are small, and one extent at least is.
bool IsBigEndian(std::string_view bytes) {
  for (const int word : {int{kAxisOrder}, int{kMode}, 2}) {
    if (const auto value = Load<uint32_t>(bytes, 4 * word))
      return value > Load<uint32_t>(bytes, 4 * word, true);
  }
  return false;
}

bool Recognize(const Source& source) {
  if (source.bytes.size() < kHeaderSize) return false;
  if (source.bytes.substr(4 * kSignature, 3) == "MAP")
    return Load<uint32_t>(source.bytes, 4 * kMode, IsBigEndian(source.bytes)) < 256;
  // Older files have no signature.
  const auto word = [&](int index) {
    return Load<uint32_t>(source.bytes, 4 * index, IsBigEndian(source.bytes));
  };
  const double samples = Count({word(0), word(1), word(2)});
  return FormatOfName(source.path) == &MrcFormat() && word(kMode) <= 16 && samples > 0 &&
         samples < static_cast<double>(source.bytes.size());
}

// Bytes are signed since MRC2014, and before it were whatever their program liked.
char SignOfBytes(const MrcHeader& header, Array& array) {
  if (header.Integer(kImodStamp) == kImod) return header.Integer(kImodFlags) % 2 == 0 ? 'u' : 'i';
  const double least = header.Float(kLeast), largest = header.Float(kLargest);
  if (least >= 0 && largest > INT8_MAX && largest <= UINT8_MAX) return 'u';
  if ((least < 0 && least <= largest) || header.Integer(kVersion) / 10 == kMrc2014 / 10) return 'i';
  const std::span samples(array.image.samples.get(), Product(array.layout().dims));
  if (std::ranges::any_of(samples, [](std::byte sample) { return sample > std::byte{INT8_MAX}; })) {
    array.image.warnings.emplace_back(
        "its header does not say whether its bytes are signed, and they are taken to be: if bright "
        "parts come out dark, convert it with IMOD's newstack -mode 1");
  }
  return 'i';
}

void ReadVoxelSize(const MrcHeader& header, bool volume, Metadata& metadata) {
  std::vector<double> lengths;
  for (int i = volume ? 2 : 1; i >= 0; --i) {
    // Columns, rows and sections may each run along any edge of the cell.
    const int64_t named = header.Integer(kAxisOrder + i),
                  edge = named >= 1 && named <= 3 ? named - 1 : i;
    lengths.push_back(header.Float(kCell + edge) /
                      static_cast<double>(std::max<int64_t>(1, header.Integer(kSampling + edge))));
  }
  if (std::ranges::all_of(lengths,
                          [](double length) { return std::isnormal(length) && length > 0; }))
    SetVoxelSize(lengths, "angstrom", metadata);
}

absl::StatusOr<Array> ReadMrc(const Source& source, const ReadOptions& options) {
  MrcHeader header{std::string(source.bytes.substr(0, kHeaderSize)), IsBigEndian(source.bytes)};
  if (Load<int16_t>(header.bytes, 4 * kDeltaVisionStamp, header.big_endian) == kDeltaVision) {
    return Invalid("it is a DeltaVision file, whose sections mix slices, colours and times: ",
                   "convert it with Bio-Formats: bfconvert FILE out.ome.tif");
  }
  const int64_t mode = header.Integer(kMode), extension = header.Integer(kExtendedSize);
  const auto* known = std::ranges::find(kModes, mode, &std::pair<int64_t, StoredType>::first);
  if (known == std::end(kModes))
    return Invalid("its mode is ", mode,
                   ", which is not one of whole bytes of real numbers: convert it with IMOD's "
                   "newstack -mode 2");
  if (extension < 0) return Damaged("its extended header has a negative size");

  Dims dims = {header.Integer(1), header.Integer(0)};
  std::string axes = "yx";
  const auto add_outer_axis = [&](char axis, int64_t extent) {
    if (extent == 1) return;
    dims.insert(dims.begin(), extent);
    axes.insert(0, 1, axis);
  };
  const int64_t sections = header.Integer(2), sampled = header.Integer(kSampling + 2),
                group = header.Integer(kSpaceGroup);
  const int64_t slices =
      group >= kFirstStackOfVolumes && sampled > 0 && sections > 0 && sections % sampled == 0
          ? sampled
          : sections;
  add_outer_axis('z', slices);
  if (slices != sections) add_outer_axis('c', sections / slices);
  if (mode == kRgbMode) {
    dims.push_back(3);
    axes += 'c';
  }
  Coding coding{.type = {known->second.kind, known->second.size, header.big_endian}};
  ASSIGN_OR_RETURN(Array array, CopyArray(Slice(source.bytes, kHeaderSize + extension), coding.type,
                                          dims, Order::kRowMajor, options));
  if (mode == 0) coding.type.kind = SignOfBytes(header, array);
  RETURN_IF_ERROR(ToValues(options, coding, array));
  Metadata& metadata = array.image.metadata;
  metadata.rgb = mode == kRgbMode && slices == sections;
  array.layout().declared_axes = axes;
  // Space group 0 marks a stack of separate pictures, though many volumes have it too.
  array.layout().assumed = group == 0 && slices > 1;
  ReadVoxelSize(header, slices > 1, metadata);
  const std::string rest =
      "rest of the MRC header (origin, order of the axes, labels and any extension)";
  if (mode == kRgbMode) {
    NoteDropped(rest, metadata);
    return array;
  }
  header.bytes = source.bytes.substr(0, kHeaderSize + extension);
  // Before there was a signature the origin stood in its place, as z, x and y.
  for (int i = 0; i < 3 && header.Text(kSignature, 3) != "MAP"; ++i)
    header.SetFloat(kOrigin + i, header.Float(kSignature + (i + 1) % 3));
  metadata.native = MrcNative{std::move(header), std::move(coding)};
  NoteCarried(rest, metadata);
  return array;
}

// Channels are the sections of a picture, and separate volumes of a volume.
MrcHeader NewHeader(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const Metadata& metadata = output.metadata;
  const std::string extension = LowerName(output.target.extension());
  const bool pictures = info.shape.size() == 2 || extension == ".mrcs" || extension == ".st" ||
                        extension == ".ali" || IsFilm(info, metadata);
  const bool volumes = info.shape.size() == 3 && info.channels > 1;
  const int64_t slices = info.shape.size() == 3 ? info.shape[0] : 1;
  const Dims extents = {info.shape.back(), info.shape.rbegin()[1], slices * info.channels};
  const double angstroms = MetresIn(metadata.voxel_unit).value_or(1e-10) / 1e-10;
  const std::vector<double>& sizes = metadata.voxel_size;
  MrcHeader header;
  for (int i = 0; i < 3; ++i) {
    const int64_t sampled = i < 2 ? extents[i] : (pictures && !volumes ? 1 : slices);
    const double size =
        sizes.empty() ? 0 : (i < std::ssize(sizes) ? sizes.rbegin()[i] : sizes.back());
    header.SetInteger(i, extents[i]);
    header.SetInteger(kSampling + i, sampled);
    header.SetFloat(kCell + i, static_cast<double>(sampled) * size * angstroms);
    header.SetFloat(kAngles + i, 90);
  }
  header.SetInteger(kSpaceGroup, volumes ? kFirstStackOfVolumes : !pictures);
  return header;
}

// The name that MRC2014 gives to an extended header, which older files leave unsaid.
std::string_view GuessExtendedType(const MrcHeader& header) {
  const std::string_view extension = Slice(header.bytes, kHeaderSize);
  if (std::ranges::all_of(extension, absl::ascii_isprint)) return "CCP4";
  // SerialEM has the bytes of each section here, and a flag for each item, of these sizes.
  constexpr int kItemSizes[] = {2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2};
  const auto size = Load<int16_t>(header.bytes, 4 * kExtendedCounts, header.big_endian),
             flags = Load<int16_t>(header.bytes, 4 * kExtendedCounts + 2, header.big_endian);
  int flagged = 0;
  for (int i = 0; i < std::ssize(kItemSizes); ++i) flagged += (flags >> i & 1) * kItemSizes[i];
  return size == 0 && flags == 0 ? "MRCO" : (size == flagged ? "SERI" : "AGAR");
}

// Mends what an older or a careless program left otherwise than MRC2014 has it.
void Modernize(MrcHeader& header) {
  header.SetText(kSignature, "MAP ");
  header.SetText(kMachineStamp,
                 std::string_view(header.big_endian ? "\x11\x11\0" : "\x44\x44\0", 4));
  if (header.Integer(kVersion) != kMrc2014 + 1)
    header.SetInteger(kVersion, kMrc2014 + (header.Integer(kMode) == 12));
  const Dims order = {header.Integer(kAxisOrder), header.Integer(kAxisOrder + 1),
                      header.Integer(kAxisOrder + 2)};
  for (int i = 0; i < 3 && !std::ranges::is_permutation(order, Dims{1, 2, 3}); ++i)
    header.SetInteger(kAxisOrder + i, i + 1);
  const std::string_view type = header.Text(kExtendedType, 4);
  if (header.bytes.size() > kHeaderSize && !std::ranges::all_of(type, absl::ascii_isalnum))
    header.SetText(kExtendedType, GuessExtendedType(header));
  if (header.Integer(kImodStamp) == kImod && header.Integer(kMode) == 0)
    header.SetInteger(kImodFlags, header.Integer(kImodFlags) | 1);
  std::string labels;
  for (int64_t i = 0; i < std::min<int64_t>(kMaxLabels, header.Integer(kLabelCount)); ++i) {
    const std::string_view label = header.Text(kLabels + i * kLabelSize / 4, kLabelSize);
    if (label.find_first_not_of(std::string_view(" \0", 2)) != std::string_view::npos)
      labels += label;
  }
  header.SetInteger(kLabelCount, labels.size() / kLabelSize);
  labels.resize(kMaxLabels * kLabelSize);
  header.SetText(kLabels, labels);
}

void SetStatistics(const std::byte* samples, DataType type, int64_t count, MrcHeader& header) {
  VisitType(type, [&]<class T>(T) {
    const std::span values(reinterpret_cast<const T*>(samples), count);
    const double mean =
        std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(count);
    double squares = 0;
    for (const double value : values) squares += (value - mean) * (value - mean);
    const auto [least, largest] = std::ranges::minmax(values);
    // Numbers that are out of order say that they are not known.
    const bool known = std::isfinite(mean);
    header.SetFloat(kLeast, known ? least : 0);
    header.SetFloat(kLargest, known ? largest : -1.0);
    header.SetFloat(kMean, known ? mean : -2);
    header.SetFloat(kDeviation, known ? std::sqrt(squares / static_cast<double>(count)) : -1);
  });
}

int Adapt(const TensorInfo& info, const Path&, Metadata& metadata) {
  if (info.channels > 1 && info.shape.size() == 2 && metadata.native.type() != typeid(MrcNative))
    NoteDropped("channels as such (each becomes a section)", metadata);
  return kKeepsVoxelSize;
}

absl::Status WriteMrc(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const auto* native = output.native<MrcNative>();
  MrcHeader header = native != nullptr ? native->header : NewHeader(output);
  Layout layout{.dims = info.shape, .axes = info.shape.size() == 3 ? "czyx" : "cyx"};
  layout.dims.insert(layout.dims.begin(), info.channels);
  const int64_t count = Product(layout.dims);
  ASSIGN_OR_RETURN(Buffer samples,
                   Unarrange(output.tensor, layout, Strides(layout.dims, Order::kRowMajor)));
  StoredType type = Stored(info.type);
  if (native != nullptr && native->coding.type == StoredType{'f', 2} &&
      info.type == DataType::kFloat32 && output.options.keep_packing) {
    type = native->coding.type;
    ASSIGN_OR_RETURN(samples, ToStored(native->coding, type, info, std::move(samples)));
    // The statistics are those of the rounded values.
    ASSIGN_OR_RETURN(const Array rounded,
                     DecodeArray(AsText(samples.get(), count * type.size), type, {count},
                                 Order::kRowMajor, {.max_gib = HUGE_VAL}));
    SetStatistics(rounded.image.samples.get(), info.type, count, header);
  } else {
    SetStatistics(samples.get(), info.type, count, header);
  }
  header.SetInteger(
      kMode, std::ranges::find(kModes, type, &std::pair<int64_t, StoredType>::second)->first);
  Modernize(header);
  // The extension is in the source's byte order, so all else must be.
  if (header.big_endian) SwapBytes(samples.get(), count, type.size);
  return AppendToFile(output.path, {header.bytes, AsText(samples.get(), count * type.size)},
                      LowerName(output.path).ends_with(".gz"));
}

}  // namespace

const Format& MrcFormat() {
  using enum DataType;
  static const Format format{
      "MRC",
      {".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"},
      {.types = {kInt8, kUint16, kInt16, kFloat32}, .max_axes = 3},
      Recognize,
      ReadMrc,
      WriteMrc,
      Adapt};
  return format;
}

}  // namespace hdfilter::formats
