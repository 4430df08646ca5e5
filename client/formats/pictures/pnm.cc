// Netpbm's PBM, PGM, PPM and PAM, and their relative for floats, PFM.

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/text.h"
#include "client/formats/format.h"
#include "client/formats/pictures/exif.h"

namespace hdfilter::formats {
namespace {

struct PnmNative {
  std::vector<std::string> comments{};
  // PFM's, without the sign that gives the byte order.
  double scale = 1;
};

// Splits the text of a file into words.
class Scanner {
 public:
  explicit Scanner(std::string_view bytes) : rest_(bytes) {
    if (rest_.starts_with("\ufeff")) rest_.remove_prefix(3);
  }

  std::string_view rest() const { return rest_; }
  const std::vector<std::string>& comments() const { return comments_; }

  // Empty at the end of the file.
  std::string Word(size_t most = 64) {
    while (!rest_.empty() && (absl::ascii_isspace(rest_[0]) || rest_[0] == '#')) {
      const bool comment = rest_[0] == '#';
      const std::string_view skipped = rest_.substr(0, comment ? rest_.find_first_of("\r\n") : 1);
      if (comment) comments_.emplace_back(skipped);
      rest_.remove_prefix(skipped.size());
    }
    const std::string_view start = rest_.substr(0, most);
    std::string word(start.substr(0, start.find_first_of(" \t\r\n\v\f#")));
    rest_.remove_prefix(word.size());
    return word;
  }

  // -1 unless the next word is a whole number.
  int64_t Whole(size_t most = 64) {
    const double number = ParseNumber(Word(most)).value_or(-1);
    return number >= 0 && number <= INT32_MAX && number == std::floor(number)
               ? static_cast<int64_t>(number)
               : -1;
  }

  // The samples, which follow one character of white space. Programs on Windows end the header with
  // two, which only the size of the rest can tell from a first sample of 10.
  std::string_view Samples(double size) const {
    return Slice(
        rest_, rest_.starts_with("\r\n") && static_cast<double>(rest_.size()) >= size + 2 ? 2 : 1);
  }

