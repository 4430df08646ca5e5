// Lays a guide, weights or a file to compare over the input, by where both say that they lie.

#ifndef HDFILTER_CLIENT_FORMATS_MATCH_H_
#define HDFILTER_CLIENT_FORMATS_MATCH_H_

#include "absl/status/status.h"
#include "client/formats/image.h"

namespace hdfilter::formats {

// Flips and transposes `other` so that its axes run as those of `input` do, and adds a warning to
// it if its corners are then elsewhere. It does nothing unless both have a place: an affine, a
// transform or coordinates. Their pixels may differ in size.
absl::Status MatchPlace(const Image& input, Image& other);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MATCH_H_
