// The pages of a TIFF through libtiff, which GDAL can neither list nor write quickly.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_PAGES_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_PAGES_H_

#include <optional>
#include <string>
#include <vector>

#include "client/formats/format.h"
#include "client/formats/tiff/tiff_directory.h"

namespace hdfilter::formats {

// What must be the same in all pages of a stack.
struct PageShape {
  uint32_t height = 0, width = 0;
  uint16_t samples = 1, bits = 1, sample_format = 1;
  // More than 1 in the volumes of SGI's extension.
  uint32_t depth = 1;

  bool operator==(const PageShape&) const = default;
};

// How a page says to show its samples. A stack's output repeats those of its first page.
struct StackTags {
  bool big_endian = false;
  bool planar = false;
  std::string description{};
  uint16_t photometric = 1, resolution_unit = 1;
  float x_resolution = 0, y_resolution = 0;
  std::vector<uint16_t> extra_samples{};
};

struct Page {
  Source source{};
  Directory directory{};
  // Of its directory, and of its first samples.
  uint64_t offset = 0, data_offset = 0;
  PageShape shape{};
  bool first = false;
  bool compressed = false;
  std::optional<uint64_t> mask_offset{};
  // Without the description.
  StackTags tags{};
};

struct TiffContents {
  // Without overviews, thumbnails and masks.
  std::vector<Page> pages;
  StackTags tags;
  // Pictures that are neither pages nor smaller copies of them.
  int unread_pictures = 0;
  // The places of all directories that were met.
  std::vector<uint64_t> directories;
};

absl::StatusOr<TiffContents> ListPages(const Source& source);

// Reads a page of some depth in the order z, y, x, sample.
absl::Status ReadDeepPage(const Page& page, std::byte* samples);

// Writes the tensor's bytes, which `samples` holds page after page. They are packed into
// `shape.bits` each, unless that is 0.
absl::Status WritePages(const Output& output, std::byte* samples, PageShape shape,
                        const StackTags& tags, bool big);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_PAGES_H_
