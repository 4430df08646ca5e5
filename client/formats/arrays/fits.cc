// FITS. CFITSIO reads it, tile compression included. An output is the input's bytes with one unit
// replaced.

#include <fitsio.h>

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/coding.h"
#include "client/formats/common/compression.h"
#include "client/formats/common/variables.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kBlockSize = 2880, kCardSize = 80;

// A header and its data.
struct Unit {
  std::string name;
  int number = 1, bitpix = 0;
  // Slowest first.
  Dims dims{};
  size_t start = 0, data_start = 0, end = 0;
};

struct FitsNative {
  Source source{};
  Unit unit{};
  std::vector<std::string> cards{};
  Coding coding{};
  // The cards that say so: BSCALE, BZERO and BLANK.
  std::string coding_cards{};
};

// FITS has unsigned bytes and signed longer integers. The other kinds are stored with this offset.
double SignOffset(StoredType type) {
  if (type.kind == 'f' || (type.kind == 'u') == (type.size == 1)) return 0;
  return type.size == 1 ? -128 : std::exp2(8.0 * static_cast<double>(type.size) - 1);
}

StoredType TypeOf(int bitpix) {
  return {bitpix < 0 ? 'f' : (bitpix == 8 ? 'u' : 'i'), static_cast<size_t>(std::abs(bitpix) / 8)};
}

std::string Card(const std::string& key, const std::string& value) {
  // Text starts in column 11, and numbers end in column 30.
  return absl::StrFormat("%-8s= %-70s", key,
                         value.starts_with('\'') ? value : absl::StrFormat("%20s", value));
}

void FlipSignBits(std::byte* samples, int64_t count, size_t size) {
  for (int64_t i = 1; i <= count; ++i) samples[i * size - 1] ^= std::byte{0x80};
}

class Reader {
 public:
  // A name would be parsed for URLs and filters, so the library is given the bytes.
  explicit Reader(std::string_view bytes)
      : start_(const_cast<char*>(bytes.data())), size_(bytes.size()) {
    fits_open_memfile(&file_, "memory", READONLY, &start_, &size_, 0, nullptr, &status_);
  }
  Reader(const Reader&) = delete;
  ~Reader() {
    int ignored = 0;
    if (file_ != nullptr) fits_close_file(file_, &ignored);
  }

  absl::Status status() const {
    std::array<char, FLEN_STATUS> text{};
    fits_get_errstatus(status_, text.data());
    return status_ == 0 ? absl::OkStatus() : Damaged(text.data());
  }

  // Of the current unit. Empty if it has no such key.
  std::string Text(const std::string& key) {
    std::array<char, FLEN_VALUE> value{};
    int missing = 0;
    fits_read_key(file_, TSTRING, key.c_str(), value.data(), nullptr, &missing);
    return value.data();
  }

  std::optional<double> Number(const std::string& key) {
    double value = 0;
    int missing = 0;
    return fits_read_key(file_, TDOUBLE, key.c_str(), &value, nullptr, &missing) == 0
               ? std::optional(value)
               : std::nullopt;
  }

  // Units that are no images have no dims.
  std::vector<Unit> List() {
    constexpr int kMaxAxes = 16;
    std::vector<Unit> units;
    for (int kind = 0, failed = status_;
         fits_movabs_hdu(file_, static_cast<int>(units.size()) + 1, &kind, &failed) == 0;) {
      Unit unit{Text("EXTNAME"), static_cast<int>(units.size()) + 1};
      if (unit.name.empty()) unit.name = units.empty() ? "PRIMARY" : absl::StrCat(units.size());
      if (std::ranges::count(units, unit.name, &Unit::name) > 0)
        absl::StrAppend(&unit.name, ",", Number("EXTVER").value_or(unit.number - 1));
      LONGLONG start = 0, data = 0, end = 0;
      fits_get_hduaddrll(file_, &start, &data, &end, &status_);
      std::tie(unit.start, unit.data_start, unit.end) = std::tuple(start, data, end);
      std::array<LONGLONG, kMaxAxes> dims{};
      int rank = 0;
      if (kind == IMAGE_HDU)
        fits_get_img_paramll(file_, kMaxAxes, &unit.bitpix, &rank, dims.data(), &status_);
      if (rank <= kMaxAxes) unit.dims.assign(dims.rend() - rank, dims.rend());
      units.push_back(unit);
      if (unit.end <= unit.start || unit.end >= size_) break;
    }
    return units;
  }

