// The two containers of MATLAB's .mat files.

#ifndef HDFILTER_CLIENT_FORMATS_ARRAYS_MAT_VERSIONS_H_
#define HDFILTER_CLIENT_FORMATS_ARRAYS_MAT_VERSIONS_H_

#include <optional>
#include <string>
#include <vector>

#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {

struct MatVariable {
  std::string name{};
  Dims dims{};
  // Unset unless it is a full array of real numbers.
  std::optional<StoredType> type{};
  // Of its element, in a file of version 5.
  size_t offset = 0;
};

struct MatVersion {
  absl::StatusOr<std::vector<MatVariable>> (*list)(const Source& source);
  absl::StatusOr<Array> (*read)(const Source& source, const MatVariable& variable,
                                const ReadOptions& options);
  // Writes `variable` from column-major `samples`, and all others from `original` if that is set.
  absl::Status (*write)(const Path& path, const MatVariable& variable, std::byte* samples,
                        const Source& original);
};

// The first 128 bytes of a new file.
std::string MatHeader(const std::string& version, char version_code);

extern const MatVersion kMat5;

extern const MatVersion kMat73;

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_ARRAYS_MAT_VERSIONS_H_
