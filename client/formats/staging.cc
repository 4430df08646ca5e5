#include "client/formats/staging.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <set>
#include <vector>

#include "client/formats/common/file.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

namespace fs = std::filesystem;

struct Registry {
  std::mutex mutex;
  std::set<std::string> folders;
};

Registry& TheRegistry() {
  static auto* const registry = new Registry;
  return *registry;
}

absl::Status Flush(const Path& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  // Some file systems cannot flush at all.
  const int error = file >= 0 && (fsync(file) == 0 || errno == EINVAL) ? 0 : errno;
  if (file >= 0) close(file);
  return error == 0 ? absl::OkStatus() : WriteError(error);
}

// Lists the renames that move the content of `from` into `to`, merging folders that exist.
absl::Status PlanMoves(const Path& from, const Path& to,
                       std::vector<std::pair<Path, Path>>& moves) {
  std::error_code error;
  for (const auto& entry : fs::directory_iterator(from, error)) {
    const Path target = to / entry.path().filename();
    if (IsFolder(target)) {
      if (!IsFolder(entry)) return Invalid(target.string(), " is a folder: choose another name");
      RETURN_IF_ERROR(PlanMoves(entry, target, moves));
      continue;
    }
    if (IsFile(target)) fs::permissions(entry, fs::status(target).permissions(), error);
    moves.emplace_back(entry, target);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Staging> Staging::Create(const std::string& parent) {
  const std::scoped_lock lock(TheRegistry().mutex);
  std::string folder = Path(parent) / ".hdfilter-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) return WriteError(errno);
  TheRegistry().folders.insert(folder);
  return Staging(folder);
}

void Staging::AbandonAll() {
  TheRegistry().mutex.lock();
  for (const std::string& folder : TheRegistry().folders) {
    // Renaming first stops a writer from adding files while they are removed.
    const std::string doomed = folder + "-abandoned";
    std::error_code error;
    fs::rename(folder, doomed, error);
    fs::remove_all(doomed, error);
  }
}

Staging::~Staging() {
  if (folder_.empty()) return;
  const std::scoped_lock lock(TheRegistry().mutex);
  std::error_code error;
  fs::remove_all(folder_, error);
  TheRegistry().folders.erase(folder_);
}

absl::Status Staging::Commit() {
  const std::scoped_lock lock(TheRegistry().mutex);
  std::error_code error;
  for (const auto& entry : fs::recursive_directory_iterator(folder_, error)) {
    RETURN_IF_ERROR(Flush(entry));
  }
  std::vector<std::pair<Path, Path>> moves;
  RETURN_IF_ERROR(PlanMoves(folder_, Path(folder_).parent_path(), moves));
  for (const auto& [from, to] : moves) {
    fs::rename(from, to, error);
    if (error) return About(to, WriteError(error.value()));
  }
  return absl::OkStatus();
}

}  // namespace hdfilter::formats
