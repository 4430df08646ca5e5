// NRRD: a text header, and samples after it or in a file beside it. Teem's library is not used,
// since it opens any file that a header names.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/compression.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/text.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kMaxHeaderBytes = 16 << 20, kMaxAxes = 16;

// Each type's spellings, without spaces, of which the first is written.
constexpr std::pair<const char*, StoredType> kTypes[] = {
    {"int8 signedchar int8_t", {'i', 1}},
    {"uint8 uchar unsignedchar uint8_t", {'u', 1}},
    {"int16 short shortint signedshort signedshortint int16_t", {'i', 2}},
    {"uint16 ushort unsignedshort unsignedshortint uint16_t", {'u', 2}},
    {"int32 int signedint int32_t", {'i', 4}},
    {"uint32 uint unsignedint uint32_t", {'u', 4}},
    {"int64 longlong longlongint signedlonglong signedlonglongint int64_t", {'i', 8}},
    {"uint64 ulonglong unsignedlonglong unsignedlonglongint uint64_t", {'u', 8}},
    {"float", {'f', 4}},
    {"double", {'f', 8}}};

// They describe the bytes of one file, or the range before filtering.
constexpr char kStorageFields[] =
    "type dimension sizes endian encoding datafile lineskip byteskip min max number";
// Metadata has fields for them.
constexpr char kKnownFields[] =
    "kinds space spacedimension spacedirections spaceorigin spaceunits spacings units";

constexpr char kOtherFields[] =
    "content blocksize oldmin oldmax sampleunits thicknesses axismins axismaxs centers centerings "
    "labels measurementframe";

bool IsAmong(const std::string& word, const std::string& words) {
  return !word.empty() && absl::StrContains(" " + words + " ", " " + word + " ");
}

// In lower case, without white space.
std::string Squeeze(const std::string& text) {
  return absl::StrReplaceAll(absl::AsciiStrToLower(text), {{" ", ""}, {"\t", ""}});
}

std::vector<std::string> Words(const std::string& text) {
  return absl::StrSplit(text, absl::ByAnyChar(" \t\""), absl::SkipEmpty());
}

struct NrrdHeader {
  std::string Get(const std::string& field) const {
    return fields.contains(field) ? fields.at(field) : "";
  }

  // By their squeezed names.
  Items fields;
  // The lines that an output repeats, and the names of those that nothing else can hold.
  std::vector<std::string> kept, unknown;
  // The size of the header, after which any samples start.
  size_t size = 0;
};

absl::StatusOr<NrrdHeader> ParseHeader(std::string_view bytes) {
  // Lines may end in any way, but the samples after them must be left as they are.
  const std::string_view start = bytes.substr(0, kMaxHeaderBytes);
  const size_t first_end = start.find_first_of("\r\n");

  const char line_end =
      Slice(start, first_end, 1) == "\r" && Slice(start, first_end, 2) != "\r\n" ? '\r' : '\n';

  const std::string text = UpToZero(start);
  const bool detached =
      absl::StrContains(absl::StrReplaceAll(Squeeze(text), {{"\r", "\n"}}), "\ndatafile:");
  NrrdHeader header;
  bool begun = false;
  for (std::string_view rest = start; !rest.empty();) {
    const std::string_view raw = rest.substr(0, rest.find(line_end));
    rest = Slice(rest, raw.size() + 1);
    header.size = start.size() - rest.size();
    const std::string line(absl::StripAsciiWhitespace(NormalizeText(raw)));
    // An empty line ends the header, if samples follow it.
    if (line.empty() && begun && !detached) break;
    if (line.empty() || !std::exchange(begun, true)) continue;
    const size_t colon = line.find(':');
    // A key ends at the first ":=", and may hold colons. So may the value of a field.
    const size_t key_end = line.find(":=");
    const std::string field = Squeeze(line.substr(0, colon));
    const bool is_field =
        key_end != colon && Slice(line, colon, 2) == ": " &&
        IsAmong(field, absl::StrCat(kStorageFields, " ", kKnownFields, " ", kOtherFields));
    if (line.starts_with('#') || (key_end != std::string::npos && !is_field)) {
      header.kept.push_back(line);
      if (!line.starts_with('#')) header.unknown.push_back(line.substr(0, key_end));
      continue;
    }
    if (colon == std::string::npos) {
      if (header.Get("datafile").starts_with("LIST")) break;
      return Damaged(absl::StrCat("its header has the ", ListParts("line", {GuessUtf8(line)}),
                                  ", which is no field"));
    }
    header.fields[field] = std::string(absl::StripAsciiWhitespace(line.substr(colon + 1)));
    if (IsAmong(field, kStorageFields)) continue;
    header.kept.push_back(absl::AsciiStrToLower(absl::StripAsciiWhitespace(line.substr(0, colon))) +
                          ": " + header.fields[field]);
    if (!IsAmong(field, kKnownFields)) header.unknown.push_back(line.substr(0, colon));
  }
  return header;
}

