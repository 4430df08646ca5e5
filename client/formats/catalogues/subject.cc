#include "client/formats/catalogues/subject.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "client/formats/catalogues/cf_values.h"

namespace hdfilter::formats {

std::string LastName(const std::string& path) { return path.substr(path.rfind('/') + 1); }

std::vector<std::string> NamesIn(const Attribute& list) {
  return absl::StrSplit(list.text, absl::ByAnyChar(" ,\t\n"), absl::SkipEmpty());
}

Subject::Subject(const Catalogue& catalogue, const NamedArray& array)
    : catalogue_(catalogue),
      array_(array),
      own_(catalogue.AttributesOf(array.name)),
      global_(catalogue.AttributesOf("")),
      dimensions_(catalogue.DimensionNames(array)) {}

Attribute Subject::Own(const std::string& name) const {
  return own_.contains(name) ? own_.at(name) : Attribute();
}

Attribute Subject::Find(const std::string& name) const {
  return own_.contains(name) || !global_.contains(name) ? Own(name) : global_.at(name);
}

std::optional<double> Subject::Number(const std::string& name) const {
  const std::vector<double> numbers = Find(name).AsNumbers();
  return numbers.empty() ? std::nullopt : std::optional(numbers.front());
}

const NamedArray* Subject::Neighbour(const std::string& name, int64_t count) const {
  const NamedArray* best = nullptr;
  const auto nearness = [&](const NamedArray* other) {
    return std::pair(LastName(other->name) == name,
                     std::ranges::mismatch(other->name, array_.name).in1 - other->name.begin());
  };
  for (const NamedArray& other : catalogue_.arrays()) {
    if (absl::EqualsIgnoreCase(LastName(other.name), name) &&
        (count == 0 || (other.type && Count(other.dims) == static_cast<double>(count))) &&
        (best == nullptr || nearness(&other) > nearness(best)))
      best = &other;
  }
  return best;
}

Attribute Subject::List(const std::vector<std::string>& names, int64_t count) const {
  for (const std::string& name : names) {
    if (const Attribute found = Find(name); std::ssize(found.numbers) == count)
      return {Find(name + "_units").text, found.numbers};
    if (const NamedArray* other = Neighbour(name, count)) {
      if (Attribute list = Subject(catalogue_, *other).Values(); !list.numbers.empty()) return list;
    }
  }
  return {};
}

Attribute Subject::Values() const {
  absl::StatusOr<Array> list = catalogue_.Read(array_, {});
  if (!list.ok()) return {};
  const auto number = [&](const char* name, double fallback) {
    return own_.contains(name) ? Number(name).value_or(fallback) : fallback;
  };
  const double scale = number("scale_factor", 1), offset = number("add_offset", 0);
  Coding coding{.type = MarkedType(*this)};
  if (!ToValues({}, coding, *list).ok()) return {};
  Attribute values{Own(own_.contains("Units") ? "Units" : "units").text, ToNumbers(*list)};
  // In float64, since float32 would move the cells of a fine grid.
  for (double& value : values.numbers) value = value * scale + offset;
  return values;
}

}  // namespace hdfilter::formats
