#include "client/cli/summary.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"

namespace hdfilter::cli {
namespace {

// One value if all are equal, a few as a list, and many as a range.
std::string Values(const std::vector<double>& values) {
  if (values.empty()) return "none";
  const auto format = [](std::string* out, double value) {
    absl::StrAppendFormat(out, "%.*g", value < 9999 ? 4 : 7, value);
  };
  const auto [low, high] = std::ranges::minmax(values);
  if (low == high) return absl::StrJoin({low}, "", format);
  return values.size() <= 4 ? absl::StrJoin(values, ",", format)
                            : absl::StrJoin({low, high}, " to ", format);
}

}  // namespace

std::string DescribeFilter(const Report& report) {
  const Parameters& parameters = report.parameters;
  if (report.operation == "denoise") {
    // An older server sends no summary.
    const std::string& summary = parameters.noise_summary;
    return absl::StrCat("denoise, noise ", Values(parameters.noise_sigma),
                        summary.empty() ? "" : absl::StrCat(" [", summary, "]"));
  }
  const std::string range = ", sigma_range " + Values(parameters.sigma_range);
  if (report.operation == "nlm") {
    // An older server sends only one.
    const std::vector<int> patch = parameters.patch_radii.empty()
                                       ? std::vector{parameters.patch_radius}
                                       : parameters.patch_radii;
    return absl::StrCat("nlm", range, ", patch_radius ", Values({patch.begin(), patch.end()}),
                        ", search_radius ",
                        Values({parameters.radius.begin(), parameters.radius.end()}));
  }
  const std::string space = Values(parameters.sigma_space);
  const std::string axes = space.find(',') == std::string::npos
                               ? ""
                               : (report.shape.size() == 3 ? " (z,y,x)" : " (y,x)");
  return absl::StrCat("bilateral, sigma_space ", space, axes, range);
}

std::string DescribeOutcome(const Report& report) {
  const double seconds = report.timing.compute_seconds;
  std::string outcome = absl::StrCat(std::string(Name(report.method)), " in ",
                                     seconds < 1 ? absl::StrFormat("%.3g ms", 1000 * seconds)
                                                 : absl::StrFormat("%.1f s", seconds));
  if (const std::vector<RouteShare>& routes = report.parameters.routes; !routes.empty()) {
    const auto format = [](std::string* out, const RouteShare& route) {
      absl::StrAppendFormat(out, "%s %.3g%%", route.name, std::round(1000 * route.share) / 10);
    };
    absl::StrAppend(&outcome, " (", absl::StrJoin(routes, ", ", format), ")");
  }
  if (std::isfinite(report.error.psnr_db)) {
    absl::StrAppendFormat(&outcome,
                          ", matches the exact filter to %.1f dB (at least %.1f; higher is closer)",
                          report.error.psnr_db, report.error.psnr_lower_db);
  } else if (report.method != Method::kExact) {
    outcome += ", equal to the exact filter where checked";
  }
  if (report.filled_pixels + report.unfilled_pixels > 0) {
    absl::StrAppend(&outcome, ", filled ", report.filled_pixels, " pixels and left ",
                    report.unfilled_pixels);
  }
  if (report.assessment) {
    absl::StrAppendFormat(&outcome,
                          ", an estimated %.1f dB from the clean image (give or take %.1f)",
                          report.assessment->psnr_db, report.assessment->margin_db);
  }
  return outcome;
}

}  // namespace hdfilter::cli
