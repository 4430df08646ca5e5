#include "client/formats/maps/envi_files.h"

#include <algorithm>
#include <array>

#include "client/formats/common/foreign.h"
#include "client/formats/format.h"
#include "client/formats/maps/envi_header.h"

namespace hdfilter::formats {

std::optional<Path> FindEnviHeader(const Path& data) {
  for (const Path& base : {data, Path(data).replace_extension()}) {
    for (const char* extension : {".hdr", ".HDR", ".Hdr"}) {
      Path path = base.string() + extension;
      const absl::StatusOr<Source> source = OpenSource(path);
      if (source.ok() && EnviHeader::Recognize(source->bytes)) return path;
    }
  }
  return std::nullopt;
}

std::vector<Path> FindEnviData(const Path& header) {
  constexpr std::array kCompanions = {".hdr", ".sta", ".xml", ".aux", ".ovr", ".enp",
                                      ".prj", ".txt", ".log", ".roi", ".bak", ".json"};
  const std::string base = LowerName(header.stem());
  std::vector<Path> files = ListFiles(header.parent_path());
  std::erase_if(files, [&](const Path& file) {
    if (LowerName(file) == base) return false;
    return LowerName(file.stem()) != base ||
           std::ranges::count(kCompanions, LowerName(file.extension())) > 0 ||
           FindEnviHeader(file).value_or(header) != header;
  });
  return files;
}

EnviFiles NameEnviOutput(const Path& target) {
  const auto raw_data = [](const Path& header) {
    std::vector<Path> files = FindEnviData(header);
    std::erase_if(files, [](const Path& file) {
      const Format* format = FormatOfName(file);
      return (format != nullptr && format != &EnviFormat()) || ForeignFormatOfName(file) != nullptr;
    });
    return files;
  };
  if (LowerName(target).ends_with(".hdr")) {
    const Path base = Path(target).replace_extension();
    if (IsFile(target)) {
      if (const std::vector<Path> data = raw_data(target); data.size() == 1)
        return {target, data[0]};
    }
    const Path data = FormatOfName(base) == &EnviFormat() ? base : Path(base.string() + ".img");
    const bool taken = IsFile(data) && FindEnviHeader(data).value_or(target) != target;
    return {target, taken ? Path(base.string() + ".envi") : data};
  }
  const Path header = FindEnviHeader(target).value_or(Path(target).replace_extension(".hdr"));
  const bool taken = IsFile(header) && raw_data(header) != std::vector{target};
  return {taken ? Path(target.string() + ".hdr") : header, target};
}

}  // namespace hdfilter::formats
