#include "client/formats/common/text.h"

#include <iconv.h>

#include <array>
#include <charconv>
#include <cstdint>

#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace hdfilter::formats {
namespace {

// Unset if `bytes` are not valid in `encoding`.
std::optional<std::string> ToUtf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return std::nullopt;
  std::string text(3 * bytes.size(), '\0');
  char *from = bytes.data(), *to = text.data();
  size_t unread = bytes.size(), room = text.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  if (unread > 0) return std::nullopt;
  text.resize(text.size() - room);
  return text;
}

}  // namespace

std::optional<double> ParseNumber(const std::string& text) {
  double value = 0;
  return absl::SimpleAtod(text, &value) ? std::optional(value) : std::nullopt;
}

std::vector<double> ParseNumbers(const std::string& text) {
  std::vector<double> numbers;
  for (const absl::string_view piece :
       absl::StrSplit(text, absl::ByAnyChar(", \t\r\n(){}[]"), absl::SkipEmpty())) {
    if (!absl::SimpleAtod(piece, &numbers.emplace_back())) return {};
  }
  return numbers;
}

std::string FormatNumber(double value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

std::string NormalizeText(std::string_view bytes) {
  const char* encoding = "UTF-8";
  if (bytes.starts_with("\xff\xfe") || bytes.find('\0') == 1) encoding = "UTF-16LE";
  if (bytes.starts_with("\xfe\xff") || bytes.find('\0') == 0) encoding = "UTF-16BE";
  std::string text(bytes);
  if (const std::optional<std::string> unicode = ToUtf8(text, encoding)) {
    text = absl::StrReplaceAll(*unicode, {{"\u00a0", " "}});
  }
  return absl::StrReplaceAll(text, {{"\ufeff", ""}, {"\r\n", "\n"}, {"\r", "\n"}});
}

std::string GuessUtf8(const std::string& bytes) {
  for (const char* encoding : {"UTF-8", "WINDOWS-1252", "ISO-8859-1"}) {
    if (const std::optional<std::string> text = ToUtf8(bytes, encoding)) return *text;
  }
  return bytes;
}

}  // namespace hdfilter::formats
