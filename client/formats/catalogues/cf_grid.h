// An array's axes and its place on the map, as CF defines them.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_GRID_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_GRID_H_

#include "client/formats/catalogues/subject.h"

namespace hdfilter::formats {

// One of t, z, y, x and c for each dimension, or ? where neither the attributes of its coordinate
// nor its name tell. Sets `assumed` if their order was all that told.
std::string CfAxes(const Subject& subject, bool& assumed);

// Sets the georeference of an array whose axes are declared, or notes that other formats lose it.
void ReadGrid(const Subject& subject, Array& array);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_GRID_H_