// The samples must lie beside the header under a name like its own.
absl::StatusOr<Source> OpenData(const Path& header, const std::string& name) {
  if (name.starts_with("LIST") || absl::StrContains(name, "%"))
    return Invalid("its samples lie in several files: join them with unu save -f nrrd");
  const Path file = Path(absl::StrReplaceAll(name, {{"\\", "/"}})).lexically_normal();
  const std::string own = LowerName(header.stem()),
                    other = LowerName(file).substr(0, LowerName(file).find('.'));
  if (file.has_parent_path() || other.empty() || own.empty() ||
      !(own.starts_with(other) || other.starts_with(own))) {
    return Invalid(
        "its data file is ", name,
        ", but only one that lies beside the header and is named like it is opened: use ",
        header.stem().string(), ".raw");
  }
  absl::StatusOr<Source> data = OpenSource(header.parent_path() / file);
  if (!data.ok()) return About(name, data.status());
  return data;
}

absl::StatusOr<Array> ReadText(std::string_view data, StoredType type, const Dims& dims,
                               const ReadOptions& options) {
  const std::vector<double> numbers = ParseNumbers(NormalizeText(data));
  if (static_cast<double>(numbers.size()) != Count(dims))
    return Damaged(absl::StrCat("its text is not a list of ", ToString(dims), " numbers"));
  ASSIGN_OR_RETURN(Array array, NewStoredArray(type, dims, Order::kColumnMajor, options));
  for (int64_t i = 0; i < std::ssize(numbers); ++i)
    SetSample(array.image.samples.get(), array.image.info.type, i, numbers[i]);
  return array;
}