  // Makes the unit the current one, and reads its samples as they are stored.
  absl::StatusOr<Array> Read(const Unit& unit, const ReadOptions& options) {
    static const std::map<int, int> kTypes = {{8, TBYTE},      {16, TSHORT},  {32, TINT},
                                              {64, TLONGLONG}, {-32, TFLOAT}, {-64, TDOUBLE}};
    if (!kTypes.contains(unit.bitpix)) return Damaged(absl::StrCat("its BITPIX is ", unit.bitpix));
    const StoredType type = TypeOf(unit.bitpix);
    RETURN_IF_ERROR(CheckSize(unit.dims, type.size, options));
    fits_movabs_hdu(file_, unit.number, nullptr, &status_);
    const bool compressed = fits_is_compressed_image(file_, &status_) != 0;
    const double bytes = Count(unit.dims) * static_cast<double>(type.size);
    if (!compressed) {
      // Some programs leave out the padding, which the library insists on.
      ASSIGN_OR_RETURN(Array array, CopyArray(Slice(AsText(start_, size_), unit.data_start,
                                                    static_cast<size_t>(bytes)),
                                              type, unit.dims, Order::kRowMajor, options));
      SwapBytes(array.image.samples.get(), Product(unit.dims), type.size);
      return array;
    }
    if (unit.end > size_) return Damaged("it ends within its samples");
    RETURN_IF_ERROR(CheckPacking(bytes, static_cast<double>(unit.end - unit.data_start), options));
    ASSIGN_OR_RETURN(Array array, NewStoredArray(type, unit.dims, Order::kRowMajor, options));
    float single = NAN;
    double wide = NAN;
    void* missing =
        type.kind != 'f' ? nullptr : (type.size == 4 ? static_cast<void*>(&single) : &wide);
    int any_missing = 0;
    fits_set_bscale(file_, 1, 0, &status_);
    fits_read_img(file_, kTypes.at(unit.bitpix), 1, Product(unit.dims), missing,
                  array.image.samples.get(), &any_missing, &status_);
    RETURN_IF_ERROR(status());
    return array;
  }

  // The cards of the current unit, less those that say how its samples are stored.
  std::vector<std::string> Cards() {
    constexpr char kStorage[] =
        " SIMPLE XTENSION BITPIX EXTEND PCOUNT GCOUNT BSCALE BZERO BLANK DATAMIN DATAMAX CHECKSUM "
        "DATASUM END ";
    // Compressed tiles lie in a table. Its keys stand here without their numbers.
    constexpr char kTiling[] =
        " TFIELDS THEAP TTYPE TFORM TUNIT ZIMAGE ZCMPTYPE ZBITPIX ZNAXIS ZTILE ZNAME ZVAL ZMASKCMP "
        "ZQUANTIZ ZDITHER ZSIMPLE ZTENSION ZEXTEND ZBLOCKED ZPCOUNT ZGCOUNT ZHECKSUM ZDATASUM "
        "ZBLANK ZSCALE ZZERO ";
    const bool tiled = fits_is_compressed_image(file_, &status_) != 0;
    char* header = nullptr;
    int count = 0;
    std::vector<std::string> cards;
    if (fits_hdr2str(file_, 0, nullptr, 0, &header, &count, &status_) != 0) return cards;
    for (std::string_view rest = header; rest.size() >= kCardSize; rest.remove_prefix(kCardSize)) {
      const std::string card(rest.substr(0, kCardSize)),
          key(absl::StripAsciiWhitespace(card.substr(0, 8)));
      const std::string word = key.substr(0, key.find_last_not_of("0123456789") + 1);
      if (tiled && absl::StrContains(kTiling, " " + word + " ")) continue;
      if (word != "NAXIS" && !absl::StrContains(kStorage, " " + key + " ")) cards.push_back(card);
    }
    fits_free_memory(header, &status_);
    return cards;
  }

 private:
  void* start_;
  size_t size_;
  fitsfile* file_ = nullptr;
  int status_ = 0;
};

