#include "client/formats/tiff/tiff_pages.h"

#include <tiffio.h>

#include <algorithm>
#include <array>
#include <cstdarg>
#include <cstdio>
#include <memory>

#include "client/formats/common/foreign.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/text.h"

namespace hdfilter::formats {
namespace {

constexpr uint16_t kPhotometricLinearRaw = 34892;

using Tiff = std::unique_ptr<TIFF, decltype(&TIFFClose)>;

struct Log {
  std::string first_error;
  int warnings = 0;
};

// `log` must outlive the file.
Tiff Open(const Path& path, const std::string& mode, Log& log) {
  const auto on_error = [](TIFF*, void* first, const char*, const char* format, va_list values) {
    std::array<char, 256> text{};
    std::vsnprintf(text.data(), text.size(), format, values);
    if (auto& kept = *static_cast<std::string*>(first); kept.empty()) kept = text.data();
    return 1;
  };
  const auto on_warning = [](TIFF*, void* count, const char*, const char*, va_list) {
    ++*static_cast<int*>(count);
    return 1;
  };
  TIFFOpenOptions* options = TIFFOpenOptionsAlloc();
  TIFFOpenOptionsSetErrorHandlerExtR(options, on_error, &log.first_error);
  TIFFOpenOptionsSetWarningHandlerExtR(options, on_warning, &log.warnings);
  Tiff tiff(TIFFOpenExt(path.c_str(), mode.c_str(), options), TIFFClose);
  TIFFOpenOptionsFree(options);
  return tiff;
}

StackTags ReadTags(TIFF* tiff, const PageShape& shape) {
  StackTags tags{.big_endian = TIFFIsBigEndian(tiff) != 0};
  uint16_t planar = 0, extra_count = 0;
  uint16_t* extra = nullptr;

  TIFFGetFieldDefaulted(tiff, TIFFTAG_PLANARCONFIG, &planar);

  TIFFGetField(tiff, TIFFTAG_PHOTOMETRIC, &tags.photometric);
  TIFFGetFieldDefaulted(tiff, TIFFTAG_RESOLUTIONUNIT, &tags.resolution_unit);
  TIFFGetField(tiff, TIFFTAG_XRESOLUTION, &tags.x_resolution);
  TIFFGetField(tiff, TIFFTAG_YRESOLUTION, &tags.y_resolution);
  TIFFGetField(tiff, TIFFTAG_EXTRASAMPLES, &extra_count, &extra);
  tags.planar = planar == PLANARCONFIG_SEPARATE && shape.samples > 1;

  tags.extra_samples.assign(extra, extra + extra_count);
  return tags;
}

Page ReadPage(const Source& source, TIFF* tiff) {
  const TiffStructure structure(source.bytes);
  const uint64_t offset = TIFFCurrentDirOffset(tiff);
  Page page{source, structure.Read(offset), offset, TIFFGetStrileOffset(tiff, 0)};
  uint16_t compression = COMPRESSION_NONE;
  TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &page.shape.height);
  TIFFGetField(tiff, TIFFTAG_IMAGEWIDTH, &page.shape.width);
  TIFFGetField(tiff, TIFFTAG_SAMPLESPERPIXEL, &page.shape.samples);
  TIFFGetField(tiff, TIFFTAG_BITSPERSAMPLE, &page.shape.bits);
  TIFFGetField(tiff, TIFFTAG_SAMPLEFORMAT, &page.shape.sample_format);
  TIFFGetField(tiff, TIFFTAG_COMPRESSION, &compression);
  TIFFGetField(tiff, TIFFTAG_IMAGEDEPTH, &page.shape.depth);
  page.first = offset == structure.first();
  page.compressed = compression != COMPRESSION_NONE;
  page.tags = ReadTags(tiff, page.shape);
  return page;
}

// GDAL would take a block that the page does not list for an empty one, and fill it with zeros.
// libtiff pads a very short list with a warning, when it is first used.
bool ListsEveryBlock(TIFF* tiff, const Log& log) {
  const int warnings = log.warnings;
  int failed = 0;
  const uint32_t blocks = TIFFIsTiled(tiff) ? TIFFNumberOfTiles(tiff) : TIFFNumberOfStrips(tiff);
  TIFFGetStrileOffsetWithErr(tiff, blocks - 1, &failed);
  return failed == 0 && log.warnings == warnings;
}

bool IsRaw(const Directory& directory) {
  const uint64_t photometric = directory.Integer(TIFFTAG_PHOTOMETRIC);
  return photometric == PHOTOMETRIC_CFA || photometric == kPhotometricLinearRaw ||
         directory.Find(TIFFTAG_DNGVERSION) != nullptr;
}

double Pixels(const Directory& directory) {
  return static_cast<double>(directory.Integer(TIFFTAG_IMAGEWIDTH)) *
         static_cast<double>(directory.Integer(TIFFTAG_IMAGELENGTH));
}

// The directories below a page hold its overviews, or the picture of which the page is a thumbnail.
// Returns the offset of that picture, or else of the page.
absl::StatusOr<uint64_t> FindPicture(const Page& page, TiffContents& contents) {
  constexpr uint64_t kMaxChildren = 64;
  if (IsRaw(page.directory)) return CameraRaw().Refusal();
  const Tag* children = page.directory.Find(TIFFTAG_SUBIFD);
  bool thumbnail = (page.directory.Integer(TIFFTAG_SUBFILETYPE) & FILETYPE_REDUCEDIMAGE) != 0;
  uint64_t picture = page.offset;
  for (uint64_t i = 0; children != nullptr && i < std::min(children->count, kMaxChildren); ++i) {
    const Directory child = TiffStructure(page.source.bytes).Read(children->Integer(i));
    contents.directories.push_back(children->Integer(i));
    if (IsRaw(child)) return CameraRaw().Refusal();
    if (Pixels(child) < Pixels(page.directory)) continue;
    if (std::exchange(thumbnail, false)) {
      picture = children->Integer(i);
    } else {
      ++contents.unread_pictures;
    }
  }
  return picture;
}

// Sorts the directory that `tiff` is at into the contents.
absl::Status AddDirectory(const Source& source, TIFF* tiff, bool complete, bool largest_yet,
                          TiffContents& contents) {
  const Page page = ReadPage(source, tiff);
  const uint64_t kind = page.directory.Integer(TIFFTAG_SUBFILETYPE);
  const double largest = contents.pages.empty() ? 0 : Pixels(contents.pages.back().directory);
  // Some programs mark every page of a stack as reduced.
  const bool reduced = (kind & FILETYPE_REDUCEDIMAGE) != 0 &&
                       (contents.pages.empty() || Pixels(page.directory) < largest);
  if ((!reduced && (kind & FILETYPE_MASK) == 0) || (contents.pages.empty() && largest_yet)) {
    if (!complete) return Damaged("it claims more pixels than it lists");
    if (contents.pages.empty()) {
      contents.tags = page.tags;
      if (const Tag* description = page.directory.Find(TIFFTAG_IMAGEDESCRIPTION))
        contents.tags.description = UpToZero(description->value);
    }
    contents.pages.push_back(page);
  } else if (!reduced && !contents.pages.empty()) {
    if (Page& masked = contents.pages.back(); page.shape.height == masked.shape.height &&
                                              page.shape.width == masked.shape.width &&
                                              page.shape.samples == 1) {
      masked.mask_offset = page.offset;
    } else {
      ++contents.unread_pictures;
    }
  }
  return absl::OkStatus();
}

// Packs rows of whole numbers into `bits` each, where they lie. Returns the packed size.
size_t PackRows(std::byte* samples, DataType type, size_t rows, size_t row_samples, int bits) {
  std::byte* next = samples;
  for (size_t row = 0; row < rows; ++row) {
    uint64_t waiting = 0;
    int count = 0;
    for (size_t i = 0; i < row_samples; ++i) {
      waiting =
          waiting << bits | static_cast<uint64_t>(SampleAt(samples, type, row * row_samples + i));
      for (count += bits; count >= 8; count -= 8)
        *next++ = static_cast<std::byte>(waiting >> (count - 8));
    }
    if (count > 0) *next++ = static_cast<std::byte>(waiting << (8 - count));
  }
  return next - samples;
}

void SetPageTags(TIFF* tiff, const PageShape& shape, const StackTags& tags, uint32_t strip_rows) {
  TIFFSetField(tiff, TIFFTAG_IMAGELENGTH, shape.height);
  TIFFSetField(tiff, TIFFTAG_IMAGEWIDTH, shape.width);
  TIFFSetField(tiff, TIFFTAG_SAMPLESPERPIXEL, shape.samples);
  TIFFSetField(tiff, TIFFTAG_BITSPERSAMPLE, shape.bits);
  TIFFSetField(tiff, TIFFTAG_SAMPLEFORMAT, shape.sample_format);
  TIFFSetField(tiff, TIFFTAG_PLANARCONFIG,
               tags.planar ? PLANARCONFIG_SEPARATE : PLANARCONFIG_CONTIG);
  TIFFSetField(tiff, TIFFTAG_ROWSPERSTRIP, strip_rows);
  // ImageJ reads samples of 12 bits only without compression.
  if (shape.bits % 8 == 0) {
    TIFFSetField(tiff, TIFFTAG_COMPRESSION, COMPRESSION_ADOBE_DEFLATE);
    TIFFSetField(tiff, TIFFTAG_ZIPQUALITY, 3);
  }
  uint16_t photometric = tags.photometric;
  if (photometric == PHOTOMETRIC_YCBCR) photometric = PHOTOMETRIC_RGB;
  // The colour map is added with the other carried tags.
  if (photometric == PHOTOMETRIC_PALETTE && shape.bits != 8) photometric = PHOTOMETRIC_MINISBLACK;
  TIFFSetField(tiff, TIFFTAG_PHOTOMETRIC, photometric);
  if (!tags.extra_samples.empty()) {
    TIFFSetField(tiff, TIFFTAG_EXTRASAMPLES, static_cast<uint16_t>(tags.extra_samples.size()),
                 tags.extra_samples.data());
  }
  if (tags.x_resolution > 0 && tags.y_resolution > 0) {
    TIFFSetField(tiff, TIFFTAG_XRESOLUTION, tags.x_resolution);
    TIFFSetField(tiff, TIFFTAG_YRESOLUTION, tags.y_resolution);
    TIFFSetField(tiff, TIFFTAG_RESOLUTIONUNIT, tags.resolution_unit);
  }
}

void SetFirstPageTags(TIFF* tiff, const StackTags& tags, const Output& output) {
  static char name[] = "private";
  static const TIFFFieldInfo kFields[] = {
      {TIFFTAG_GDAL_NODATA, TIFF_VARIABLE, TIFF_VARIABLE, TIFF_ASCII, FIELD_CUSTOM, 1, 0, name}};
  TIFFMergeFieldInfo(tiff, kFields, std::size(kFields));
  if (!tags.description.empty())
    TIFFSetField(tiff, TIFFTAG_IMAGEDESCRIPTION, tags.description.c_str());
  if (const std::optional<double> nodata = output.tensor.info.nodata) {
    TIFFSetField(tiff, TIFFTAG_GDAL_NODATA, FormatNumber(*nodata).c_str());
  }
}

}  // namespace

