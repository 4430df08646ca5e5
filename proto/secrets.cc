#include "proto/secrets.h"

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace hdfilter::proto {
namespace {

absl::StatusOr<std::string> ReadFile(const std::string& path, const std::string& what) {
  const std::ifstream file(path);
  if (!file) {
    return absl::InvalidArgumentError(absl::StrCat("cannot read the ", what, " ", path, ": ",
                                                   std::generic_category().message(errno)));
  }
  std::ostringstream text;
  text << file.rdbuf();
  return text.str();
}

}  // namespace

absl::StatusOr<std::string> ReadPem(const std::string& path, const std::string& what) {
  if (path.empty()) return "";
  absl::StatusOr<std::string> text = ReadFile(path, what);
  if (text.ok() && !absl::StrContains(*text, "-----BEGIN ")) {
    return absl::InvalidArgumentError(
        absl::StrCat("the ", what, " ", path, " has no -----BEGIN line: it must be in PEM format"));
  }
  return text;
}

absl::StatusOr<std::string> ReadAuthorization(const std::string& path) {
  if (path.empty()) return "";
  const absl::StatusOr<std::string> text = ReadFile(path, "token file");
  if (!text.ok()) return text.status();
  constexpr char kByteOrderMark[] = "\xEF\xBB\xBF";
  const auto token = absl::StripAsciiWhitespace(absl::StripPrefix(*text, kByteOrderMark));
  if (token.empty() || !std::ranges::all_of(token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError(
        absl::StrCat("the token file ", path, " must hold one word of printable ASCII"));
  }
  return absl::StrCat("Bearer ", token);
}

bool CanReread(const std::string& path) {
  std::error_code ignored;
  return !std::filesystem::is_other(path, ignored);
}

}  // namespace hdfilter::proto
