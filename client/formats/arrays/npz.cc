// NumPy's .npz: a ZIP archive of .npy files, through GDAL.

#include <cpl_conv.h>
#include <cpl_string.h>

#include <algorithm>

#include "client/formats/common/variables.h"
#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {
namespace {

// The archive's other members by name.
using Members = std::map<std::string, std::shared_ptr<const std::string>>;

bool Recognize(const Source& source) {
  // The first member's name follows its header of 30 bytes.
  const std::string_view bytes = source.bytes;
  return bytes.starts_with("PK\3\4") && bytes.size() > 30 &&
         bytes.substr(30, Load<uint16_t>(bytes, 26)).ends_with(".npy");
}

// Grows with what is really there, whatever the archive claims.
absl::StatusOr<std::string> Extract(const std::string& path, double size) {
  constexpr size_t kStep = 1 << 20;
  VSILFILE* file = VSIFOpenL(path.c_str(), "rb");
  if (file == nullptr) return Damaged("a member cannot be opened");
  std::string bytes;
  for (size_t got = kStep; got == kStep;) {
    const size_t start = bytes.size();
    bytes.resize(start + kStep);
    got = VSIFReadL(bytes.data() + start, 1, kStep, file);
    bytes.resize(start + got);
  }
  VSIFCloseL(file);
  if (static_cast<double>(bytes.size()) != size) return Damaged("a member ends early");
  return bytes;
}

absl::StatusOr<Array> ReadNpz(const Source& source, const ReadOptions& options) {
  const GdalScope scope;
  MemoryFolder folder;
  const std::string archive = "/vsizip/" + folder.Add("arrays.zip", source.bytes);
  const CPLStringList names(VSIReadDirRecursive(archive.c_str()));
  std::vector<Variable> variables;
  std::map<std::string, double> sizes;
  double total = 0;
  for (int i = 0; i < names.size(); ++i) {
    const std::string name = names[i];
    VSIStatBufL status{};
    if (name.ends_with('/') || VSIStatL(absl::StrCat(archive, "/", name).c_str(), &status) != 0 ||
        VSI_ISDIR(status.st_mode))
      continue;
    total += sizes[name] = static_cast<double>(status.st_size);
    if (!name.ends_with(".npy")) continue;
    variables.push_back({name.substr(0, name.size() - 4),
                         absl::StrCat("of ", status.st_size, " bytes"), sizes[name]});
  }
  if (variables.empty()) return Damaged("its list of members is missing");
  RETURN_IF_ERROR(CheckSize({static_cast<int64_t>(std::min(total, 0x1p62))}, 1, options));
  ASSIGN_OR_RETURN(const std::string chosen, ChooseVariable(variables, options));
  Members members;
  for (const auto& [name, size] : sizes) {
    ASSIGN_OR_RETURN(std::string bytes, Extract(absl::StrCat(archive, "/", name), size));
    members[name] = std::make_shared<const std::string>(std::move(bytes));
  }
  if (scope.failed()) return Damaged(scope.message());
  ASSIGN_OR_RETURN(Array array, NpyFormat().read({.bytes = *members[chosen + ".npy"]}, options));
  members.erase(chosen + ".npy");
  array.image.metadata.variable = chosen;
  array.image.metadata.native = members;
  if (!members.empty()) array.image.metadata.native_name = "other arrays";
  return array;
}

bool AddMember(void* zip, const std::string& name, std::string_view bytes) {
  constexpr size_t kStep = 1 << 30;
  bool added = CPLCreateFileInZip(zip, name.c_str(), nullptr) == CE_None;
  for (size_t start = 0; added && start < bytes.size(); start += kStep) {
    const std::string_view piece = bytes.substr(start, kStep);
    added = CPLWriteFileInZip(zip, piece.data(), piece.size()) == CE_None;
  }
  return CPLCloseFileInZip(zip) == CE_None && added;
}

absl::Status WriteNpz(const Output& output) {
  // The mapping keeps the array's bytes after the archive has taken their file's name.
  RETURN_IF_ERROR(NpyFormat().write(output));
  ASSIGN_OR_RETURN(const Source array, OpenSource(output.path));
  const GdalScope scope;
  VSIUnlink(output.path.c_str());
  void* zip = CPLCreateZip(output.path.c_str(), nullptr);
  if (zip == nullptr) return WriteError(errno);
  const std::string name = output.metadata.variable.substr(
      output.native<Members>() ? 0 : output.metadata.variable.rfind('/') + 1);
  bool written = AddMember(zip, (name.empty() ? "data" : name) + ".npy", array.bytes);
  if (const auto* members = output.native<Members>()) {
    for (const auto& [other, bytes] : *members) written &= AddMember(zip, other, *bytes);
  }
  if (CPLCloseZip(zip) != CE_None || !written) return WriteError(errno);
  return absl::OkStatus();
}

}  // namespace

const Format& NpzFormat() {
  static const Format format{"NumPy archive", {".npz"}, {.min_axes = 1, .max_axes = 3},
                             Recognize,       ReadNpz,  WriteNpz};
  return format;
}

}  // namespace hdfilter::formats
