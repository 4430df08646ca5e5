// ESRI's BIL, BIP, BSQ and FLT: raw samples, and a header of keywords beside them. GDAL's driver is
// not used, since it ignores the padding of rows and bands.

#include "client/formats/maps/esri.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/text.h"
#include "client/formats/format.h"
#include "client/formats/maps/envi_header.h"
#include "client/formats/maps/world_file.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kMaxHeaderBytes = 1 << 16;
constexpr std::array kDataExtensions = {".bil", ".bip", ".bsq", ".flt", ".dem"};

// By their keywords in lower case.
Items ParseHeader(std::string_view bytes) {
  Items items;
  const std::string text = GuessUtf8(NormalizeText(bytes.substr(0, kMaxHeaderBytes)));
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    const std::vector<std::string> words =
        absl::StrSplit(line, absl::ByAnyChar(" \t=\""), absl::SkipEmpty());
    if (words.size() >= 2 && absl::ascii_isalpha(words[0][0]))
      items[absl::AsciiStrToLower(words[0])] = words[1];
  }
  return items;
}

bool IsHeader(const Source& source) {
  if (EnviHeader::Recognize(source.bytes)) return false;
  const Items items = ParseHeader(source.bytes);
  return items.contains("nrows") && items.contains("ncols");
}

// Takes the keywords out of a header as they are used, so that the others remain.
class Keywords {
 public:
  explicit Keywords(Items items) : items_(std::move(items)) {}

  const Items& rest() const { return items_; }
  const absl::Status& status() const { return status_; }

  // In lower case. Empty if the keyword is absent.
  std::string Text(const std::string& key) {
    const auto item = items_.extract(key);
    return item ? absl::AsciiStrToLower(item.mapped()) : "";
  }

  std::optional<double> Number(const std::string& key) {
    std::string text = Text(key);
    // ArcGIS writes the decimal mark of its user's language.
    std::ranges::replace(text, ',', '.');
    const std::optional<double> number = ParseNumber(text);
    if (!number && !text.empty())
      status_.Update(Invalid("its header has '", key, " ", text, "', which is not a number"));
    return number;
  }

  int64_t Whole(const std::string& key, int64_t fallback) {
    const std::optional<double> number = Number(key);
    if (!number) return fallback;
    if (*number >= 0 && *number <= INT32_MAX && *number == std::floor(*number))
      return static_cast<int64_t>(*number);
    status_.Update(Invalid("its header's ", key, " must be a whole number from 0 to ", INT32_MAX));
    return fallback;
  }

 private:
  Items items_;
  absl::Status status_;
};

// The header gives the centre of the top left pixel, or the bottom left's centre or corner.
std::optional<Georeference> ReadPlace(Keywords& header, int64_t rows) {
  const double cell = header.Number("cellsize").value_or(1);
  const double width = header.Number("xdim").value_or(cell),
               height = header.Number("ydim").value_or(cell),
               extent = height * static_cast<double>(rows);
  std::optional<double> left = header.Number("xllcorner"), top = header.Number("yllcorner");
  if (top) *top += extent;
  if (const auto x = header.Number("xllcenter")) left = *x - width / 2;
  if (const auto y = header.Number("yllcenter")) top = *y - height / 2 + extent;
  if (const auto x = header.Number("ulxmap")) left = *x - width / 2;
  if (const auto y = header.Number("ulymap")) top = *y + height / 2;
  if (!left || !top) return std::nullopt;
  return Georeference{.transform = {{*left, width, 0, *top, 0, -height}}};
}

// In bytes, for rows, columns and bands. Empty for an unknown layout.
Dims ByteStrides(Keywords& header, const std::string& layout, const Dims& dims, int64_t size) {
  const int64_t band_row = header.Whole("bandrowbytes", dims[1] * size),
                gap = header.Whole("bandgapbytes", 0);
  const int64_t row =
      header.Whole("totalrowbytes", (layout == "bil" ? band_row : dims[1] * size) * dims[2]);
  if (layout == "bil") return {row, size, band_row};
  if (layout == "bip") return {row, size * dims[2], size};
  return layout == "bsq" ? Dims{dims[1] * size, size, dims[0] * dims[1] * size + gap} : Dims();
}

