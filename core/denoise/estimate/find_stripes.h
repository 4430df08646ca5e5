#ifndef CORE_DENOISE_ESTIMATE_FIND_STRIPES_H_
#define CORE_DENOISE_ESTIMATE_FIND_STRIPES_H_

#include <cstdint>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"
#include "core/denoise/model/stripes.h"
#include "core/io/source.h"

namespace hdfilter::internal {

// The rows from which the columns are measured.
inline constexpr int64_t kMostStripeRows = 512;
// The rounds of the fit to the columns' means.
inline constexpr int kStripeRounds = 16;

// Whether a tensor is a cube with the rows and columns that it takes to tell a stripe.
bool CanShowStripes(const Vec3& shape, int64_t channels);

// `cells` are of `source` as it is.
Stripes FindStripes(const Source& source, const Cells& cells, uint64_t seed, Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_FIND_STRIPES_H_
