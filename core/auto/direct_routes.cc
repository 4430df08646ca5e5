#include "core/auto/direct_routes.h"

#include <algorithm>

#include "core/auto/cost_model.h"
#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// A tile that was cut for a wide window may be one of very few. From this many of the exact
// method's tiles on, it is shared among the threads as that method would share it.
constexpr int64_t kFewestParts = 4;

// Calls `filter(exact, changes)` on the tile, or on parts of it in parallel.
template <class Filter>
void InParts(Tile& tile, const Filter& filter) {
  const Spec& spec = tile.job.scene.spec();
  const Vec3 part = ExactTile(spec);
  if (Volume(Size(tile.box())) < kFewestParts * Volume(part)) {
    return filter(tile.exact, *tile.changes);
  }
  const Tiling parts(tile.box(), part);
  ParallelFor(parts.count(), [&](int64_t index, int /*worker*/) {
    const FlushSubnormals flush;
    ExactFilter exact(spec.window, tile.job.monitor);
    Changes changes;
    changes.Reset(parts[index], tile.block.channels());
    filter(exact, changes);
    ForEachRow(parts[index], [&](const Vec3& row) {
      for (int64_t c = 0; c < tile.block.channels(); ++c) {
        std::copy_n(changes.planes[c] + changes.layout.Offset(row), parts[index][kX].size(),
                    tile.changes->planes[c] + tile.layout().Offset(row));
      }
    });
  });
}

}  // namespace

Box RowsRoute::Needs(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  return spec.weighted ? Sources(spec.window, tile.box()) : tile.exact.TileSources(tile.box());
}

double RowsRoute::Price(const Tile& tile) const {
  const Spec& spec = tile.job.scene.spec();
  if (!spec.weighted || !tile.loaded) return RowsPrice(spec, Size(tile.box()));
  return GiversPrice(spec, CountSquares(tile.block, tile.box()), tile.block.givers().giving.share);
}

std::optional<Outcome> RowsRoute::Run(Tile& tile, const Attempt& /*attempt*/) {
  const double price = Price(tile);
  tile.job.monitor.Spend(price);
  InParts(tile,
          [&](ExactFilter& exact, Changes& changes) { exact.FilterTile(tile.block, changes); });
  tile.clock->Lap("filter");
  return Outcome{.exact = true, .work = price, .tally = {.direct_pixels = tile.valid}};
}

Box PixelsRoute::Needs(const Tile& tile) const {
  // Any route's block covers the sources.
  return tile.loaded ? tile.block.layout.box : Sources(tile.job.scene.spec().window, tile.box());
}

double PixelsRoute::Price(const Tile& tile) const {
  return PixelPrice(tile.job.scene.spec(), tile.box()) * static_cast<double>(tile.valid);
}

std::optional<Outcome> PixelsRoute::Run(Tile& tile, const Attempt& /*attempt*/) {
  tile.job.monitor.Spend(Price(tile));
  const Block& block = tile.block;
  InParts(tile, [&](ExactFilter& exact, Changes& changes) {
    const Box& box = changes.layout.box;
    changes.planes.Fill(0);
    ForEachRow(box, [&](Vec3 pixel) {
      for (; pixel[kX] < box[kX].end; ++pixel[kX]) {
        if (block.Receives(block.layout.Offset(pixel))) exact.Repair(block, pixel, changes);
      }
    });
  });
  tile.clock->Lap("filter");
  return Outcome{.exact = true, .tally = {.direct_pixels = tile.valid}};
}

}  // namespace hdfilter::internal