absl::StatusOr<TiffContents> ListPages(const Source& source) {
  Log log;
  // The lists of blocks are read on demand, so a false count costs no memory.
  const Tiff tiff = Open(source.path, "rcOm", log);
  if (tiff == nullptr) return Damaged(log.first_error);
  TiffContents contents;
  for (bool more = true; more;) {
    more = TIFFLastDirectory(tiff.get()) == 0;
    const bool complete = ListsEveryBlock(tiff.get(), log);
    const Page page = ReadPage(source, tiff.get());
    contents.directories.push_back(page.offset);
    ASSIGN_OR_RETURN(const uint64_t picture, FindPicture(page, contents));
    if (picture != page.offset) {
      const Tiff below = Open(source.path, "rcOm", log);
      if (below == nullptr || TIFFSetSubDirectory(below.get(), picture) == 0)
        return Damaged(log.first_error);
      RETURN_IF_ERROR(
          AddDirectory(source, below.get(), ListsEveryBlock(below.get(), log), true, contents));
    } else {
      // A thumbnail may come before its picture. If the next page is no larger, this is none.
      const Directory next = TiffStructure(source.bytes).Read(page.directory.next);
      RETURN_IF_ERROR(AddDirectory(source, tiff.get(), complete,
                                   !more || Pixels(next) <= Pixels(page.directory), contents));
    }
    if (more && TIFFReadDirectory(tiff.get()) == 0) {
      return Damaged(
          absl::StrCat("page ", contents.pages.size(), " cannot be read: ", log.first_error));
    }
  }
  return contents;
}

