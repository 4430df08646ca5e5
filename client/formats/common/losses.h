// What an output lacks of what its input said.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_LOSSES_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_LOSSES_H_

#include <string>
#include <vector>

#include "client/formats/format.h"

namespace hdfilter::formats {

// Whether `format` can write the reader's Metadata::native back.
bool IsNative(const Format& format, const Metadata& metadata);

// The names of all that is lost in an output at `target` that has these Keeps.
std::vector<std::string> Losses(const Format& format, int keeps, const Path& target,
                                const TensorInfo& info, const Metadata& metadata);

// The scale and offset that all bands share, unless they differ.
std::optional<std::pair<double, double>> CommonScale(const TensorInfo& info,
                                                     const Metadata& metadata);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_LOSSES_H_
