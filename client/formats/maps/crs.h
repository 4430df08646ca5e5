// Coordinate reference systems, as GDAL knows them.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_CRS_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_CRS_H_

#include <optional>
#include <span>
#include <string>

#include "client/formats/image.h"

namespace hdfilter::formats {

// Sets the CRS from well-known text, an EPSG code, or a PROJ string that names no file. Returns
// false if `text` is none of those.
bool SetCrsFromCode(const std::string& text, Georeference& georeference);

// The same from the attributes of a CF grid mapping, whose coordinates are in `unit`: m or km.
bool SetCrsFromGridMapping(const Items& parameters, const std::string& unit,
                           Georeference& georeference);

// Unset unless the CRS is projected.
std::optional<double> MetresInUnitOf(const std::string& wkt);

// Moves points from one CRS to another. Returns false if one of them has no place there.
bool Reproject(const std::string& from_wkt, const std::string& to_wkt, std::span<double> x,
               std::span<double> y);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_CRS_H_
