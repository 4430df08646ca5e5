// PNG, through libpng. Palettes, transparent colours and depths under 8 bits are expanded.

#include <png.h>

#include <algorithm>
#include <cmath>
#include <csetjmp>
#include <cstring>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"
#include "client/formats/pictures/exif.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {
namespace {

// The start of the text chunk that holds XMP: its keyword, and no compression or language.
constexpr std::string_view kXmpPrefix("XML:com.adobe.xmp\0\0\0\0\0", 22);

// The specification calls these unsafe to copy, but they stay true of the filtered picture.
constexpr char kColourSpace[] = "gAMA cHRM sRGB cICP mDCV cLLI sCAL pCAL sTER";

struct Chunk {
  std::string name, data;
};

// Runs calls to libpng, which reports errors by longjmp. `calls` must create no object that has a
// destructor.
template <class Calls>
bool Succeeds(png_structp png, Calls calls) {
  if (setjmp(png_jmpbuf(png)) != 0) return false;
  calls();
  return true;
}

void OnError(png_structp png, const char* message) {
  *static_cast<std::string*>(png_get_error_ptr(png)) = message;
  png_longjmp(png, 1);
}

void OnWarning(png_structp, const char*) {}

void Consume(png_structp png, png_bytep to, size_t size) {
  auto& rest = *static_cast<std::string_view*>(png_get_io_ptr(png));
  if (size > rest.size()) png_error(png, "it ends early");
  std::memcpy(to, rest.data(), size);
  rest.remove_prefix(size);
}

void Append(png_structp png, png_bytep from, size_t size) {
  static_cast<std::string*>(png_get_io_ptr(png))->append(AsText(from, size));
}

// Whether a chunk says more than that the colours are sRGB, which is assumed anyway.
bool SaysSomething(const Chunk& chunk, bool srgb) {
  constexpr int64_t kSrgbGamma = 45455;
  constexpr uint32_t kSrgbRedX = 64000, kSrgbGreenX = 30000;
  const auto number = [&](size_t index) { return Load<uint32_t>(chunk.data, 4 * index, true); };
  if (chunk.name == "gAMA") return !srgb && std::abs(number(0) - kSrgbGamma) > 10;
  if (chunk.name == "cHRM") return !srgb && (number(2) != kSrgbRedX || number(4) != kSrgbGreenX);
  if (chunk.name == "pHYs") return Load<uint8_t>(chunk.data, 8) == 0 && number(0) != number(1);
  return chunk.name != "sRGB";
}

absl::Status ReadChunks(std::string_view file, Array& array) {
  // These hold the pixels or their layout, or the time of the last change.
  constexpr char kUnderstood[] = "IHDR PLTE IDAT IEND tRNS iCCP hIST sPLT tIME iDOT fcTL fdAT";
  const bool expanded =
      Load<uint8_t>(file, 24) < 8 || Load<uint8_t>(file, 25) == PNG_COLOR_TYPE_PALETTE;
  Metadata& metadata = array.image.metadata;
  std::vector<Chunk> chunks;
  std::vector<std::string> carried, dropped;
  std::string_view exif, rest = file.substr(8);
  for (std::string name; name != "IEND" && rest.size() >= 12;) {
    name = rest.substr(4, 4);
    const std::string_view data = Slice(rest, 8, Load<uint32_t>(rest, 0, true));
    rest = Slice(rest, 12 + data.size());
    if (name == "pHYs" && Load<uint8_t>(data, 8) == PNG_RESOLUTION_METER) {
      SetResolution(Load<uint32_t>(data, 0, true) * kMetresPerInch,
                    Load<uint32_t>(data, 4, true) * kMetresPerInch, metadata);
    }
    if (absl::StrContains(kUnderstood, name) || (name == "pHYs" && metadata.dots_per_inch))
      continue;
    if (name == "acTL") {
      array.image.warnings.emplace_back("it is animated, and only its first frame is read");
    } else if (name == "eXIf") {
      exif = data;
    } else if (name == "iTXt" && data.starts_with(kXmpPrefix)) {
      metadata.xmp = data.substr(kXmpPrefix.size());
    } else if (absl::ascii_islower(name[3]) || absl::StrContains(kColourSpace, name) ||
               (name == "bKGD" && !expanded)) {
      chunks.push_back({name, std::string(data)});
    } else {
      dropped.push_back(name);
    }
  }
  const bool srgb = std::ranges::count(chunks, "sRGB", &Chunk::name) > 0;
  for (const Chunk& chunk : chunks) {
    if (SaysSomething(chunk, srgb)) carried.push_back(chunk.name);
  }
  NoteCarried(ListParts("PNG chunk", carried), metadata);
  NoteDropped(ListParts("PNG chunk", dropped), metadata);
  NoteUnread(rest, array.image);
  metadata.native = chunks;
  return ApplyExif(exif, array);
}

absl::Status ReadMetadata(png_structp png, png_infop info, std::string_view file, Array& array) {
  Metadata& metadata = array.image.metadata;
  png_charp name = nullptr;
  png_bytep data = nullptr;
  png_uint_32 size = 0;
  int compression = 0;
  if (png_get_iCCP(png, info, &name, &compression, &data, &size) != 0) {
    metadata.icc_profile = AsText(data, size);
  }
  return ReadChunks(file, array);
}

bool Recognize(const Source& source) { return source.bytes.starts_with("\x89PNG\r\n\x1a\n"); }

absl::StatusOr<Array> ReadPng(const Source& source, const ReadOptions& options) {
  std::string message;
  png_structp png = png_create_read_struct(PNG_LIBPNG_VER_STRING, &message, OnError, OnWarning);
  png_infop info = png_create_info_struct(png);
  const absl::Cleanup destroy = [&] { png_destroy_read_struct(&png, &info, nullptr); };
  std::string_view rest = source.bytes;
  int passes = 1;
  const auto read_header = [&] {
    png_set_read_fn(png, &rest, Consume);
    png_read_info(png, info);
    png_set_expand(png);
    png_set_swap(png);
    passes = png_set_interlace_handling(png);
    png_read_update_info(png, info);
  };
  if (!Succeeds(png, read_header)) return Damaged(message);

  const int channels = png_get_channels(png, info);
  const int64_t height = png_get_image_height(png, info);
  const DataType type = png_get_bit_depth(png, info) == 16 ? DataType::kUint16 : DataType::kUint8;
  ASSIGN_OR_RETURN(Array array,
                   NewRaster(type, height, png_get_image_width(png, info), channels, options));
  const auto read_rows = [&] {
    auto* samples = reinterpret_cast<png_bytep>(array.image.samples.get());
    for (int64_t row = 0; row < passes * height; ++row) {
      png_read_row(png, samples + row % height * png_get_rowbytes(png, info), nullptr);
    }
    png_read_end(png, info);
  };
  if (!Succeeds(png, read_rows)) return Damaged(message);
  if (channels % 2 == 0) array.image.info.alpha_channel = channels - 1;
  array.image.metadata.rgb = channels >= 3;
  RETURN_IF_ERROR(ReadMetadata(png, info, source.bytes, array));
  return array;
}

// Text may be compressed, so a chunk goes whole if its keyword says that it may hold a location.
void WithholdChunks(Withheld what, Metadata& metadata) {
  auto* chunks = std::any_cast<std::vector<Chunk>>(&metadata.native);
  if (chunks == nullptr) return;
  std::erase_if(*chunks, [&](Chunk chunk) {
    if (absl::StrContains(kColourSpace, chunk.name) || chunk.name == "pHYs") return false;
    const std::string keyword = UpToZero(chunk.data);
    return what == Withheld::kDescriptions || keyword.starts_with("Raw profile type") ||
           keyword == UpToZero(kXmpPrefix) || NamesLocation(keyword) || EraseLocation(chunk.data);
  });
}

absl::Status WritePng(const Output& output) {
  const TensorInfo& tensor = output.tensor.info;
  const std::string& profile = output.metadata.icc_profile;
  std::string exif = output.metadata.exif;
  std::vector<Chunk> chunks;
  if (const auto* carried = output.native<std::vector<Chunk>>()) chunks = *carried;
  if (!output.metadata.xmp.empty())
    chunks.push_back({"iTXt", std::string(kXmpPrefix) + output.metadata.xmp});
  if (const auto& dots = output.metadata.dots_per_inch) {
    const auto per_metre = [&](int axis) {
      return Pack<uint32_t>(std::lround((*dots)[axis] / kMetresPerInch), true);
    };
    chunks.push_back({"pHYs", per_metre(0) + per_metre(1) + char{PNG_RESOLUTION_METER}});
  }
  std::string message, file;
  png_structp png = png_create_write_struct(PNG_LIBPNG_VER_STRING, &message, OnError, OnWarning);
  png_infop info = png_create_info_struct(png);
  const absl::Cleanup destroy = [&] { png_destroy_write_struct(&png, &info); };
  const auto bytes = [](const auto& text) {
    return reinterpret_cast<png_const_bytep>(text.data());
  };
  const auto write = [&] {
    constexpr int kColorTypes[] = {PNG_COLOR_TYPE_GRAY, PNG_COLOR_TYPE_GA, PNG_COLOR_TYPE_RGB,
                                   PNG_COLOR_TYPE_RGBA};
    png_set_write_fn(png, &file, Append, [](png_structp) {});
    png_set_benign_errors(png, 1);
    png_set_IHDR(png, info, tensor.shape[1], tensor.shape[0], 8 * SizeOf(tensor.type),
                 kColorTypes[tensor.channels - 1], PNG_INTERLACE_NONE, PNG_COMPRESSION_TYPE_DEFAULT,
                 PNG_FILTER_TYPE_DEFAULT);
    // At zlib's default level, compressing takes far longer than filtering.
    png_set_compression_level(png, 2);
    if (!profile.empty()) png_set_iCCP(png, info, "ICC profile", 0, bytes(profile), profile.size());
    if (!exif.empty()) {
      png_set_eXIf_1(png, info, exif.size(), reinterpret_cast<png_bytep>(exif.data()));
    }
    png_write_info(png, info);
    for (const Chunk& chunk : chunks)
      png_write_chunk(png, bytes(chunk.name), bytes(chunk.data), chunk.data.size());
    png_set_swap(png);
    for (int64_t y = 0; y < tensor.shape[0]; ++y) {
      png_write_row(png, bytes(output.tensor.bytes) + y * png_get_rowbytes(png, info));
    }
    png_write_end(png, nullptr);
  };
  if (!Succeeds(png, write)) return CannotWrite(message);
  return WriteFile(output.path, {file});
}

}  // namespace

const Format& PngFormat() {
  static const Format format{"PNG",
                             {".png"},
                             {.types = {DataType::kUint8, DataType::kUint16},
                              .max_channels = 4,
                              .max_extent = PNG_USER_WIDTH_MAX,
                              .keeps = kKeepsProfile | kKeepsExif | kKeepsXmp | kKeepsResolution,
                              .full_range = true},
                             Recognize,
                             ReadPng,
                             WritePng,
                             /*adapt=*/nullptr,
                             WithholdChunks};
  return format;
}

}  // namespace hdfilter::formats
