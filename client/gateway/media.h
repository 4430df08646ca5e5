// The formats of one file, by their extensions without the dot.

#ifndef HDFILTER_CLIENT_GATEWAY_MEDIA_H_
#define HDFILTER_CLIENT_GATEWAY_MEDIA_H_

#include <string>
#include <vector>

#include "client/formats/image.h"

namespace hdfilter::gateway {

const std::vector<std::string>& OutputExtensions();

// The extension that writes an image as the file at `path` has it. Empty for a format that is only
// read.
std::string OwnExtension(const std::string& path, const formats::Metadata& metadata);

// Whether the file at `path` begins as one of a format that is read.
bool IsKnownFormat(const std::string& path);

// For Content-Type.
std::string MediaType(const std::string& extension);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_MEDIA_H_