// The first two axes of FITS are a picture. A further one holds channels if it is named, as
// spectral and Stokes axes are, or if it is short.
void NameAxes(Reader& reader, Array& array) {
  Layout& layout = array.layout();
  std::string axes;
  for (size_t i = 0; i < layout.dims.size(); ++i) {
    const int64_t extent = layout.dims.rbegin()[i];
    const std::string kind = absl::AsciiStrToUpper(reader.Text(absl::StrCat("CTYPE", i + 1)));
    char axis = i < 2 ? "xy"[i] : 'c';
    if (i >= 2 && extent > 1) {
      if (kind == "TIME" || kind == "UTC") axis = 't';
      if (kind == "Z" || (kind.empty() && extent > 4 && i == 2)) axis = 'z';
      if (axes.find(axis) != std::string::npos) axis = 'c';
      layout.assumed |= kind.empty();
    }
    axes.insert(0, 1, axis);
  }
  layout.declared_axes = axes;
  array.image.metadata.rgb =
      reader.Text("CTYPE3").starts_with("RGB") && axes == "cyx" && layout.dims[0] == 3;
}

absl::Status ReadValues(Reader& reader, const ReadOptions& options, FitsNative& native,
                        Array& array) {
  Coding& coding = native.coding = {.type = TypeOf(native.unit.bitpix),
                                    .scale = reader.Number("BSCALE").value_or(1),
                                    .offset = reader.Number("BZERO").value_or(0)};
  StoredType& type = coding.type;
  const bool whole = type.kind != 'f';
  for (const char* key : {"BSCALE", "BZERO"}) {
    if (reader.Number(key)) native.coding_cards += Card(key, reader.Text(key));
  }
  // A double would lose the last digits of a blank of 64 bits.
  std::optional<long double> blank;
  for (const char* key : {"ZBLANK", "BLANK"}) {
    int64_t exact = 0;
    if (absl::SimpleAtoi(reader.Text(key), &exact)) {
      blank = exact;
    } else if (const std::optional<double> number = reader.Number(key)) {
      blank = *number;
    }
  }
  if (whole && blank) native.coding_cards += Card("BLANK", absl::StrFormat("%.0f", *blank));
  const StoredType other{type.kind == 'u' ? 'i' : 'u', type.size};
  if (whole && coding.scale == 1 && coding.offset == SignOffset(other)) {
    FlipSignBits(array.image.samples.get(), Product(array.layout().dims), type.size);
    type = other;
    coding.offset = 0;
  }
  if (whole && blank) coding.markers = {static_cast<double>(*blank + SignOffset(type))};
  return ToValues(options, coding, array);
}

bool Recognize(const Source& source) { return source.bytes.starts_with("SIMPLE  ="); }

absl::StatusOr<Array> ReadFits(const Source& source, const ReadOptions& options) {
  Reader reader(source.bytes);
  const std::vector<Unit> units = reader.List();
  RETURN_IF_ERROR(reader.status());
  std::vector<Variable> images;
  for (const Unit& unit : units) {
    if (!unit.dims.empty() && Count(unit.dims) > 0)
      images.push_back({unit.name, ToString(unit.dims), Count(unit.dims)});
  }
  if (images.empty())
    return Invalid("it holds no image, only tables or headers, or it is truncated");
  ASSIGN_OR_RETURN(const std::string name, ChooseVariable(images, options));
  FitsNative native{source, *std::ranges::find_if(units, [&](const Unit& unit) {
                      return unit.name == name && !unit.dims.empty();
                    })};
  ASSIGN_OR_RETURN(Array array, reader.Read(native.unit, options));
  native.cards = reader.Cards();
  RETURN_IF_ERROR(reader.status());
  RETURN_IF_ERROR(ReadValues(reader, options, native, array));
  NameAxes(reader, array);
  Image& image = array.image;
  NoteUnread(Slice(source.bytes, units.back().end), image);
  if (!reader.Text("BAYERPAT").empty() && native.unit.dims.size() == 2)
    image.warnings.emplace_back(
        "it is a Bayer mosaic, whose colours filtering will mix: debayer it first");
  if (units.size() > 1) image.metadata.variable = name;
  if (!native.cards.empty()) NoteCarried("FITS header", image.metadata);
  if (units.size() > 1) NoteCarried("other FITS units", image.metadata);
  image.metadata.native = std::move(native);
  return array;
}

