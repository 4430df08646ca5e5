// The loop that every method runs in: tiles are filtered in parallel, written, and reported.

#ifndef CORE_TILES_RUN_TILES_H_
#define CORE_TILES_RUN_TILES_H_

#include <cstdint>
#include <functional>
#include <memory>

#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/base/tiling.h"
#include "core/io/sink.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {

// One method's work on a tile. Each thread has its own, which keeps its scratch memory.
class TileFilter {
 public:
  virtual ~TileFilter() = default;

  // Fills `changes`, which has been reset to tile `index`. The result must not depend on the tiles
  // that came before.
  virtual Tally Filter(int64_t index, Changes& changes, StageClock& clock) = 0;
};

using TileFilterFactory = std::function<std::unique_ptr<TileFilter>()>;

// Filters the `planes` planes of every tile into `sink`, and returns the sum of their tallies.
Tally RunTiles(const Tiling& tiling, int64_t planes, const TileFilterFactory& make_filter,
               const Sink& sink, Monitor& monitor, StageClock& clock);

// The pixels of `tile` that receive a result.
int64_t CountValid(const Block& block, const Box& tile);

// If the block's pixels were being filled, turns `changes` into results and counts them in `tally`.
void CloseFilling(const Block& block, Changes& changes, Tally& tally);

}  // namespace hdfilter::internal

#endif  // CORE_TILES_RUN_TILES_H_
