// TIFF files that form a set.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_H_

#include <optional>

#include "client/formats/format.h"

namespace hdfilter::formats {

// Reads the OME-TIFF whose planes lie in `files`, as the first of them describes it. Unset unless
// that one is part of such a set, and all of the set are among the files.
absl::StatusOr<std::optional<Array>> ReadOmeSet(const std::vector<Path>& files,
                                                const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_H_
