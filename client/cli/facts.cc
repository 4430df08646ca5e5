#include "client/cli/facts.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <nlohmann/json.hpp>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"

namespace hdfilter::cli {
namespace {

using nlohmann::ordered_json;

template <class T>
ordered_json AsJson(const T& value) {
  return value;
}

ordered_json AsJson(const Json& json) { return ordered_json::parse(json.text); }

ordered_json AsJson(double value) {
  if (std::isfinite(value)) return value;
  return std::isnan(value) ? "NaN" : (value > 0 ? "Infinity" : "-Infinity");
}

template <class T>
ordered_json AsJson(const std::vector<T>& values) {
  ordered_json list = ordered_json::array();
  for (const T& value : values) list.push_back(AsJson(value));
  return list;
}

template <class T>
std::string AsText(const T& value) {
  return absl::StrCat(value);
}

std::string AsText(const Json& json) { return json.text; }
std::string AsText(double value) {
  // Map coordinates need all their digits.
  return absl::StrFormat("%.*g", std::abs(value) < 1e5 ? 6 : 10, value);
}
std::string AsText(bool value) { return value ? "yes" : "no"; }

template <class T>
std::string AsText(const std::vector<T>& values) {
  const auto format = [](std::string* out, const T& value) { *out += AsText(value); };
  if (values.size() <= 8) return absl::StrJoin(values, ", ", format);
  std::string text = absl::StrCat(absl::StrJoin(values.begin(), values.begin() + 3, ", ", format),
                                  " ... ", AsText(values.back()), " (", values.size(), " values");
  if constexpr (std::is_same_v<T, double>) {
    absl::StrAppend(&text, " from ", std::ranges::min(values), " to ", std::ranges::max(values));
  }
  return text + ")";
}

}  // namespace

Json ToJson(const std::vector<Fact>& facts) {
  ordered_json object = ordered_json::object();
  for (const Fact& fact : facts) {
    object[fact.name] = std::visit([](const auto& value) { return AsJson(value); }, fact.value);
  }
  // A file's name need not be UTF-8.
  return {object.dump(-1, ' ', false, ordered_json::error_handler_t::replace)};
}

void PrintJson(const std::vector<Fact>& facts) {
  std::puts(ToJson(facts).text.c_str());
  std::fflush(stdout);
}

void PrintTable(const std::vector<Fact>& facts) {
  size_t width = 0;
  for (const Fact& fact : facts) width = std::max(width, fact.name.size());
  for (const Fact& fact : facts) {
    absl::PrintF("%-*s  %s\n", width, fact.name,
                 std::visit([](const auto& value) { return AsText(value); }, fact.value));
  }
}

}  // namespace hdfilter::cli
