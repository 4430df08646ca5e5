#include "client/formats/common/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// Pads every number in the name to one width.
std::string NaturalKey(const Path& path) {
  constexpr size_t kWidth = 20;
  std::string key;
  size_t digits = 0;
  for (const char c : LowerName(path) + '/') {
    if (absl::ascii_isdigit(c)) {
      ++digits;
    } else if (const size_t run = std::exchange(digits, 0); run > 0 && run < kWidth) {
      // The digits of a fraction, as in 450.25nm, compare from the left.
      const size_t start = key.size() - run;
      const bool fraction =
          start > 1 && key[start - 1] == '.' && absl::ascii_isdigit(key[start - 2]);
      key.insert(fraction ? key.size() : start, kWidth - run, '0');
    }
    key += c;
  }
  return key;
}

}  // namespace

absl::StatusOr<Source> OpenSource(const Path& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (file < 0) return absl::NotFoundError(std::strerror(errno));
  const absl::Cleanup closer = [file] { close(file); };
  struct stat status {};
  fstat(file, &status);
  Source source{.path = std::filesystem::absolute(path)};
  if (S_ISDIR(status.st_mode)) return source;
  if (!S_ISREG(status.st_mode)) return Invalid("it is a pipe or a device: save it to a file first");
  const size_t size = status.st_size;
  if (size == 0) return Invalid("the file is empty");
  void* start = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, file, 0);
  if (start == MAP_FAILED) return absl::UnknownError(std::strerror(errno));
  source.bytes = {static_cast<const char*>(start), size};
  source.mapping = {start, [size](void* mapping) { munmap(mapping, size); }};
  return source;
}

absl::Status WriteError(int error) {
  const std::string cause = std::strerror(error);
  if (error == ENOSPC || error == EDQUOT) return CannotWrite("the disk is full (" + cause + ")");
  if (error == EFBIG)
    return CannotWrite("the disk is full, or takes no file of this size (" + cause + ")");
  return CannotWrite(cause);
}

absl::Status WriteFile(const Path& path, const std::vector<std::string_view>& pieces) {
  std::FILE* file = std::fopen(path.c_str(), "wb");
  if (file == nullptr) return WriteError(errno);
  const bool written = std::ranges::all_of(pieces, [&](std::string_view piece) {
    return piece.empty() || std::fwrite(piece.data(), 1, piece.size(), file) == piece.size();
  });
  if (std::fclose(file) != 0 || !written) return WriteError(errno);
  return absl::OkStatus();
}

std::vector<Path> ListFiles(const Path& folder) {
  std::vector<std::pair<std::string, Path>> keyed;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.is_regular_file(error) && !LowerName(entry).starts_with('.')) {
      keyed.emplace_back(NaturalKey(entry), entry);
    }
  }
  std::ranges::sort(keyed);
  std::vector<Path> files;
  files.reserve(keyed.size());
  for (auto& [key, path] : keyed) files.push_back(std::move(path));
  return files;
}

bool IsFolder(const Path& path) {
  std::error_code error;
  return std::filesystem::is_directory(path, error);
}

bool IsFile(const Path& path) {
  std::error_code error;
  return std::filesystem::is_regular_file(path, error);
}

std::string Stem(const Path& path) {
  return (LowerName(path).ends_with(".gz") ? path.stem() : path).stem();
}

std::optional<Path> FindSibling(const Path& path, const std::string& extension) {
  for (const std::string& spelling : {extension, absl::AsciiStrToUpper(extension)}) {
    if (Path sibling = path.parent_path() / (Stem(path) + spelling); IsFile(sibling))
      return sibling;
  }
  return std::nullopt;
}

std::string LowerName(const Path& path) { return absl::AsciiStrToLower(path.filename().string()); }

}  // namespace hdfilter::formats