std::string Header(const FitsNative& native, StoredType type, const Dims& dims) {
  const bool primary = native.unit.number == 1;
  std::string header = primary ? Card("SIMPLE", "T") : Card("XTENSION", "'IMAGE   '");
  header += Card("BITPIX", absl::StrCat(type.kind == 'f' ? "-" : "", 8 * type.size));
  header += Card("NAXIS", absl::StrCat(dims.size()));
  for (size_t i = 0; i < dims.size(); ++i)
    header += Card(absl::StrCat("NAXIS", i + 1), absl::StrCat(dims.rbegin()[i]));
  header += primary ? Card("EXTEND", "T") : Card("PCOUNT", "0") + Card("GCOUNT", "1");
  header += native.coding_cards;
  for (const std::string& card : native.cards) header += card;
  header += "END";
  header.resize((header.size() + kBlockSize - 1) / kBlockSize * kBlockSize, ' ');
  return header;
}

// A new file has the channels as its last axis, and names its further axes so that it reads the
// same.
Layout LayOutNewFile(const TensorInfo& info, const Metadata& metadata, FitsNative& native) {
  Layout layout{.dims = info.shape, .axes = std::string("zyx").substr(3 - info.shape.size())};
  if (info.shape.size() == 3)
    native.cards.push_back(Card("CTYPE3", IsFilm(info, metadata) ? "'TIME'" : "'Z'"));
  if (info.channels == 1) return layout;
  if (info.shape.size() == 1) layout = {.dims = {1, info.shape[0]}, .axes = "yx"};
  layout.dims.insert(layout.dims.begin(), info.channels);
  layout.axes.insert(0, "c");
  native.cards.push_back(Card(absl::StrCat("CTYPE", layout.dims.size()),
                              metadata.rgb && info.channels == 3 ? "'RGB'" : "'CHANNEL'"));
  return layout;
}

// The cards for samples that are stored in their own type.
std::string PlainCodingCards(const TensorInfo& info) {
  const StoredType type = Stored(info.type);
  const double zero = SignOffset(type);
  std::string cards;
  if (zero != 0) cards += Card("BSCALE", "1") + Card("BZERO", absl::StrFormat("%.0f", zero));
  if (type.kind != 'f' && info.nodata && Holds(type, *info.nodata))
    cards += Card("BLANK", absl::StrFormat("%.0f", *info.nodata - zero));
  return cards;
}

absl::Status WriteFits(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const auto* source = output.native<FitsNative>();
  FitsNative native = source != nullptr ? *source : FitsNative();
  const Layout layout = source != nullptr ? LayoutFor(info, output.metadata)
                                          : LayOutNewFile(info, output.metadata, native);
  const int64_t count = Product(layout.dims);
  ASSIGN_OR_RETURN(Buffer samples,
                   Unarrange(output.tensor, layout, Strides(layout.dims, Order::kRowMajor)));
  const Coding& coding = native.coding;
  StoredType type = Stored(info.type);
  // A nodata value that the user gave needs a BLANK of its own.
  const bool own_holes = coding.scaled() || !info.nodata || coding.IsMarker(*info.nodata);
  if (source != nullptr && output.options.keep_packing && own_holes &&
      (coding.scaled() || (coding.type != type && info.type == coding.value_type))) {
    type = coding.type;
    ASSIGN_OR_RETURN(samples, ToStored(coding, type, info, std::move(samples)));
  } else {
    native.coding_cards = PlainCodingCards(info);
    // Floats have no BLANK, and NaN marks what is missing.
    for (int64_t i = 0; type.kind == 'f' && info.nodata && i < count; ++i) {
      if (SampleAt(samples.get(), info.type, i) ==
          (type.size == 4 ? static_cast<float>(*info.nodata) : *info.nodata))
        SetSample(samples.get(), info.type, i, NAN);
    }
  }
  if (SignOffset(type) != 0) FlipSignBits(samples.get(), count, type.size);
  SwapBytes(samples.get(), count, type.size);
  const size_t bytes = count * type.size;
  const std::string_view file = native.source.bytes;
  return AppendToFile(output.path,
                      {file.substr(0, native.unit.start), Header(native, type, layout.dims),
                       AsText(samples.get(), bytes),
                       std::string((kBlockSize - bytes % kBlockSize) % kBlockSize, '\0'),
                       Slice(file, native.unit.end)},
                      LowerName(output.path).ends_with(".gz"));
}

}  // namespace

const Format& FitsFormat() {
  static const Format format{"FITS",
                             {".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fz"},
                             {.min_axes = 1, .max_axes = 3, .keeps = kKeepsNodata},
                             Recognize,
                             ReadFits,
                             WriteFits};
  return format;
}

}  // namespace hdfilter::formats
