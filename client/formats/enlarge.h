// What an image becomes when it is upsampled to the shape of a guide.

#ifndef HDFILTER_CLIENT_FORMATS_ENLARGE_H_
#define HDFILTER_CLIENT_FORMATS_ENLARGE_H_

#include "absl/status/statusor.h"
#include "client/formats/image.h"

namespace hdfilter::formats {

// The result has no samples. Its channels are described as the input's are, and its place is the
// guide's, or else the input's at the finer scale. `guide` has as many axes as `input`.
Image DescribeEnlarged(const Image& input, const Image& guide);

// Gives `enlarged` samples, each pixel those of the input's pixel that it lies in.
absl::Status RepeatSamples(const Image& input, Image& enlarged);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_ENLARGE_H_
