#include "client/cli/flags.h"

#include <algorithm>
#include <numeric>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace hdfilter::cli {
namespace {

// The fewest letters to add, drop or change that turn one word into the other.
size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t changed = diagonal + (letter == b[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({changed, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

bool Parse(const std::string& text, std::string* value) {
  *value = text;
  return true;
}
bool Parse(const std::string& text, int* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, int64_t* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, uint64_t* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, double* value) { return absl::SimpleAtod(text, value); }

std::vector<std::string> SplitList(const std::string& text) { return absl::StrSplit(text, ','); }

Flags& Flags::Add(const std::string& name, bool* value, const std::string& help) {
  const auto invert = [value, given = !*value](const std::string&) {
    *value = given;
    return true;
  };
  AddParser(name, invert, help).ValueName("true|false");
  Flag& flag = all_.back();
  flag.type = Flag::kSwitch;
  flag.default_value = name.starts_with("--no-") ? "true" : "false";
  return Parameter(std::string(absl::StripPrefix(flag.parameter, "no_")));
}

Flags& Flags::AddParser(const std::string& name,
                        const std::function<bool(const std::string&)>& parse,
                        const std::string& help) {
  all_.push_back({.name = name,
                  .parameter = absl::StrReplaceAll(absl::StripPrefix(name, "--"), {{"-", "_"}}),
                  .help = help,
                  .parse = parse,
                  .value_name = "NUMBER",
                  .group = group_,
                  .shown = shown_,
                  .required = !name.starts_with('-')});
  return *this;
}

Flags& Flags::AddArguments(const std::string& name, std::vector<std::string>* values,
                           const std::string& help) {
  const auto append = [values](const std::string& text) {
    values->push_back(text);
    return true;
  };
  AddParser(name, append, help).ValueName("");
  all_.back().type = Flag::kArguments;
  return *this;
}

Flags& Flags::Required() {
  all_.back().required = true;
  return *this;
}

Flags& Flags::ValueName(const std::string& name) {
  all_.back().value_name = name;
  return *this;
}

Flags& Flags::Env(const std::string& variable) {
  all_.back().variable = variable;
  return *this;
}

Flags& Flags::Parameter(const std::string& name) {
  all_.back().parameter = name;
  return *this;
}

Flags& Flags::Slide(const Slider& slider) {
  all_.back().slider = slider;
  return *this;
}

Flags& Flags::Group(const std::string& title, bool shown) {
  group_ = title;
  shown_ = shown;
  return *this;
}

void Flags::ShowDefault(double value) {
  if (value != 0) ShowDefault(absl::StrCat(value));
}

std::optional<std::string> NearestName(const std::string& word,
                                       const std::vector<std::string>& names) {
  const std::string typed = absl::AsciiStrToLower(word);
  std::optional<std::string> best;
  // Swapping two letters takes two edits. A word of one or two is that near to any short name.
  size_t nearest = typed.size() > 2 ? 3 : 2;
  for (const std::string& name : names) {
    const size_t distance =
        !typed.empty() && name.starts_with(typed) ? 0 : EditDistance(typed, name);
    if (distance >= nearest) continue;
    nearest = distance;
    best = name;
  }
  return best;
}

}  // namespace hdfilter::cli
