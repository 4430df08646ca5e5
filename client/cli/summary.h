// A report in words.

#ifndef HDFILTER_CLIENT_CLI_SUMMARY_H_
#define HDFILTER_CLIENT_CLI_SUMMARY_H_

#include <string>

#include "hdfilter/report.h"

namespace hdfilter::cli {

// Such as "bilateral, sigma_space 10, sigma_range 40".
std::string DescribeFilter(const Report& report);

// Such as "auto in 31 ms, matches the exact filter to 58.2 dB (at least 57.5; higher is
// closer)".
std::string DescribeOutcome(const Report& report);

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_SUMMARY_H_