absl::StatusOr<Array> ReadRaster(Keywords header, const Source& data, const ReadOptions& options) {
  const Dims dims = {header.Whole("nrows", 0), header.Whole("ncols", 0), header.Whole("nbands", 1)};
  const std::string extension = LowerName(data.path.extension()), kind = header.Text("pixeltype"),
                    order = header.Text("byteorder");
  std::optional<double> nodata = header.Number("nodata");
  if (const auto value = header.Number("nodata_value")) nodata = value;
  const int64_t bits = header.Whole("nbits", extension == ".flt" ? 32 : 8), size = bits / 8;
  RETURN_IF_ERROR(header.status());
  if (bits % 8 != 0 || bits == 0 || bits > 64)
    return Invalid("its samples have ", bits, " bits: convert it with gdal_translate FILE out.tif");
  // Elevation models leave the type out, and only their nodata shows that it is signed.
  StoredType type{kind.starts_with('s') || (kind.empty() && nodata < 0 && bits > 8) ? 'i' : 'u',
                  static_cast<size_t>(size), order.starts_with('m')};
  if (kind.starts_with('f') || extension == ".flt") type.kind = 'f';
  RETURN_IF_ERROR(CheckSize(dims, size, options));
  std::string layout = header.Text("layout");
  if (layout.empty())
    layout = extension == ".bip" || extension == ".bsq" ? extension.substr(1) : "bil";
  Dims strides = ByteStrides(header, layout, dims, size);
  if (strides.empty())
    return Invalid("its header's layout is '", layout, "': it must be bil, bip or bsq");
  const std::string_view bytes = Slice(data.bytes, header.Whole("skipbytes", 0));
  double end = static_cast<double>(size);
  for (size_t i = 0; i < 3; ++i) end += Count({dims[i] - 1, strides[i]});
  if (std::max(end, Count(dims) * static_cast<double>(size)) > static_cast<double>(bytes.size())) {
    return Damaged(absl::StrCat("its header describes ", ToString(dims), " samples, but ",
                                data.path.filename().string(), " holds ", data.bytes.size(),
                                " bytes"));
  }
  ASSIGN_OR_RETURN(const DataType container, Container(type));
  ASSIGN_OR_RETURN(Array array, NewRaster(container, dims[0], dims[1], dims[2], options));
  // Padding need not be whole samples, so the bytes of a sample are one more axis.
  const Dims byte_dims = {dims[0], dims[1], dims[2], size};
  strides.push_back(1);
  CopyStrided(byte_dims, 1, reinterpret_cast<const std::byte*>(bytes.data()), strides,
              array.image.samples.get(), Strides(byte_dims, Order::kRowMajor));
  RETURN_IF_ERROR(Decode(type, array));
  Image& image = array.image;
  if (static_cast<double>(bytes.size()) - end >= static_cast<double>(strides[0]))
    NoteUnread(bytes.substr(static_cast<size_t>(end)), image);
  if (order.empty() && size > 1)
    image.warnings.emplace_back("its header has no BYTEORDER, so I (little-endian) is assumed");
  array.planar = layout == "bsq";
  image.info.nodata = nodata;
  image.metadata.georeference = ReadPlace(header, dims[0]);
  image.metadata.items = header.rest();
  RETURN_IF_ERROR(header.status());
  return array;
}

bool Recognize(const Source& source) {
  const std::string extension = LowerName(source.path.extension());
  if (extension == ".hdr") return IsHeader(source);
  return std::ranges::count(kDataExtensions, extension) > 0 &&
         IsHeader(OpenSource(FindSibling(source.path, ".hdr").value_or("")).value_or(Source()));
}

absl::StatusOr<Array> ReadEsri(const Source& source, const ReadOptions& options) {
  const bool is_header = LowerName(source.path).ends_with(".hdr");
  std::optional<Path> other = is_header ? std::nullopt : FindSibling(source.path, ".hdr");
  for (const char* extension : kDataExtensions)
    other = other ? other : FindSibling(source.path, extension);
  if (!other)
    return Invalid("no data file (", Stem(source.path), ".bil, .bip, .bsq or .flt) lies beside it");
  ASSIGN_OR_RETURN(const Source partner, OpenSource(*other));
  const Source &header = is_header ? source : partner, &data = is_header ? partner : source;
  ASSIGN_OR_RETURN(Array array, ReadEsriRaster(header.bytes, data, options));
  array.sidecars = {*other};
  // A world file is named after the data file.
  if (is_header) ReadWorldFile(data.path, array);
  return array;
}

}  // namespace

absl::StatusOr<Array> ReadEsriRaster(std::string_view header, const Source& data,
                                     const ReadOptions& options) {
  return ReadRaster(Keywords(ParseHeader(header)), data, options);
}

const Format& EsriFormat() {
  static const Format format{"ESRI BIL", {}, {}, Recognize, ReadEsri};
  return format;
}

}  // namespace hdfilter::formats