// libtiff decodes the blocks, but does not count the strips of more than one slice.
absl::Status ReadDeepPage(const Page& page, std::byte* samples) {
  Log log;
  const Tiff tiff = Open(page.source.path, "rcm", log);
  if (tiff == nullptr || TIFFSetSubDirectory(tiff.get(), page.offset) == 0)
    return Damaged(log.first_error);
  const Directory& tags = page.directory;
  const bool tiled = TIFFIsTiled(tiff.get()) != 0,
             planar = tags.Integer(TIFFTAG_PLANARCONFIG) == PLANARCONFIG_SEPARATE;
  const Tag* offsets = tags.Find(tiled ? TIFFTAG_TILEOFFSETS : TIFFTAG_STRIPOFFSETS);
  const Tag* sizes = tags.Find(tiled ? TIFFTAG_TILEBYTECOUNTS : TIFFTAG_STRIPBYTECOUNTS);
  const auto extent = [&](uint16_t id, uint32_t fallback) {
    return std::clamp<int64_t>(tags.Integer(id, fallback), 1, INT32_MAX);
  };
  const Dims whole = {page.shape.depth, page.shape.height, page.shape.width, page.shape.samples};
  const Dims block = {extent(TIFFTAG_TILEDEPTH, 1),
                      tiled ? extent(TIFFTAG_TILELENGTH, 1)
                            : std::min(whole[1], extent(TIFFTAG_ROWSPERSTRIP, INT32_MAX)),
                      tiled ? extent(TIFFTAG_TILEWIDTH, 1) : whole[2], planar ? 1 : whole[3]};
  const size_t size = page.shape.bits / 8;
  if (offsets == nullptr || sizes == nullptr || !std::has_single_bit(page.shape.bits) || size == 0)
    return Invalid("its pages have a depth and samples of ", page.shape.bits,
                   " bits, which cannot be read together");
  RETURN_IF_ERROR(CheckSize(block, size, {}));
  ASSIGN_OR_RETURN(const Buffer decoded, Allocate(Product(block) * size));
  const Dims strides = Strides(whole, Order::kRowMajor);
  size_t index = 0;
  for (int64_t c = 0; c < whole[3]; c += block[3]) {
    for (int64_t z = 0; z < whole[0]; z += block[0]) {
      for (int64_t y = 0; y < whole[1]; y += block[1]) {
        for (int64_t x = 0; x < whole[2]; x += block[2], ++index) {
          const Dims part = {std::min(block[0], whole[0] - z), std::min(block[1], whole[1] - y),
                             std::min(block[2], whole[2] - x), block[3]};
          std::string packed(
              Slice(page.source.bytes, offsets->Integer(index), sizes->Integer(index)));
          if (packed.empty() ||
              TIFFReadFromUserBuffer(tiff.get(), 0, packed.data(), std::ssize(packed),
                                     decoded.get(), Product(tiled ? block : part) * size) == 0) {
            return Damaged(absl::StrCat("block ", index, " cannot be read: ", log.first_error));
          }
          CopyStrided(part, size, decoded.get(), Strides(block, Order::kRowMajor),
                      samples + (z * strides[0] + y * strides[1] + x * strides[2] + c) * size,
                      strides);
        }
      }
    }
  }
  return absl::OkStatus();
}