 private:
  std::string_view rest_;
  std::vector<std::string> comments_;
};

struct PnmHeader {
  // The digit after the P.
  char kind = 0;
  int64_t width = -1, height = -1, channels = 1, top = 1;
  std::string tuple{};
};

PnmHeader ReadHeader(Scanner& scanner) {
  const std::string magic = scanner.Word(2);
  PnmHeader header{magic.size() == 2 && magic[0] == 'P' ? magic[1] : '\0'};
  if (header.kind != '7') {
    header.width = scanner.Whole();
    header.height = scanner.Whole();
    if (header.kind == '3' || header.kind == '6' || header.kind == 'F') header.channels = 3;
    if (absl::ascii_isdigit(header.kind) && header.kind != '1' && header.kind != '4')
      header.top = scanner.Whole();
    return header;
  }
  for (std::string key;
       !(key = absl::AsciiStrToUpper(scanner.Word())).empty() && key != "ENDHDR";) {
    if (key == "WIDTH") header.width = scanner.Whole();
    if (key == "HEIGHT") header.height = scanner.Whole();
    if (key == "DEPTH") header.channels = scanner.Whole();
    if (key == "MAXVAL") header.top = scanner.Whole();
    if (key == "TUPLTYPE") header.tuple += absl::AsciiStrToUpper(scanner.Word());
  }
  return header;
}

bool HasKind(const Source& source, std::string_view kinds) {
  const std::string text = NormalizeText(source.bytes.substr(0, 8));
  if (text.size() < 3 || text[0] != 'P' || kinds.find(text[1]) == std::string_view::npos ||
      (!absl::ascii_isspace(text[2]) && text[2] != '#'))
    return false;
  const bool wide = source.bytes.substr(0, 4).find('\0') != std::string_view::npos;
  Scanner scanner(source.bytes.substr(0, 1 << 20));
  return wide || ReadHeader(scanner).width >= 0;
}

// Reads samples that are written as text, or packed into single bits, of which 1 is black.
absl::StatusOr<Array> ReadSpelled(const PnmHeader& header, const Dims& dims, Scanner& scanner,
                                  const ReadOptions& options) {
  const int64_t row_size = (header.width + 7) / 8;
  const double least = header.kind == '4' ? Count({row_size, header.height}) : Count(dims);
  const std::string_view bits = scanner.Samples(least);
  if (least > static_cast<double>(bits.size()))
    return Damaged(absl::StrCat("it is too short for its ", ToString(dims), " samples"));
  ASSIGN_OR_RETURN(Array array, NewArray(header.top > 255 ? DataType::kUint16 : DataType::kUint8,
                                         dims, Order::kRowMajor, options));
  for (int64_t i = 0, count = Product(dims); i < count; ++i) {
    const int64_t x = i % header.width;
    const int64_t value =
        header.kind == '4'
            ? Load<uint8_t>(bits, i / header.width * row_size + x / 8) >> (7 - x % 8) & 1
            : scanner.Whole(header.kind == '1' ? 1 : 64);
    if (value < 0 || value > header.top)
      return Damaged(absl::StrCat("sample ", i, " is not a number from 0 to ", header.top));
    SetSample(
        array.image.samples.get(), array.image.info.type, i,
        static_cast<double>(header.kind == '1' || header.kind == '4' ? 255 * (1 - value) : value));
  }
  if (header.kind == '4') {
    NoteUnread(bits.substr(row_size * header.height), array.image);
  } else if (!Scanner(scanner.rest()).Word(1).empty()) {
    NoteUnread(scanner.rest(), array.image);
  }
  return array;
}

absl::StatusOr<Array> ReadPnm(const Source& source, const ReadOptions& options) {
  const bool wide = source.bytes.substr(0, 4).find('\0') != std::string_view::npos;
  const std::string text = wide ? NormalizeText(source.bytes) : "";
  Scanner scanner(wide ? text : source.bytes);
  const PnmHeader header = ReadHeader(scanner);
  const bool floats = header.kind == 'f' || header.kind == 'F',
             bitmap = header.kind == '1' || header.kind == '4';
  const double scale = floats ? ParseNumber(scanner.Word()).value_or(0) : -1;
  if (header.width < 0 || header.height < 0 || header.channels < 0 || header.top < 1 ||
      header.top > UINT16_MAX || !std::isnormal(scale) ||
      (!floats && (header.kind < '1' || header.kind > '7'))) {
    return Damaged("its header lacks a valid width, height or largest value");
  }
  Dims dims = {header.height, header.width};
  if (header.channels != 1) dims.push_back(header.channels);
  const StoredType type = floats ? StoredType{'f', 4, scale > 0}
                                 : StoredType{'u', header.top > 255 ? size_t{2} : size_t{1}, true};
  RETURN_IF_ERROR(CheckSize(dims, type.size, options));
  ASSIGN_OR_RETURN(Array array,
                   header.kind <= '4'
                       ? ReadSpelled(header, dims, scanner, options)
                       : DecodeArray(scanner.Samples(Count(dims) * static_cast<double>(type.size)),
                                     type, dims, Order::kRowMajor, options));
  array.layout().declared_axes = header.channels == 1 ? "yx" : "yxc";
  Image& image = array.image;
  Metadata& metadata = image.metadata;
  if (floats) RETURN_IF_ERROR(TurnUpright(kBottomUp, array));
  array.turned = false;
  if (header.tuple.ends_with("_ALPHA") && header.channels > 1)
    image.info.alpha_channel = header.channels - 1;
  metadata.rgb = header.channels - image.info.alpha_channel.has_value() == 3;
  if (!floats && !bitmap && static_cast<double>(header.top) != FullScale(image.info.type))
    metadata.levels = {image.info.type, 0, static_cast<double>(header.top)};
  if (!scanner.comments().empty()) NoteCarried("comments", metadata);
  if (std::abs(scale) != 1) NoteCarried("scale of " + FormatNumber(std::abs(scale)), metadata);
  if (header.tuple.starts_with("CMYK"))
    image.warnings.emplace_back(
        "its colours are CMYK and are not converted, so an output will not look the same");
  metadata.native = PnmNative{scanner.comments(), std::abs(scale)};
  return array;
}

// Netpbm's levels always start at black.
int Adapt(const TensorInfo& info, const Path&, Metadata& metadata) {
  const std::optional<Levels>& levels = metadata.levels;
  // The largest value also tells whether a sample has one byte or two.
  return levels && levels->black == 0 && levels->type == info.type &&
                 (levels->white > 255) == (info.type == DataType::kUint16)
             ? kKeepsLevels
             : 0;
}

absl::Status WritePnm(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const auto top = static_cast<int>(output.metadata.levels ? output.metadata.levels->white
                                                           : FullScale(info.type));
  std::string comments;
  if (const auto* native = output.native<PnmNative>()) {
    for (const std::string& comment : native->comments) comments += comment + "\n";
  }
  std::string header = absl::StrCat(info.channels == 1 ? "P5\n" : "P6\n", comments, info.shape[1],
                                    " ", info.shape[0], "\n", top, "\n");
  if (info.channels % 2 == 0 || LowerName(output.path).ends_with(".pam")) {
    header = absl::StrCat("P7\n", comments, "WIDTH ", info.shape[1], "\nHEIGHT ", info.shape[0],
                          "\nDEPTH ", info.channels, "\nMAXVAL ", top, "\nTUPLTYPE ",
                          info.channels < 3 ? "GRAYSCALE" : "RGB",
                          info.channels % 2 == 0 ? "_ALPHA" : "", "\nENDHDR\n");
  }
  std::string samples(AsText(output.tensor.bytes.data(), info.bytes()));
  SwapBytes(reinterpret_cast<std::byte*>(samples.data()), info.pixels() * info.channels,
            SizeOf(info.type));
  return WriteFile(output.path, {header, samples});
}

absl::Status WritePfm(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const double scale = output.native<PnmNative>() ? output.native<PnmNative>()->scale : 1;
  const std::string header =
      absl::StrCat(info.channels == 1 ? "Pf\n" : "PF\n", info.shape[1], " ", info.shape[0], "\n",
                   scale == 1 ? "-1.0" : FormatNumber(-scale), "\n");
  std::vector<std::string_view> pieces = {header};
  const size_t row_size = info.bytes() / info.shape[0];
  for (int64_t y = info.shape[0] - 1; y >= 0; --y)
    pieces.push_back(AsText(output.tensor.bytes.data() + y * row_size, row_size));
  return WriteFile(output.path, pieces);
}

}  // namespace

const Format& PnmFormat() {
  static const Format format{
      "PNM",
      {".pnm", ".pgm", ".ppm", ".pam"},
      {.types = {DataType::kUint8, DataType::kUint16}, .max_channels = 4, .full_range = true},
      [](const Source& source) { return HasKind(source, "1234567"); },
      ReadPnm,
      WritePnm,
      Adapt};
  return format;
}

const Format& PfmFormat() {
  static const Format format{
      "PFM",
      {".pfm"},
      {.types = {DataType::kFloat32}, .max_channels = 3, .two_channels = false},
      [](const Source& source) { return HasKind(source, "fF"); },
      ReadPnm,
      WritePfm};
  return format;
}

}  // namespace hdfilter::formats
