// Windows bitmaps. GDAL's driver is not used, since it drops alpha and colour profiles.

#include <algorithm>
#include <bit>
#include <cmath>

#include "client/formats/common/samples.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

// The sizes of the file's header, and of the oldest, the usual and the newest that follow it.
constexpr size_t kFileHeader = 14, kCoreHeader = 12, kInfoHeader = 40, kNewestHeader = 124;
enum Compression { kPlain, kRuns8, kRuns4, kBitFields, kAlphaBitFields = 6 };

struct Bitmap {
  int64_t width = 0, height = 0;
  bool top_down = false;
  int bits = 0;
  uint32_t compression = kPlain;
  // For red, green, blue and alpha.
  std::array<uint32_t, 4> masks{};
  // Each entry is 0xRRGGBB.
  std::vector<uint32_t> palette{};
  std::string_view pixels{};

  int64_t row_size() const { return (width * bits + 31) / 32 * 4; }
};

Bitmap ReadHeader(std::string_view file) {
  const std::string_view info = Slice(file, kFileHeader);
  const size_t size = Load<uint32_t>(info, 0);
  const bool core = size == kCoreHeader;
  const auto field = [&](size_t offset) { return Load<uint32_t>(info.substr(0, size), offset); };
  const int64_t height = core ? Load<uint16_t>(info, 6) : Load<int32_t>(info, 8);
  Bitmap bitmap{core ? Load<uint16_t>(info, 4) : Load<int32_t>(info, 4), std::abs(height),
                height < 0, Load<uint16_t>(info, core ? 10 : 14), field(16)};
  bitmap.masks = bitmap.bits == 16 ? std::array<uint32_t, 4>{0x7c00, 0x3e0, 0x1f}
                                   : std::array<uint32_t, 4>{0xff0000, 0xff00, 0xff};
  if (bitmap.compression == kBitFields || bitmap.compression == kAlphaBitFields) {
    const size_t count = bitmap.compression == kAlphaBitFields || size >= kInfoHeader + 16 ? 4 : 3;
    for (size_t c = 0; c < count; ++c) bitmap.masks[c] = Load<uint32_t>(info, kInfoHeader + 4 * c);
  }
  size_t start = Load<uint32_t>(file, 10);
  if (bitmap.bits <= 8) {
    const size_t entry = core ? 3 : 4,
                 used = field(32) == 0 ? 1 << bitmap.bits : std::min<size_t>(field(32), 256);
    // Some writers leave the palette out of the offset of the pixels.
    if (start == kFileHeader + size) start += used * entry;
    const std::string_view table = Slice(file.substr(0, start), kFileHeader + size, used * entry);
    for (size_t at = 0; at + entry <= table.size(); at += entry)
      bitmap.palette.push_back(Load<uint16_t>(table, at) | Load<uint8_t>(table, at + 2) << 16);
  }
  bitmap.pixels = Slice(file, start);
  return bitmap;
}

// Turns runs of indices into one byte for each pixel. Pixels that are skipped get index 0.
absl::StatusOr<std::string> DecodeRuns(const Bitmap& bitmap) {
  enum Escape { kEndOfRow, kEndOfBitmap, kJump };
  std::string indices(bitmap.width * bitmap.height, '\0');
  int64_t x = 0, y = 0;
  const auto put = [&](uint8_t byte, int position) {
    if (x < bitmap.width && y < bitmap.height)
      indices[y * bitmap.width + x] =
          static_cast<char>(bitmap.bits == 8 ? byte : (position % 2 == 0 ? byte >> 4 : byte & 15));
    ++x;
  };
  for (std::string_view rest = bitmap.pixels; y < bitmap.height;) {
    if (rest.size() < 2) {
      if (y == bitmap.height - 1 && x >= bitmap.width) break;
      return Damaged("it ends within its pixels");
    }
    const uint8_t count = rest[0], value = rest[1];
    rest.remove_prefix(2);
    if (count > 0) {
      for (int i = 0; i < count; ++i) put(value, i);
    } else if (value == kEndOfBitmap) {
      break;
    } else if (value == kEndOfRow) {
      x = 0;
      ++y;
    } else if (value == kJump) {
      x += Load<uint8_t>(rest, 0);
      y += Load<uint8_t>(rest, 1);
      rest = Slice(rest, 2);
    } else {
      const size_t size = (value * bitmap.bits + 15) / 16 * 2;
      if (size > rest.size()) return Damaged("it ends within its pixels");
      for (int i = 0; i < value; ++i) put(rest[i * bitmap.bits / 8], i);
      rest.remove_prefix(size);
    }
  }
  return indices;
}

