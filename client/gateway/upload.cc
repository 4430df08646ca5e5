#include "client/gateway/upload.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>

#include "client/formats/status.h"
#include "proto/status.h"

namespace hdfilter::gateway {
namespace {

using formats::Invalid;

// Enough for a value for each of some thousand bands, in several parameters.
constexpr size_t kMaxParameterBytes = 64 << 10;

absl::Status CannotStore() {
  return absl::UnavailableError(absl::StrCat("cannot store the upload: ", std::strerror(errno)));
}

}  // namespace

absl::Status CheckBodySize(uint64_t bytes, const Limits& limits) {
  if (bytes <= Mebibytes(limits.max_upload_mib)) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("the body is over the limit of ", limits.max_upload_mib,
                   " MiB: if that is right, raise --max-upload-mib"));
}

Upload::~Upload() {
  std::error_code error;
  if (!folder_.empty()) std::filesystem::remove_all(folder_, error);
}

absl::Status Upload::Take(const Piece& piece, const Settings& settings) {
  // A browser sends a form's file field even if no file was chosen.
  if (piece.file_name == "" && piece.bytes.empty()) return absl::OkStatus();
  const std::string field = piece.field.empty() ? kImageField : piece.field;
  const cli::Flag* flag = settings.Find(field);
  if (field == kImageField || (flag != nullptr && TakesFile(*flag))) return Append(field, piece);
  if (piece.file_name) {
    return Invalid("'", field, "' is not a field for a file: the one to filter goes in ",
                   kImageField);
  }
  // The library may announce a field with a piece that is empty.
  if (piece.offset == 0 &&
      (parameters_.empty() || parameters_.back() != Pairs::value_type(field, ""))) {
    parameters_.emplace_back(field, "");
  }
  parameter_bytes_ += field.size() + piece.bytes.size();
  if (parameters_.empty() || parameter_bytes_ > kMaxParameterBytes) {
    return Invalid("the fields that are no files hold over ", kMaxParameterBytes, " bytes");
  }
  parameters_.back().second += piece.bytes;
  return absl::OkStatus();
}

absl::Status Upload::Hold(size_t bytes) {
  if (share_.Grow(bytes)) return absl::OkStatus();
  return proto::OverloadError("the gateway holds as many files as it may: try again");
}

absl::Status Upload::Append(const std::string& field, const Piece& piece) {
  RETURN_IF_ERROR(CheckBodySize(share_.bytes() + piece.bytes.size(), limits_));
  RETURN_IF_ERROR(Hold(piece.bytes.size()));
  if (folder_.empty()) {
    std::string name = parent_ + "/XXXXXX";
    if (mkdtemp(name.data()) == nullptr) return CannotStore();
    folder_ = name;
  }
  File& file = files_[field];
  if (piece.offset != file.size) return Invalid(field, " is given twice");
  if (!file.descriptor) {
    const std::string path = absl::StrCat(folder_, "/", field);
    file.descriptor = Descriptor(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    if (field == kImageField) file_name_ = piece.file_name.value_or("");
  }
  for (std::string_view rest = piece.bytes; !rest.empty();) {
    const ssize_t written = write(file.descriptor.get(), rest.data(), rest.size());
    if (written < 0) return CannotStore();
    rest.remove_prefix(written);
  }
  file.size += piece.bytes.size();
  return absl::OkStatus();
}

absl::Status Upload::Finish(Settings& settings) {
  for (const auto& [name, value] : parameters_) RETURN_IF_ERROR(settings.Set(name, value));
  if (!files_.contains(kImageField)) {
    return Invalid("there is no file: send it as the body, or in the multipart field ",
                   kImageField);
  }
  for (auto& [field, file] : files_) {
    file.descriptor = Descriptor();
    settings.SetFile(field);
  }
  return absl::OkStatus();
}

std::vector<std::string> Upload::fields() const {
  std::vector<std::string> names;
  names.reserve(files_.size());
  for (const auto& [field, file] : files_) names.push_back(field);
  return names;
}

}  // namespace hdfilter::gateway
