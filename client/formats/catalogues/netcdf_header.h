// A check of a classic NetCDF file, before libnetcdf sees it.

#ifndef HDFILTER_CLIENT_FORMATS_NETCDF_HEADER_H_
#define HDFILTER_CLIENT_FORMATS_NETCDF_HEADER_H_

#include <string_view>

namespace hdfilter::formats {

// The library allocates what the counts in a header claim, copies names of any length into buffers
// of a fixed one, and reads zeros past the end of a file. Returns whether none of that can happen.
bool IsSoundClassicNetcdf(std::string_view bytes);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_NETCDF_HEADER_H_