absl::StatusOr<Array> ReadSamples(const NrrdHeader& header, std::string_view data, const Dims& dims,
                                  const ReadOptions& options) {
  const auto* known = std::ranges::find_if(
      kTypes, [&](const auto& type) { return IsAmong(Squeeze(header.Get("type")), type.first); });
  if (known == std::end(kTypes))
    return Invalid("its type, '", header.Get("type"), "', is not a type of real numbers");
  StoredType type = known->second;
  RETURN_IF_ERROR(CheckSize(dims, type.size, options));
  const size_t size = Product(dims) * type.size;
  const auto skip_of = [&](const char* field) {
    return header.fields.contains(field) ? ParseNumber(header.Get(field)).value_or(NAN) : 0;
  };
  const double lines = skip_of("lineskip"), skip = skip_of("byteskip");
  if (std::isnan(lines + skip) || lines < 0 || lines > kMaxHeaderBytes || skip < -1 ||
      skip > INT32_MAX)
    return Damaged("its line skip or byte skip is out of range");
  for (int line = 0; line < lines && !data.empty(); ++line)
    data = Slice(data, std::min(data.find('\n'), data.size()) + 1);
  const std::string encoding = Squeeze(header.Get("encoding")),
                    endian = Squeeze(header.Get("endian"));
  if (IsAmong(encoding, "ascii text txt"))
    return ReadText(Slice(data, static_cast<size_t>(std::max(skip, 0.0))), type, dims, options);
  if (type.size > 1 && !IsAmong(endian, "little big"))
    return Invalid("its header's endian is '", endian, "': it must be little or big");
  type.big_endian = endian == "big";
  std::string unpacked;
  if (IsAmong(encoding, "gzip gz bzip2 bz2")) {
    // One byte more makes the library reach its checksum, and shows whether more follows.
    const size_t most = size + (skip < 0 ? kMaxHeaderBytes : static_cast<size_t>(skip) + 1);
    ASSIGN_OR_RETURN(unpacked, (encoding[0] == 'g' ? Inflate : Bunzip)(data, most));
    if (unpacked.size() == most) return Damaged("it holds more samples than its header describes");
    data = unpacked;
  } else if (encoding == "hex") {
    std::ranges::copy_if(data, std::back_inserter(unpacked), absl::ascii_isxdigit);
    data = unpacked = absl::HexStringToBytes(unpacked);
  } else if (encoding != "raw") {
    return Invalid("its encoding is '", encoding, "': it must be raw, gzip, bzip2, ascii or hex");
  }
  // A skip of -1 means that the samples are the last bytes.
  return DecodeArray(
      Slice(data, skip < 0 ? data.size() - std::min(size, data.size()) : static_cast<size_t>(skip)),
      type, dims, Order::kColumnMajor, options);
}

// One vector for each axis, which is empty for an axis that does not run through space.
std::vector<std::vector<double>> Directions(const NrrdHeader& header) {
  std::vector<std::vector<double>> directions;
  const std::string text =
      absl::StrReplaceAll(Squeeze(header.Get("spacedirections")), {{"none", "()"}});
  for (const absl::string_view piece : absl::StrSplit(text, ')', absl::SkipEmpty()))
    directions.push_back(ParseNumbers(std::string(piece)));
  return directions;
}

void NameAxes(const NrrdHeader& header, Array& array) {
  Layout& layout = array.layout();
  const size_t rank = layout.dims.size();
  const std::vector<std::string> kinds = Words(absl::AsciiStrToLower(header.Get("kinds")));
  const auto directions = Directions(header);
  std::string spatial = "xyz";
  for (size_t i = 0; i < rank; ++i) {
    const std::string kind = kinds.size() == rank && !IsAmong(kinds[i], "none ???") ? kinds[i] : "";
    bool in_space = IsAmong(kind, "domain space");
    if (kind.empty()) {
      // Colours come first, and are few.
      in_space = directions.size() == rank ? !directions[i].empty()
                                           : i > 0 || rank < 3 || layout.dims[0] > 4;
      layout.assumed |= directions.size() != rank && rank > 2;
    }
    char axis = kind == "time" && layout.declared_axes.find('t') == std::string::npos ? 't' : 'c';
    if (in_space && !spatial.empty()) {
      axis = spatial.front();
      spatial.erase(0, 1);
    }
    // A single slice is a picture.
    layout.declared_axes += axis == 'z' && layout.dims[i] == 1 ? 'c' : axis;
    if (std::ranges::count(kinds, kind) == 1 && kind.starts_with("rgb"))
      array.image.metadata.rgb = true;
  }
  if (spatial.size() == 3) layout.declared_axes.clear();
  if (std::ranges::count(layout.declared_axes, 'c') != 1) array.image.metadata.rgb = false;
  if (array.image.metadata.rgb && layout.dims[layout.declared_axes.find('c')] == 4)
    array.image.info.alpha_channel = 3;
}

