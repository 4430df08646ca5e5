// Looks closer where a few tiles hold most of the error.
//
// A tile's check has enough samples to judge that tile. The report needs over a hundred samples of
// the error, and gets them only if it is spread over many tiles. Whether it is, no tile can know
// while the others are running. So the tiles that turn out to matter are filtered once more, with
// the same result, and checked at more pixels.

#ifndef CORE_AUTO_AUDIT_H_
#define CORE_AUTO_AUDIT_H_

#include "core/auto/tile_filter.h"

namespace hdfilter::internal {

// Updates the run's records once all tiles are filtered. Unless the run streams, it refines and
// writes again any tile that it finds over its tolerance.
void Audit(AutoRun& run);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_AUDIT_H_
