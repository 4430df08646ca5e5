// Requests that are valid, but probably not what was meant.

#ifndef CORE_ADVICE_WARNINGS_H_
#define CORE_ADVICE_WARNINGS_H_

#include <string>
#include <vector>

#include "core/io/source.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// If sigma_range is so far from the guide's scale that the filter does nothing or only blurs.
void WarnOfScale(const Source& guide, const Spec& spec, std::vector<std::string>& warnings);

// If the output's type cannot mark the input's missing samples as the input does.
void WarnOfLostHoles(const Source& input, const TensorInfo& output,
                     std::vector<std::string>& warnings);

}  // namespace hdfilter::internal

#endif  // CORE_ADVICE_WARNINGS_H_
