#include "client/formats/common/variables.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "client/formats/status.h"

namespace hdfilter::formats {

absl::StatusOr<std::string> ChooseVariable(const std::vector<Variable>& variables,
                                           const ReadOptions& options) {
  constexpr double kMuchLarger = 8;
  if (variables.empty()) return Invalid("it holds no array of real numbers");
  // A long list is cut to the largest arrays.
  constexpr size_t kMaxListed = 20;
  std::vector<Variable> listed = variables;
  if (listed.size() > kMaxListed) {
    std::ranges::stable_sort(listed, std::greater(), &Variable::size);
    listed.resize(kMaxListed);
    listed.push_back({"and", "smaller ones", 0});
  }
  const std::string list = absl::StrJoin(listed, ", ", [](std::string* out, const Variable& v) {
    absl::StrAppend(out, v.name, " ", v.description);
  });
  const auto has = [&](const std::string& name) {
    return std::ranges::count(variables, name, &Variable::name) > 0;
  };
  if (!options.variable.empty()) {
    if (has(options.variable)) return options.variable;
    // The end of a path within the file will do, if only one array has it.
    const auto ends_so = [&](const Variable& v) {
      return ("/" + v.name)
          .ends_with((options.variable.starts_with('/') ? "" : "/") + options.variable);
    };
    if (std::ranges::count_if(variables, ends_so) == 1)
      return std::ranges::find_if(variables, ends_so)->name;
    return Invalid("--variable is ", options.variable, " but its arrays are: ", list);
  }
  std::vector<Variable> rivals = variables;
  const double largest = std::ranges::max(variables, {}, &Variable::size).size;
  std::erase_if(rivals, [&](const Variable& v) { return kMuchLarger * v.size <= largest; });
  if (!std::ranges::all_of(rivals, &Variable::secondary))
    std::erase_if(rivals, [](const Variable& v) { return v.secondary; });
  if (rivals.size() == 1) return rivals.front().name;
  if (options.like != nullptr && has(options.like->metadata.variable)) {
    return options.like->metadata.variable;
  }
  return Invalid("it holds ", variables.size(), " arrays (", list, "): choose one with --variable");
}

}  // namespace hdfilter::formats
