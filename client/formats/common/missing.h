// Which samples and channels are not measurements.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_MISSING_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_MISSING_H_

#include <string>

#include "client/formats/common/array.h"

namespace hdfilter::formats {

// Makes the samples that stand for `image.info.nodata` equal to it. Headers print floats with few
// digits. If `as_gdal` is set, the few floats on either side that GDAL masks are included.
void MatchNodata(bool as_gdal, Image& image);

// Whether a band or a file of this name holds flags or classes, such as QA_PIXEL or SCL.
bool NamesFlags(const std::string& name);

// Keeps bands of flags from being filtered, with a warning, unless there are no others.
void PassFlagBands(Image& image);

// Whether the alpha channel varies as a measurement does, and is seldom opaque.
bool AlphaLooksLikeData(const Array& picture);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_MISSING_H_