void ReadPlace(const NrrdHeader& header, Array& array) {
  const std::string& axes = array.layout().declared_axes;
  const auto directions = Directions(header);
  const std::vector<double> spacings = ParseNumbers(header.Get("spacings"));
  const std::string space = Squeeze(header.Get("space"));
  const bool lps = IsAmong(space, "left-posterior-superior lps"),
             las = IsAmong(space, "left-anterior-superior las");
  const bool anatomical = lps || las || IsAmong(space, "right-anterior-superior ras");
  std::vector<double> lengths;
  std::array<double, 12> affine = {1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0};
  const auto set_column = [&](size_t column, const std::vector<double>& vector) {
    for (size_t row = 0; row < 3 && vector.size() == 3; ++row)
      affine[4 * row + column] =
          (row == 0 && (lps || las)) || (row == 1 && lps) ? -vector[row] : vector[row];
  };
  for (size_t i = 0, column = 0; i < axes.size(); ++i) {
    const std::vector<double> direction =
        directions.size() == axes.size() ? directions[i] : std::vector<double>();
    if (!direction.empty() && column < 3) set_column(column++, direction);
    if (axes[i] == 'c' || axes[i] == 't') continue;
    double length = spacings.size() == axes.size() ? std::abs(spacings[i]) : 0;
    if (!direction.empty())
      length =
          std::sqrt(std::inner_product(direction.begin(), direction.end(), direction.begin(), 0.0));
    lengths.insert(lengths.begin(), length);
  }
  if (!std::ranges::all_of(lengths, [](double length) { return std::isnormal(length); })) return;
  const std::vector<std::string> units =
      Words(GuessUtf8(header.Get("spaceunits") + " " + header.Get("units")));
  const std::string unit = units.empty() ? (anatomical ? "mm" : "") : units.front();
  Metadata& metadata = array.image.metadata;
  SetVoxelSize(lengths, unit, metadata);
  set_column(3, ParseNumbers(header.Get("spaceorigin")));
  if (anatomical && MetresIn(unit) == MetresIn(metadata.voxel_unit)) {
    metadata.affine = affine;
  } else if (!directions.empty()) {
    NoteCarried("directions and origin", metadata);
  }
}

// Only a file that is all text can have been saved so.
bool IsUtf16(std::string_view bytes) {
  return bytes.substr(0, 4).find('\0') != std::string_view::npos;
}

bool Recognize(const Source& source) {
  return absl::StartsWithIgnoreCase(
      absl::StripLeadingAsciiWhitespace(NormalizeText(source.bytes.substr(0, 64))), "NRRD0");
}

absl::StatusOr<Array> ReadNrrd(const Source& source, const ReadOptions& options) {
  const std::string narrowed = IsUtf16(source.bytes) ? NormalizeText(source.bytes) : "";
  const std::string_view bytes = narrowed.empty() ? source.bytes : narrowed;
  ASSIGN_OR_RETURN(const NrrdHeader header, ParseHeader(bytes));
  Dims dims;
  for (const double size : ParseNumbers(header.Get("sizes")))
    dims.push_back(
        size >= 0 && size < 0x1p62 && size == std::floor(size) ? static_cast<int64_t>(size) : 0);
  if (dims.empty() || dims.size() > kMaxAxes ||
      ParseNumber(header.Get("dimension")) != dims.size()) {
    return Invalid("its header has 'sizes: ", header.Get("sizes"),
                   "' and 'dimension: ", header.Get("dimension"),
                   "': there must be one size for each dimension");
  }
  Source data{.bytes = bytes.substr(header.size)};
  if (header.fields.contains("datafile")) {
    ASSIGN_OR_RETURN(data, OpenData(source.path, header.Get("datafile")));
  }
  ASSIGN_OR_RETURN(Array array, ReadSamples(header, data.bytes, dims, options));
  array.sidecars = {data.path};
  NameAxes(header, array);
  ReadPlace(header, array);
  NoteCarried(ListParts("NRRD field", header.unknown), array.image.metadata);
  array.image.metadata.native = header;
  return array;
}

