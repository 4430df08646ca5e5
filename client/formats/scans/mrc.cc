// MRC and CCP4, the formats of electron microscopy: a header of 256 words, an extended header, and
// the sections.

#include <algorithm>
#include <cmath>

#include "client/formats/common/samples.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kHeaderSize = 1024;
// The words of the header, counted from 0. The first three are the extents.
enum Word {
  kMode = 3,
  kSampling = 7,
  kCell = 10,
  kAxisOrder = 16,
  kSpaceGroup = 22,
  kExtendedSize = 23,
  kImodStamp = 38,
  kImodFlags = 39,
  kSignature = 52
};
constexpr int32_t kImod = 1146047817, kFirstStackOfVolumes = 401;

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

absl::StatusOr<Array> ReadMrc(const Source& source, const ReadOptions& options) {
  static const std::map<int64_t, StoredType> kModes = {
      {0, {'i', 1}}, {1, {'i', 2}}, {2, {'f', 4}}, {6, {'u', 2}}, {12, {'f', 2}}, {16, {'u', 1}}};
  const std::string_view bytes = source.bytes;
  const bool big_endian = IsBigEndian(bytes);
  const auto word = [&](int index) -> int64_t {
    return Load<int32_t>(bytes, 4 * index, big_endian);
  };
  if (!kModes.contains(word(kMode)))
    return Invalid("its mode is ", word(kMode),
                   ", which is not one of whole bytes of real numbers: convert it with IMOD's "
                   "newstack -mode 2");
  StoredType type = kModes.at(word(kMode));
  type.big_endian = big_endian;
  // IMOD's bytes are unsigned unless it says otherwise.
  if (word(kMode) == 0 && word(kImodStamp) == kImod && word(kImodFlags) % 2 == 0) type.kind = 'u';
  if (word(kExtendedSize) < 0) return Damaged("its extended header has a negative size");

  Dims dims = {word(1), word(0)};
  std::string axes = "yx";
  const auto add_outer_axis = [&](char axis, int64_t extent) {
    if (extent == 1) return;
    dims.insert(dims.begin(), extent);
    axes.insert(0, 1, axis);
  };
  const int64_t sampled = word(kSampling + 2);
  const int64_t slices = word(kSpaceGroup) >= kFirstStackOfVolumes && sampled > 0 && word(2) > 0 &&
                                 word(2) % sampled == 0
                             ? sampled
                             : word(2);
  add_outer_axis('z', slices);
  if (slices != word(2)) add_outer_axis('c', word(2) / slices);
  const bool rgb = word(kMode) == 16;
  if (rgb) {
    dims.push_back(3);
    axes += 'c';
  }
  ASSIGN_OR_RETURN(Array array, DecodeArray(Slice(bytes, kHeaderSize + word(kExtendedSize)), type,
                                            dims, Order::kRowMajor, options));
  Metadata& metadata = array.image.metadata;
  metadata.rgb = rgb && slices == word(2);
  array.layout().declared_axes = axes;
  // Space group 0 marks a stack of separate pictures, though many volumes have it too.
  array.layout().assumed = word(kSpaceGroup) == 0 && slices > 1;

  std::vector<double> lengths;
  for (int i = slices > 1 ? 2 : 1; i >= 0; --i) {
    // Columns, rows and sections may each run along any edge of the cell.
    const int64_t named = word(kAxisOrder + i), edge = named >= 1 && named <= 3 ? named - 1 : i;
    lengths.push_back(Load<float>(bytes, 4 * (kCell + edge), big_endian) /
                      static_cast<double>(std::max<int64_t>(1, word(kSampling + edge))));
  }
  if (std::ranges::all_of(lengths,
                          [](double length) { return std::isnormal(length) && length > 0; }))
    SetVoxelSize(lengths, "angstrom", metadata);
  NoteDropped("rest of the MRC header (origin, order of the axes, labels and any extension)",
              metadata);
  return array;
}

}  // namespace

const Format& MrcFormat() {
  static const Format format{
      "MRC",
      {".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"},
      {},
      Recognize,
      ReadMrc};
  return format;
}

}  // namespace hdfilter::formats
