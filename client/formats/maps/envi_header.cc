#include "client/formats/maps/envi_header.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/text.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kMaxBytes = 16 << 20;

std::string Trim(absl::string_view text) { return std::string(absl::StripAsciiWhitespace(text)); }

bool IsOpen(const std::string& value) {
  return value.starts_with('{') && std::ranges::count(value, '{') > std::ranges::count(value, '}');
}

}  // namespace

bool EnviHeader::Recognize(std::string_view bytes) {
  const std::string start = Trim(NormalizeText(bytes.substr(0, 64)));
  return absl::StartsWithIgnoreCase(start, "ENVI") &&
         (start.size() == 4 || absl::ascii_isspace(start[4]));
}

absl::StatusOr<EnviHeader> EnviHeader::Parse(std::string_view bytes) {
  if (bytes.size() > kMaxBytes) return Invalid("its header is over ", kMaxBytes >> 20, " MiB long");
  const std::vector<std::string> lines =
      absl::StrSplit(NormalizeText(bytes), '\n', absl::SkipWhitespace());
  EnviHeader header;
  for (auto line = lines.begin(); line != lines.end();) {
    const std::string text = Trim(*line++);
    const size_t equals = text.find('=');
    if (equals == std::string::npos || text.starts_with(';') || text.starts_with('#')) continue;
    const std::string key = Trim(text.substr(0, equals));
    std::string value = Trim(text.substr(equals + 1));
    if (value.empty() && line != lines.end() && Trim(*line).starts_with('{')) value = Trim(*line++);
    for (bool open = IsOpen(value); open; ++line) {
      if (line == lines.end()) return Damaged("its header lacks the } that ends " + key);
      if (Trim(*line).starts_with(';')) continue;
      absl::StrAppend(&value, "\n", absl::StripTrailingAsciiWhitespace(*line));
      open = line->find('}') == std::string::npos || IsOpen(value);
    }
    header.Set(key, value);
  }
  return header;
}

std::string EnviHeader::Text(const std::string& key) const {
  const auto entry = std::ranges::find(entries_, key, &Entry::key);
  if (entry == entries_.end()) return "";
  std::string text = absl::StrReplaceAll(GuessUtf8(entry->value), {{"\n", " "}});
  if (text.starts_with('{')) return Trim(text.substr(1, text.rfind('}') - 1));
  if (text.size() > 1 && text.starts_with('"') && text.ends_with('"')) {
    return text.substr(1, text.size() - 2);
  }
  return text;
}

std::vector<std::string> EnviHeader::List(const std::string& key) const {
  std::vector<std::string> values = absl::StrSplit(Text(key), ',');
  std::ranges::transform(values, values.begin(), Trim);
  if (!values.empty() && values.back().empty()) values.pop_back();
  return values;
}

absl::StatusOr<std::optional<double>> EnviHeader::Number(const std::string& key) const {
  const std::string text = Text(key);
  // A comment may follow.
  const std::optional<double> number = ParseNumber(text.substr(0, text.find(';')));
  if (text.empty() || number) return number;
  return Invalid("its header has '", key, " = ", text, "', which is not a number");
}

void EnviHeader::Set(const std::string& spelling, const std::string& value) {
  const std::string key = absl::StrJoin(
      absl::StrSplit(absl::AsciiStrToLower(spelling), absl::ByAnyChar(" \t_"), absl::SkipEmpty()),
      " ");
  const auto entry = std::ranges::find(entries_, key, &Entry::key);
  if (entry == entries_.end()) {
    entries_.push_back({key, spelling, value});
  } else {
    entry->value = value;
  }
}

void EnviHeader::SetList(const std::string& key, const std::vector<std::string>& values) {
  // One value a line, since readers limit a line's length.
  const auto format = [](std::string* out, const std::string& value) {
    absl::StrAppend(out, "\n ", absl::StrReplaceAll(value, {{",", ";"}, {"{", "("}, {"}", ")"}}));
  };
  Set(key, absl::StrCat("{", absl::StrJoin(values, ",", format), "}"));
}

std::string EnviHeader::ToString() const {
  std::string text = "ENVI\n";
  for (const Entry& entry : entries_)
    absl::StrAppend(&text, entry.spelling, " = ", entry.value, "\n");
  return text;
}

}  // namespace hdfilter::formats
