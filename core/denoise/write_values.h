// The tiles' loop for the outputs that are not the input plus its changes: the residual and the
// noise.

#ifndef CORE_DENOISE_WRITE_VALUES_H_
#define CORE_DENOISE_WRITE_VALUES_H_

#include "core/base/tiling.h"
#include "core/tiles/job.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

// Writes `sign` times each tile's changes to the call's output, which holds floats. A missing
// sample gets NaN, and any other of a channel that plays no part 0.
void WriteValues(const Call& call, const Source& source, const Tiling& tiling,
                 const TileFilterFactory& make_filter, double sign);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_WRITE_VALUES_H_
