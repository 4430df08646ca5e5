// Where a photograph was taken, as EXIF, XMP and IPTC record it.

#ifndef HDFILTER_CLIENT_FORMATS_PICTURES_LOCATION_H_
#define HDFILTER_CLIENT_FORMATS_PICTURES_LOCATION_H_

#include <string>
#include <string_view>

namespace hdfilter::formats {

// Whether a property or key of this name, such as "exif:GPSLatitude" or "City", tells of a place.
bool NamesLocation(std::string_view name);

// Blanks the location in any EXIF, XMP and IPTC data within `bytes`, and returns whether there was
// one. The size stays, and so do all offsets. EXIF data with a position also loses its maker note,
// in which cameras repeat the place in forms of their own.
bool EraseLocation(std::string& bytes);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_PICTURES_LOCATION_H_
