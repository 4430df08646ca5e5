// The decoder of JPEG 2000, which DICOM uses too.

#ifndef HDFILTER_CLIENT_FORMATS_PICTURES_JPEG2000_H_
#define HDFILTER_CLIENT_FORMATS_PICTURES_JPEG2000_H_

#include <string_view>

#include "client/formats/common/array.h"

namespace hdfilter::formats {

// Decodes a JP2 file or a bare codestream.
absl::StatusOr<Array> DecodeJpeg2000(std::string_view bytes, const ReadOptions& options);

bool IsJpeg2000(std::string_view bytes);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_PICTURES_JPEG2000_H_