absl::Status WritePages(const Output& output, std::byte* samples, PageShape shape,
                        const StackTags& tags, bool big) {
  const StoredType type = Stored(output.tensor.info.type);
  if (shape.bits == 0) shape.bits = 8 * type.size;
  shape.sample_format = type.kind == 'f'   ? SAMPLEFORMAT_IEEEFP
                        : type.kind == 'i' ? SAMPLEFORMAT_INT
                                           : SAMPLEFORMAT_UINT;
  const size_t total = output.tensor.bytes.size();
  Log log;
  const Tiff tiff = Open(
      output.path,
      absl::StrCat("w", tags.big_endian ? "b" : "l", big || total > 3'800'000'000 ? "8" : ""), log);
  if (tiff == nullptr) return CannotWrite(log.first_error);
  const int planes = tags.planar ? shape.samples : 1;
  const size_t row_size = size_t{shape.width} * shape.samples / planes * type.size;
  const uint32_t strip_rows = std::min<size_t>(shape.height, 1 + (1 << 18) / row_size);
  for (std::byte* next = samples; next < samples + total && log.first_error.empty();) {
    SetPageTags(tiff.get(), shape, tags, strip_rows);
    if (next == samples) SetFirstPageTags(tiff.get(), tags, output);
    for (uint32_t plane = 0, strip = 0; plane < planes; ++plane) {
      for (uint32_t y = 0; y < shape.height; y += strip_rows) {
        const size_t rows = std::min(strip_rows, shape.height - y);
        size_t size = rows * row_size;
        if (shape.bits != 8 * type.size)
          size = PackRows(next, output.tensor.info.type, rows, row_size / type.size, shape.bits);
        TIFFWriteEncodedStrip(tiff.get(), strip++, next, size);
        next += rows * row_size;
      }
    }
    TIFFWriteDirectory(tiff.get());
  }
  return log.first_error.empty() ? absl::OkStatus() : CannotWrite(log.first_error);
}

}  // namespace hdfilter::formats