uint32_t PixelAt(std::string_view row, int64_t x, int bits) {
  if (bits < 8)
    return Load<uint8_t>(row, x * bits / 8) >> (8 - bits - x * bits % 8) & ((1 << bits) - 1);
  uint32_t pixel = 0;
  std::memcpy(&pixel, row.data() + x * (bits / 8), bits / 8);
  return pixel;
}

absl::StatusOr<Array> ReadPixels(Bitmap bitmap, const ReadOptions& options) {
  const bool runs = (bitmap.compression == kRuns8 && bitmap.bits == 8) ||
                    (bitmap.compression == kRuns4 && bitmap.bits == 4);
  const bool fields = (bitmap.compression == kBitFields || bitmap.compression == kAlphaBitFields) &&
                      (bitmap.bits == 16 || bitmap.bits == 32);
  const bool indexed = bitmap.bits <= 8;
  if (std::ranges::count(std::array{1, 2, 4, 8, 16, 24, 32}, bitmap.bits) == 0 ||
      (bitmap.compression != kPlain && !runs && !fields)) {
    return Invalid("it has ", bitmap.bits, " bits a pixel and compression ", bitmap.compression,
                   ", which cannot be read: convert it with magick FILE out.png");
  }
  const bool grey = indexed && std::ranges::all_of(bitmap.palette, [](uint32_t colour) {
                      return colour == (colour & 255) * 0x010101;
                    });
  const int channels = grey ? 1 : (bitmap.masks[3] != 0 ? 4 : 3);
  const Dims dims = {bitmap.height, bitmap.width, channels};
  RETURN_IF_ERROR(CheckSize(dims, 1, options));
  std::string indices;
  int64_t row_size = bitmap.row_size();
  if (runs) {
    RETURN_IF_ERROR(CheckPacking(Count(dims), static_cast<double>(bitmap.pixels.size()), options));
    ASSIGN_OR_RETURN(indices, DecodeRuns(bitmap));
    std::tie(bitmap.pixels, bitmap.bits, row_size) =
        std::tuple(std::string_view(indices), 8, bitmap.width);
  }
  // The last row's padding may be missing.
  if (row_size * (bitmap.height - 1) + (bitmap.width * bitmap.bits + 7) / 8 >
      std::ssize(bitmap.pixels))
    return Damaged("it ends within its pixels");
  ASSIGN_OR_RETURN(Array array,
                   NewRaster(DataType::kUint8, bitmap.height, bitmap.width, channels, options));
  auto* to = reinterpret_cast<uint8_t*>(array.image.samples.get());
  const uint32_t spare = bitmap.bits == 32 && bitmap.compression == kPlain ? 0xff000000 : 0;
  bool uses_spare = false;
  for (int64_t y = 0; y < bitmap.height; ++y) {
    const std::string_view row =
        bitmap.pixels.substr((bitmap.top_down ? y : bitmap.height - 1 - y) * row_size);
    for (int64_t x = 0; x < bitmap.width; ++x) {
      uint32_t pixel = PixelAt(row, x, bitmap.bits);
      if (indexed && pixel >= bitmap.palette.size())
        return Damaged("a pixel lies outside its palette");
      if (indexed) pixel = bitmap.palette[pixel];
      uses_spare |= (pixel & spare) != (PixelAt(bitmap.pixels, 0, bitmap.bits) & spare);
      for (int c = 0; c < channels; ++c) {
        const uint64_t mask = bitmap.masks[c];
        *to++ = mask == 0 ? 0 : ((pixel & mask) * 255 + mask / 2) / mask;
      }
    }
  }
  Image& image = array.image;
  image.metadata.rgb = !grey;
  if (channels == 4) image.info.alpha_channel = 3;
  if (uses_spare)
    NoteDropped("fourth byte of each pixel, which the header does not call alpha", image.metadata);
  if (std::ranges::any_of(bitmap.masks, [](uint32_t mask) { return std::popcount(mask) > 8; }))
    image.warnings.emplace_back("its colours are reduced to 8 bits");
  return array;
}

bool Recognize(const Source& source) {
  return source.bytes.starts_with("BM") &&
         std::ranges::count(std::array{12, 16, 40, 52, 56, 64, 108, 124},
                            Load<int32_t>(source.bytes, kFileHeader)) > 0;
}

