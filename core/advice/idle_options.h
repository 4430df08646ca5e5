#ifndef CORE_ADVICE_IDLE_OPTIONS_H_
#define CORE_ADVICE_IDLE_OPTIONS_H_

#include <string>
#include <vector>

#include "hdfilter/options.h"

namespace hdfilter::internal {

// For each option that differs from its default, although the request makes no use of it.
void WarnOfIdleOptions(const Options& options, std::vector<std::string>& warnings);

}  // namespace hdfilter::internal

#endif  // CORE_ADVICE_IDLE_OPTIONS_H_
