#include "client/gateway/openapi.h"

#include <array>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/cli/facts.h"
#include "client/gateway/report.h"
#include "client/gateway/settings.h"

namespace hdfilter::gateway {
namespace {

using cli::Fact;
using cli::Flag;
using cli::Json;
using cli::ToJson;
using std::string;

constexpr std::pair<const char*, const char*> kErrors[] = {
    {"400", "A parameter or a file is wrong"},
    {"401", "The token is missing or wrong"},
    {"403", "The Host or the Origin is foreign"},
    {"413", "The request is over a limit"},
    {"415", "A file is of no format that is read"},
    {"429", "The gateway is busy: try again after Retry-After"},
    {"503", "The gateway is stopping, or its server is away or out of time"}};

Json Binary() { return {R"({"type": "string", "format": "binary"})"}; }

Json Content(const string& type, const Json& schema) {
  return ToJson({{type, ToJson({{"schema", schema}})}});
}

Json Schema(const Flag& flag) {
  constexpr std::array kTypes = {"string", "number", "integer", "boolean"};
  std::vector<Fact> schema = {{"type", string(kTypes.at(flag.type))}};
  if (!flag.choices.empty()) schema.push_back({"enum", flag.choices});
  if (flag.default_value.empty()) return ToJson(schema);
  if (flag.type == Flag::kText) {
    schema.push_back({"default", flag.default_value});
  } else {
    schema.push_back({"default", Json{flag.default_value}});
  }
  return ToJson(schema);
}

Json Parameter(const Flag& flag) {
  std::vector<Fact> facts = {{"name", flag.parameter},     {"in", string("query")},
                             {"description", flag.help},   {"required", flag.required},
                             {"schema", Schema(flag)},     {"x-flag", flag.name},
                             {"x-value", flag.value_name}, {"x-group", flag.group}};
  if (const auto& slider = flag.slider) {
    constexpr std::array kUnits = {"one", "noise", "faint_edge"};
    facts.push_back({"x-slider", ToJson({{"low", slider->low},
                                         {"first", slider->first},
                                         {"high", slider->high},
                                         {"unit", string(kUnits.at(slider->unit))}})});
  }
  return ToJson(facts);
}

Json Responses(const Json& success) {
  std::vector<Fact> responses = {{"200", success}};
  const Json error = Content("application/json", {R"({"$ref": "#/components/schemas/Error"})"});
  for (const auto& [code, meaning] : kErrors) {
    responses.push_back({code, ToJson({{"description", string(meaning)}, {"content", error}})});
  }
  return ToJson(responses);
}

Json Post(const string& name, const string& summary, const Settings& settings,
          const Json& success) {
  std::vector<string> parameters;
  std::vector<Fact> files = {{kImageField, Binary()}};
  for (const Flag* flag : settings.parameters()) {
    if (!flag->shown) continue;
    if (!TakesFile(*flag)) {
      parameters.push_back(Parameter(*flag).text);
      continue;
    }
    files.push_back({flag->parameter, ToJson({{"type", string("string")},
                                              {"format", string("binary")},
                                              {"description", flag->help},
                                              {"x-flag", flag->name}})});
  }
  const Json form = ToJson({{"type", string("object")},
                            {"required", std::vector<string>{kImageField}},
                            {"properties", ToJson(files)}});
  const Json bodies = ToJson({{"application/octet-stream", ToJson({{"schema", Binary()}})},
                              {"multipart/form-data", ToJson({{"schema", form}})}});
  return ToJson(
      {{"post",
        ToJson({{"operationId", name},
                {"summary", summary},
                {"parameters", Json{absl::StrCat("[", absl::StrJoin(parameters, ","), "]")}},
                {"requestBody", ToJson({{"required", true}, {"content", bodies}})},
                {"responses", Responses(success)}})}});
}

}  // namespace

string OpenApi() {
  const Json report = ToJson(
      {{"description", absl::StrCat("The report, as JSON of at most ", kMaxReportBytes, " bytes")},
       {"schema", Json{R"({"type": "string"})"}}});
  const Json filtered = ToJson({{"description", string("The filtered file")},
                                {"headers", ToJson({{"Hdfilter-Report", report}})},
                                {"content", Content("*/*", Binary())}});
  const Json described =
      ToJson({{"description", string("As hdfilter info --json, with warnings")},
              {"content", Content("application/json", {R"({"type": "object"})"})}});
  std::vector<Fact> paths;
  for (size_t i = 0; i < kOperations.size(); ++i) {
    const Operation& operation = kOperations[i];
    paths.push_back({absl::StrCat("/v1/", operation.name),
                     Post(operation.name, operation.summary, {Task::kFilter, i}, filtered)});
  }
  paths.push_back({"/v1/info", Post("info", "Shows how a file is read, its range and its noise",
                                    {Task::kDescribe, 0}, described)});
  paths.push_back({"/healthz", Json{R"({"get": {"operationId": "health", "security": [],
      "responses": {"200": {"description": "Ready"},
                    "503": {"description": "Stopping, or its server is away"}}}})"}});
  return ToJson({{"openapi", string("3.0.3")},
                 {"info", ToJson({{"title", string("hdfilter")}, {"version", string(Version())}})},
                 {"paths", ToJson(paths)},
                 {"security", Json{R"([{}, {"token": []}])"}},
                 {"components", Json{R"({
      "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
      "schemas": {"Error": {"type": "object", "required": ["error", "request_id"], "properties": {
          "error": {"type": "string"}, "request_id": {"type": "string"}}}}})"}}})
      .text;
}

}  // namespace hdfilter::gateway
