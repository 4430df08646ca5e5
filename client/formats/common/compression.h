// Streams in the formats of gzip, zlib and bzip2.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_COMPRESSION_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_COMPRESSION_H_

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/common/file.h"

namespace hdfilter::formats {

inline bool IsGzip(std::string_view bytes) { return bytes.starts_with("\x1f\x8b"); }

// Unpacks gzip or zlib data, but no more than `most` bytes of it. Memory grows only with what is
// really there.
absl::StatusOr<std::string> Inflate(std::string_view packed, size_t most);

// The same for bzip2.
absl::StatusOr<std::string> Bunzip(std::string_view packed, size_t most);

// Appends the pieces to a file, as one gzip stream if `gzip` is set.
absl::Status AppendToFile(const Path& path, const std::vector<std::string_view>& pieces, bool gzip);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_COMPRESSION_H_