absl::StatusOr<Array> ReadBmp(const Source& source, const ReadOptions& options) {
  if (!Recognize(source)) return Damaged("it has no BMP header");
  ASSIGN_OR_RETURN(Array array, ReadPixels(ReadHeader(source.bytes), options));
  Metadata& metadata = array.image.metadata;
  const std::string_view info = source.bytes.substr(kFileHeader),
                         header = info.substr(0, Load<uint32_t>(info, 0));
  SetResolution(Load<int32_t>(header, 24) * kMetresPerInch,
                Load<int32_t>(header, 28) * kMetresPerInch, metadata);
  // The names of colour spaces are stored backwards. A linked profile is another file.
  const std::string_view space = header.size() > 64 ? Slice(header, 56, 4) : "";
  if (space == "DEBM")
    metadata.icc_profile = Slice(info, Load<uint32_t>(header, 112), Load<uint32_t>(header, 116));
  if (space == "KNIL" ||
      (space == std::string_view("\0\0\0\0", 4) && Load<uint32_t>(header, 60) != 0))
    NoteDropped("BMP colour space", metadata);
  return array;
}

absl::Status WriteBmp(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const std::string& profile = output.metadata.icc_profile;
  const Bitmap bitmap{
      .width = info.shape[1], .height = info.shape[0], .bits = static_cast<int>(8 * info.channels)};
  const size_t size = bitmap.row_size() * bitmap.height;
  if (size + profile.size() > INT32_MAX)
    return Invalid("BMP cannot hold over 2 GiB: write to .tif");
  std::string pixels(size, '\0');
  const auto* from = reinterpret_cast<const char*>(output.tensor.bytes.data());
  for (int64_t y = bitmap.height - 1; y >= 0; --y) {
    for (int64_t x = 0; x < bitmap.width; ++x, from += info.channels) {
      char* to = &pixels[y * bitmap.row_size() + x * info.channels];
      std::copy_n(from, info.channels, to);
      if (info.channels >= 3) std::swap(to[0], to[2]);
    }
  }
  std::string palette;
  for (uint32_t grey = 0; grey < 256 && info.channels == 1; ++grey)
    palette += Pack(grey * 0x010101);
  std::string header(info.channels == 4 || !profile.empty() ? kNewestHeader : kInfoHeader, '\0');
  const auto set = [&](size_t offset, int64_t value) {
    if (offset < header.size()) header.replace(offset, 4, Pack<uint32_t>(value));
  };
  const std::array<double, 2> dots = output.metadata.dots_per_inch.value_or(std::array{0.0, 0.0});
  // The size, width and height; one plane and the bits; compression, bytes and resolution.
  size_t offset = 0;
  for (const int64_t value :
       {std::ssize(header), bitmap.width, bitmap.height, int64_t{1 + (bitmap.bits << 16)},
        int64_t{info.channels == 4 ? kBitFields : kPlain}, std::ssize(pixels),
        std::lround(dots[0] / kMetresPerInch), std::lround(dots[1] / kMetresPerInch)}) {
    set(std::exchange(offset, offset + 4), value);
  }
  offset = kInfoHeader;
  for (const int64_t mask : {0xff0000U, 0xff00U, 0xffU, info.channels == 4 ? 0xff000000 : 0})
    set(std::exchange(offset, offset + 4), mask);
  set(56, Load<uint32_t>(profile.empty() ? "BGRs" : "DEBM", 0));
  if (!profile.empty()) {
    set(112, std::ssize(header) + std::ssize(palette) + std::ssize(pixels));
    set(116, std::ssize(profile));
  }
  const size_t start = kFileHeader + header.size() + palette.size();
  return WriteFile(output.path,
                   {"BM", Pack<uint32_t>(start + size + profile.size()), Pack<uint32_t>(0),
                    Pack<uint32_t>(start), header, palette, pixels, profile});
}

}  // namespace

const Format& BmpFormat() {
  static const Format format{"BMP",
                             {".bmp"},
                             {.types = {DataType::kUint8},
                              .max_channels = 4,
                              .two_channels = false,
                              .keeps = kKeepsProfile | kKeepsResolution,
                              .full_range = true},
                             Recognize,
                             ReadBmp,
                             WriteBmp};
  return format;
}

}  // namespace hdfilter::formats
