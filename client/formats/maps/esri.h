// ESRI's raw rasters, apart from finding their files.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_ESRI_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_ESRI_H_

#include <string_view>

#include "client/formats/format.h"

namespace hdfilter::formats {

// Reads the samples in `data` as the text of a header describes them.
absl::StatusOr<Array> ReadEsriRaster(std::string_view header, const Source& data,
                                     const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_ESRI_H_
