// Which header goes with which data file.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_ENVI_FILES_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_ENVI_FILES_H_

#include <optional>

#include "client/formats/common/file.h"

namespace hdfilter::formats {

struct EnviFiles {
  Path header, data;
};

// NAME.EXT.hdr or else NAME.hdr, if that is an ENVI header.
std::optional<Path> FindEnviHeader(const Path& data);

// The files that `header` may describe, in whatever format they are.
std::vector<Path> FindEnviData(const Path& header);

// Names the pair to write for a target that is either of the two. Neither file of another pair
// is taken.
EnviFiles NameEnviOutput(const Path& target);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_ENVI_FILES_H_
