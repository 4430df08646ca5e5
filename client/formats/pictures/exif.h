// EXIF data, which JPEG, PNG and WebP share.

#ifndef HDFILTER_CLIENT_FORMATS_PICTURES_EXIF_H_
#define HDFILTER_CLIENT_FORMATS_PICTURES_EXIF_H_

#include <string_view>

#include "absl/status/status.h"
#include "client/formats/common/array.h"

namespace hdfilter::formats {

// What precedes the data in a JPEG marker.
inline constexpr std::string_view kExifPrefix("Exif\0\0", 6);

// The orientation of a picture whose last row is its top.
inline constexpr int kBottomUp = 4;

// Turns a row-major picture upright, given the value of a TIFF or EXIF orientation tag.
absl::Status TurnUpright(int orientation, Array& picture);

// Turns the picture upright as `exif` says, and keeps that data with the orientation reset and
// without its thumbnail, which would show the unfiltered picture. No other byte moves, since maker
// notes hold offsets that only their makers can find. The picture's XMP must be set before.
absl::Status ApplyExif(std::string_view exif, Array& picture);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_PICTURES_EXIF_H_
