// A report for a response's header.

#ifndef HDFILTER_CLIENT_GATEWAY_REPORT_H_
#define HDFILTER_CLIENT_GATEWAY_REPORT_H_

#include <string>

#include "hdfilter/report.h"

namespace hdfilter::gateway {

// With the other headers, this fits the 4 KiB that nginx has for them by default.
inline constexpr size_t kMaxReportBytes = 2800;

// The report's JSON on one line of ASCII, in at most kMaxReportBytes. If it would be longer, lists
// and texts are cut, and "abridged" gives the true length of each such list, with the range of its
// numbers.
std::string ReportHeader(const Report& report);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_REPORT_H_
