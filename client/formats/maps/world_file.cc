#include "client/formats/maps/world_file.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/formats/common/text.h"
#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {
namespace {

// Empty if the file is too long to be either kind.
std::string LoadText(const Path& path) {
  constexpr size_t kMaxBytes = 1 << 16;
  const absl::StatusOr<Source> source = OpenSource(path);
  if (!source.ok() || source->bytes.size() > kMaxBytes) return "";
  return std::string(absl::StripAsciiWhitespace(NormalizeText(source->bytes)));
}

// A world file has one number a line, and gives the centre of the first pixel where GDAL gives its
// corner.
std::optional<std::array<double, 6>> ParseTransform(const std::string& text) {
  std::vector<double> n = ParseNumbers(absl::StrReplaceAll(text, {{",", "."}}));
  if (n.size() != 6) n = ParseNumbers(text);
  if (n.size() != 6 || !std::isnormal(n[0] * n[3] - n[1] * n[2])) return std::nullopt;
  return std::array{n[4] - (n[0] + n[2]) / 2, n[0], n[2], n[5] - (n[1] + n[3]) / 2, n[1], n[3]};
}

}  // namespace

void ReadWorldFile(const Path& path, Array& picture) {
  std::optional<Georeference>& georeference = picture.image.metadata.georeference;
  if (picture.turned || !picture.layout().declared_axes.starts_with("yx")) return;
  const std::string extension = LowerName(path.extension());
  std::vector<std::string> extensions = {extension + "w", ".wld"};
  if (extension.size() > 2)
    extensions.insert(extensions.begin(), std::string{'.', extension[1], extension.back(), 'w'});
  if (picture.image.metadata.format == TiffFormat().name) extensions.emplace_back(".tfw");
  for (const std::string& candidate : extensions) {
    const std::optional<Path> file = FindSibling(path, candidate);
    const auto transform = file ? ParseTransform(LoadText(*file)) : std::nullopt;
    if (!transform) continue;
    if (!georeference) georeference.emplace();
    if (!georeference->transform) georeference->transform = transform;
    if (SameTransform(georeference->transform, transform)) picture.sidecars.push_back(*file);
  }
  const std::optional<Path> file = FindSibling(path, ".prj");
  if (file && georeference && georeference->crs_wkt.empty() &&
      SetCrs(GuessUtf8(LoadText(*file)), *georeference)) {
    picture.sidecars.push_back(*file);
  }
}

}  // namespace hdfilter::formats
