// Whole files as bytes.

#ifndef HDFILTER_CLIENT_FORMATS_FILE_H_
#define HDFILTER_CLIENT_FORMATS_FILE_H_

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace hdfilter::formats {

using Path = std::filesystem::path;

// A file to read. `bytes` are mapped, so only those that are touched cost anything.
struct Source {
  // Absolute, so that no library takes it for a URL or for a name in its own syntax.
  Path path{};
  // Empty for a folder.
  std::string_view bytes{};
  std::shared_ptr<void> mapping{};
};

absl::StatusOr<Source> OpenSource(const Path& path);

// The error of a write that failed with this errno.
absl::Status WriteError(int error);

absl::Status WriteFile(const Path& path, const std::vector<std::string_view>& pieces);

// The regular files in `folder` that are not hidden, in natural order: 2 before 10.
std::vector<Path> ListFiles(const Path& folder);

bool IsFolder(const Path& path);
bool IsFile(const Path& path);

// The file's name without its extension, of which .gz is only a part.
std::string Stem(const Path& path);

// The file that has the stem of `path` and this extension, in lower or in upper case.
std::optional<Path> FindSibling(const Path& path, const std::string& extension);

// The file's name in lower case.
std::string LowerName(const Path& path);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_FILE_H_
