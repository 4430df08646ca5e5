// The ways in which the samples of a TIFF stand for colours.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_COLOURS_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_COLOURS_H_

#include <vector>

#include "client/formats/tiff/tiff_pages.h"

namespace hdfilter::formats {

// What reading did about the colours, and what a TIFF output must do to look the same.
struct TiffColours {
  // The samples were replaced by grey or by red, green and blue, and then perhaps alpha.
  bool converted = false;
  bool zero_is_white = false;
  // The colours were divided by alpha, and are multiplied again.
  bool premultiplied = false;
  // The tags that are not true of the result.
  std::vector<uint16_t> used_tags{};
};

// GDAL must be asked for the own samples of such a page, since it converts only those of 8 bits.
bool IsCmykOrLab(const Page& page);

// Turns palettes, single bits, CMYK and Lab into plain colours. The array is row-major, and its
// last axis holds the samples of a pixel. With `keep_indices`, a palette only tints measurements.
absl::StatusOr<TiffColours> ReadColours(const Page& page, bool keep_indices,
                                        const ReadOptions& options, Array& array);

// Multiplies the colours of each pixel by its last sample.
void Premultiply(const TensorInfo& info, std::byte* samples);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_COLOURS_H_
