// The metadata of a dataset and its bands, which GeoTIFF and JPEG 2000 share.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_GDAL_METADATA_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_GDAL_METADATA_H_

#include <map>
#include <string>
#include <vector>

#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {

// What only GDAL's own formats hold.
struct GdalExtras {
  // The lines of each metadata domain: of the dataset first, and then of each band.
  std::vector<std::map<std::string, std::vector<std::string>>> domains{};
  std::vector<GDALColorInterp> colours{};
};

// Sets the nodata value and the georeference.
void ReadPlace(const Dataset& dataset, Image& image);

// Reads the items and domains, and the bands if `with_bands` is set. `xml` is GDAL's own metadata
// from the file and from its .aux.xml. The domains are looked up there, since GDAL would parse the
// colour profile to list them, which never ends for some files.
GdalExtras ReadGdalMetadata(const Dataset& dataset, const std::string& xml, bool with_bands,
                            Image& image);

void WriteGdalMetadata(const Output& output, const GdalExtras& extras, const Dataset& dataset);

// The names of the input and of those in `names` that lie beside it, which are added to `sidecars`.
std::vector<std::string> Siblings(const Path& path, const std::vector<std::string>& names,
                                  std::vector<Path>& sidecars);

// The text of the file's .aux.xml, if it has one.
std::string AuxiliaryXml(const Path& path);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_GDAL_METADATA_H_
