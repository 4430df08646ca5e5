#include "client/gateway/settings.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "client/formats/status.h"
#include "client/gateway/media.h"

namespace hdfilter::gateway {

using cli::Flag;
using formats::Invalid;

bool TakesFile(const Flag& flag) { return flag.value_name == "FILE"; }

Settings::Settings(Task task, size_t operation)
    : task(task),
      operation(operation),
      job{.options = {.operation = kOperations.at(operation).make()}, .keep_location = false} {
  if (task == Task::kDescribe) {
    job.input.AddFlags(flags_);
  } else {
    job.AddFlags(flags_);
    std::vector<std::pair<std::string, std::string>> choices;
    for (const std::string& extension : OutputExtensions())
      choices.emplace_back(extension, extension);
    flags_.AddChoice("--format", &format, choices, "The result's format (default: the input's)");
    flags_.Add("--keep-location", &job.keep_location, "Keep where a photograph was taken");
  }
  flags_.Group("Request");
  flags_.Add("--timeout", &timeout, "Give up on filtering after this long").ValueName("SECONDS");
  flags_.Add("--request-id", &request_id, "Names the request in the report and the logs");
}

std::vector<const Flag*> Settings::parameters() const {
  std::vector<const Flag*> open;
  for (const Flag& flag : flags_.all()) {
    // Limits are the operator's to set.
    if (flag.name != "--max-input-gib" && flag.value_name != "FOLDER") open.push_back(&flag);
  }
  return open;
}

const Flag* Settings::Find(const std::string& parameter) const {
  const std::vector<const Flag*> all = parameters();
  const auto found = std::ranges::find(all, parameter, &Flag::parameter);
  return found == all.end() ? nullptr : *found;
}

bool Settings::Has(const std::string& parameter) const {
  return std::ranges::count(given_, parameter, &Pairs::value_type::first) > 0;
}

absl::Status Settings::Set(const std::string& parameter, const std::string& value) {
  const Flag* flag = Find(parameter);
  if (flag == nullptr) {
    std::vector<std::string> names;
    for (const Flag* each : parameters()) names.push_back(each->parameter);
    const std::optional<std::string> nearest = cli::NearestName(parameter, names);
    return Invalid("'", parameter, "' is not a parameter: ",
                   nearest ? absl::StrCat("did you mean '", *nearest, "'?") : "see /openapi.json");
  }
  if (TakesFile(*flag)) {
    return Invalid(parameter, " is a file: send it in a multipart body, beside ", kImageField);
  }
  if (Has(parameter)) return Invalid(parameter, " is given twice: a list is written as 1,2,3");
  given_.emplace_back(parameter, value);
  if (flag->type != Flag::kSwitch) {
    if (flag->parse(flag->choices.empty() ? value : absl::AsciiStrToLower(value))) {
      return absl::OkStatus();
    }
  } else if (bool on = true; value.empty() || absl::SimpleAtob(value, &on)) {
    if (on != (flag->default_value == "true")) flag->parse("");
    return absl::OkStatus();
  }
  return Invalid(parameter, " is '", value, "' but takes ", flag->value_name);
}

void Settings::SetFile(const std::string& field) {
  if (const Flag* flag = Find(field)) flag->parse(field);
}

absl::Status Settings::Check() const {
  for (const Flag* flag : parameters()) {
    if (task == Task::kFilter && flag->required && !Has(flag->parameter)) {
      return Invalid(flag->parameter, " is required");
    }
  }
  if (timeout && !(*timeout > 0)) return Invalid("timeout is ", *timeout, ": it must be above 0");
  return job.Check();
}

}  // namespace hdfilter::gateway
