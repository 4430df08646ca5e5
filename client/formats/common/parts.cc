#include "client/formats/common/parts.h"

#include <algorithm>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "client/formats/common/foreign.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

// GDAL's overviews, and ENVI's statistics and pyramids, which filtering makes stale.
bool IsStale(const std::string& name) {
  return std::ranges::any_of(std::array{".ovr", ".rrd", ".sta", ".stx", ".enp"},
                             [&](const char* extension) { return name.ends_with(extension); });
}

// Whether the file is an image of its own, or the sidecar of one: photo.png and photo.png.aux.xml
// do not belong to photo.jpg.
bool BelongsToAnotherImage(const Path& file, const Path& input) {
  for (Path name = file.filename(); name.has_extension(); name = name.stem()) {
    if (LowerName(name) == LowerName(input)) return false;
    if (FormatOfName(name) != nullptr || ForeignFormatOfName(name) != nullptr) return true;
  }
  return false;
}

}  // namespace

void NoteCarried(const std::string& part, Metadata& metadata) {
  if (absl::StrContains(", " + metadata.native_name + ", ", ", " + part + ", ")) return;
  if (!part.empty())
    absl::StrAppend(&metadata.native_name, metadata.native_name.empty() ? "" : ", ", part);
}

void NoteDropped(const std::string& part, Metadata& metadata) {
  if (!part.empty() && std::ranges::count(metadata.dropped, part) == 0)
    metadata.dropped.push_back(part);
}

void NoteUnread(std::string_view rest, Image& image) {
  if (rest.find_first_not_of(std::string_view("\0 \t\r\n", 5)) == std::string_view::npos) return;
  image.warnings.push_back(
      absl::StrCat("the ", rest.size(), " bytes that follow its samples are not read"));
}

void NoteSidecars(const Path& path, Array& array) {
  std::set<std::string> used = {path.filename()};
  for (const Path& sidecar : array.sidecars) used.insert(sidecar.filename());
  const std::string prefix = Stem(path) + ".";
  std::vector<std::string>& unread = array.image.metadata.unread_sidecars;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(path.parent_path(), error)) {
    const std::string name = entry.path().filename();
    if (absl::StartsWithIgnoreCase(name, prefix) && !used.contains(name) && IsFile(entry) &&
        !IsStale(LowerName(name)) && !BelongsToAnotherImage(entry, path)) {
      // Numbered extensions make a series, as in scan.001 and scan.002.
      if (name.find_first_not_of(".0123456789", prefix.size()) != std::string::npos)
        unread.push_back(entry.path());
    }
  }
  std::ranges::sort(unread);
}

std::string ListParts(const std::string& noun, const std::vector<std::string>& names) {
  constexpr size_t kMaxNames = 12, kMaxLength = 80;
  std::set<std::string> seen;
  std::vector<std::string> shown;
  for (const std::string& name : names) {
    if (!seen.insert(name).second || shown.size() == kMaxNames) continue;
    // A name from a file must not steer the terminal.
    shown.push_back(name.substr(0, kMaxLength));
    std::ranges::replace_if(shown.back(), absl::ascii_iscntrl, '?');
  }
  if (shown.empty()) return "";
  const size_t more = seen.size() - shown.size();
  return absl::StrCat(noun, seen.size() > 1 ? "s " : " ", absl::StrJoin(shown, ", "),
                      more > 0 ? absl::StrCat(" and ", more, " more") : "");
}

}  // namespace hdfilter::formats
