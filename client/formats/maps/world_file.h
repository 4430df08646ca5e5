// ESRI's world files and .prj files, which place any picture on a map.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_WORLD_FILE_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_WORLD_FILE_H_

#include "client/formats/common/array.h"
#include "client/formats/common/file.h"

namespace hdfilter::formats {

// Fills in the transform and the CRS from the files beside `path`, where the picture has none.
void ReadWorldFile(const Path& path, Array& picture);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_WORLD_FILE_H_
