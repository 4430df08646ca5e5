// Formats that are recognised but not read, so that an error can name them.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_FOREIGN_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_FOREIGN_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "client/formats/common/file.h"

namespace hdfilter::formats {

struct ForeignFormat {
  std::string name;
  // Each ends in a space.
  std::string extensions;
  // Any one of these marks a file as such: an offset, and the bytes that stand there.
  std::vector<std::pair<size_t, std::string_view>> signatures;
  // How to get a file that can be read.
  std::string advice;

  absl::Status Refusal() const;
};

const ForeignFormat& CameraRaw();

// Both return null if there is none.
const ForeignFormat* ForeignFormatOfContent(const Source& source);
const ForeignFormat* ForeignFormatOfName(const Path& path);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_FOREIGN_H_
