// A TIFF of one page, with or without georeferencing, through GDAL.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_GEOTIFF_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_GEOTIFF_H_

#include "client/formats/maps/gdal.h"
#include "client/formats/tiff/tiff_pages.h"

namespace hdfilter::formats {

// Opens a page. The first one gets the sidecars of its file, which are added to `sidecars`.
absl::StatusOr<Dataset> OpenPage(const Page& page, std::vector<Path>* sidecars = nullptr);

// Reads what holds for every page of a stack too, and returns the tags that GDAL made it from.
std::vector<uint16_t> ReadCommonTags(const Page& page, const Dataset& dataset, Image& image);

// `description` is written to a TIFF output if the samples keep their shape.
absl::StatusOr<Array> ReadGeoTiff(const Page& page, const Dataset& dataset,
                                  const std::string& description, const ReadOptions& options);

// Whether Metadata::native is that of ReadGeoTiff.
bool IsGeoTiff(const Metadata& metadata);

// As Format::withhold, if IsGeoTiff.
void WithholdFromGeoTiff(Withheld what, Metadata& metadata);

// `planar` stores band after band, unless the input was a GeoTIFF, whose way is kept.
absl::Status WriteGeoTiff(const Output& output, bool planar = false);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_GEOTIFF_H_