// The fields of a new file, whose axes are any channels, then x, y and z.
std::vector<std::string> NewFields(const TensorInfo& info, const Metadata& metadata) {
  const size_t rank = info.shape.size();
  const bool channels = info.channels > 1,
             colours = metadata.rgb && info.channels - info.alpha_channel.has_value() == 3;
  std::string kinds =
      !channels ? "" : (!colours ? " vector" : (info.channels == 3 ? " RGB-color" : " RGBA-color"));
  const bool film = IsFilm(info, metadata);
  for (size_t axis = 0; axis < rank; ++axis) kinds += film && axis == 2 ? " time" : " domain";
  std::vector<std::string> fields = {"kinds:" + kinds};
  const std::string unit = " \"" + metadata.voxel_unit + "\"";
  if (const auto& affine = metadata.affine) {
    const auto column = [&](size_t i) {
      return absl::StrCat(" (", FormatNumber(0 - (*affine)[i]), ",",
                          FormatNumber(0 - (*affine)[4 + i]), ",", FormatNumber((*affine)[8 + i]),
                          ")");
    };
    std::string directions = channels ? " none" : "";
    for (size_t axis = 0; axis < rank; ++axis)
      directions += film && axis == 2 ? " none" : column(axis);
    fields.insert(fields.begin(), {"space: left-posterior-superior",
                                   "space directions:" + directions, "space origin:" + column(3)});
    if (!metadata.voxel_unit.empty()) fields.push_back("space units:" + unit + unit + unit);
  } else if (!metadata.voxel_size.empty()) {
    std::string spacings = channels ? " nan" : "", units = channels ? " \"\"" : "";
    for (size_t axis = 0; axis < rank; ++axis) {
      spacings +=
          " " +
          FormatNumber(axis < metadata.voxel_size.size() ? metadata.voxel_size.rbegin()[axis] : 1);
      units += unit;
    }
    fields.push_back("spacings:" + spacings);
    if (!metadata.voxel_unit.empty()) fields.push_back("units:" + units);
  }
  return fields;
}

absl::Status WriteNrrd(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const auto* source = output.native<NrrdHeader>();
  Layout layout = LayoutFor(info, output.metadata);
  if (source == nullptr) {
    layout = {.dims = {info.shape.rbegin(), info.shape.rend()},
              .axes = std::string("xyz").substr(0, info.shape.size())};
    if (info.channels > 1) {
      layout.dims.insert(layout.dims.begin(), info.channels);
      layout.axes.insert(0, "c");
    }
  }
  ASSIGN_OR_RETURN(const Buffer samples,
                   Unarrange(output.tensor, layout, Strides(layout.dims, Order::kColumnMajor)));
  const bool gzip = source == nullptr || Squeeze(source->Get("encoding")) != "raw",
             detached = LowerName(output.path).ends_with(".nhdr");
  const Path data =
      detached ? Path(output.path).replace_extension(gzip ? ".raw.gz" : ".raw") : output.path;
  const std::string type = Words(std::ranges::find(kTypes, Stored(info.type),
                                                   &std::pair<const char*, StoredType>::second)
                                     ->first)
                               .front();
  std::string text = absl::StrCat("NRRD0005\ntype: ", type, "\ndimension: ", layout.dims.size(),
                                  "\nsizes: ", absl::StrJoin(layout.dims, " "),
                                  "\nendian: little\nencoding: ", gzip ? "gzip" : "raw", "\n");
  for (const std::string& line :
       source != nullptr ? source->kept : NewFields(info, output.metadata))
    text += line + "\n";
  text += detached ? "data file: " + data.filename().string() + "\n" : "\n";
  RETURN_IF_ERROR(WriteFile(output.path, {text}));
  return AppendToFile(data, {AsText(samples.get(), info.bytes())}, gzip);
}

}  // namespace

const Format& NrrdFormat() {
  static const Format format{
      "NRRD",
      {".nrrd", ".nhdr"},
      {.min_axes = 1, .max_axes = 3, .keeps = kKeepsVoxelSize | kKeepsAffine},
      Recognize,
      ReadNrrd,
      WriteNrrd};
  return format;
}

}  // namespace hdfilter::formats
