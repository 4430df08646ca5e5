// MINC, whose first version is a NetCDF file and whose second is an HDF5 file.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_MINC_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_MINC_H_

#include "client/formats/catalogues/subject.h"

namespace hdfilter::formats {

// Null unless the file is MINC.
const NamedArray* FindMincImage(const Catalogue& catalogue);

// Reads the true values, with their axes and their place.
absl::StatusOr<Array> ReadMinc(const Subject& image, const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_MINC_H_
