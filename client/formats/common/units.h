// Units of length and of print resolution.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_UNITS_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_UNITS_H_

#include <optional>
#include <string>

#include "client/formats/image.h"

namespace hdfilter::formats {

// The metres in a unit of length, under any of its usual spellings.
std::optional<double> MetresIn(const std::string& unit);

// Sets the voxel size from lengths in `unit`, which it converts if Metadata has no name for it.
void SetVoxelSize(std::vector<double> lengths, const std::string& unit, Metadata& metadata);

// Sets the resolution, unless it is one that programs write when they know of none.
void SetResolution(double x_per_inch, double y_per_inch, Metadata& metadata);

inline constexpr double kMetresPerInch = 0.0254;

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_UNITS_H_
