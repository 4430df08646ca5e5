// Warnings about the samples of a request.

#ifndef CORE_ADVICE_WARNINGS_H_
#define CORE_ADVICE_WARNINGS_H_

#include <string>
#include <vector>

#include "core/io/source.h"

namespace hdfilter::internal {

// If many samples of the tensor called `name` hold one far value.
void WarnOfFarValues(const Source& source, const std::string& name,
                     std::vector<std::string>& warnings);

// If the planes of an input that has a separate guide cannot hold its far values.
void WarnOfClampedValues(const Source& input, std::vector<std::string>& warnings);

// If the output's type cannot mark the input's missing samples as the input does.
void WarnOfLostHoles(const Source& input, const TensorInfo& output,
                     std::vector<std::string>& warnings);

// If pixels that lack only some of their channels leave the others unfiltered.
void WarnOfGaps(const Source& input, std::vector<std::string>& warnings);

// Warns that filled pixels keep their alpha of 0.
void WarnOfTransparentFill(const TensorInfo& input, int64_t filled_pixels,
                           std::vector<std::string>& warnings);

}  // namespace hdfilter::internal

#endif  // CORE_ADVICE_WARNINGS_H_
