#include "client/gateway/report.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "hdfilter/client.h"
#include "proto/status.h"

namespace hdfilter::gateway {
namespace {

using nlohmann::ordered_json;

struct Cut {
  // Lists of channels go whole, since their start would pass for all of them.
  size_t channels, warnings, text_bytes;
};

constexpr Cut kCuts[] = {{8, 8, 400}, {4, 4, 240}, {3, 2, 120}, {3, 1, 40}, {0, 0, 10}};

void Abridge(ordered_json& value, const std::string& path, const Cut& cut, ordered_json& abridged) {
  if (value.is_string()) value = proto::Shorten(value.get<std::string>(), cut.text_bytes);
  const bool warnings = path == "warnings";
  if (value.is_array() && value.size() > (warnings ? cut.warnings : cut.channels)) {
    ordered_json& note = abridged[path] = {{"count", value.size()}};
    if (value.front().is_number()) {
      note["min"] = *std::min_element(value.begin(), value.end());
      note["max"] = *std::max_element(value.begin(), value.end());
    }
    value.erase(value.begin() + (warnings ? cut.warnings : 0), value.end());
  }
  if (!value.is_structured()) return;
  for (const auto& [key, item] : value.items()) {
    Abridge(item, path.empty() ? key : std::string(path).append(".").append(key), cut, abridged);
  }
}

std::string Line(const ordered_json& value) {
  return value.dump(-1, ' ', /*ensure_ascii=*/true, ordered_json::error_handler_t::replace);
}

}  // namespace

std::string ReportHeader(const Report& report) {
  // A warning may quote a file, whose text need not be UTF-8.
  Report bare = report;
  bare.warnings.clear();
  ordered_json whole = ordered_json::parse(ToJson(bare));
  whole["warnings"] = report.warnings;
  std::string line = Line(whole);
  for (const Cut& cut : kCuts) {
    if (line.size() <= kMaxReportBytes) break;
    ordered_json shorter = whole, abridged = ordered_json::object();
    Abridge(shorter, "", cut, abridged);
    shorter["request_id"] = report.request_id;
    shorter["abridged"] = abridged;
    line = Line(shorter);
  }
  return line;
}

}  // namespace hdfilter::gateway
