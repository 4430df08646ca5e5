// A way to filter one tile. docs/auto.md says how to add one.

#ifndef CORE_AUTO_ROUTE_H_
#define CORE_AUTO_ROUTE_H_

#include <optional>

#include "core/auto/tile.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {

struct Attempt {
  // The price of the next best route. A route gives up once it expects to cost more.
  double rival_price = 0;
  // 0 at first. A route whose result failed the check is asked again, and then this counts how
  // often it has failed on this tile, and `excess` is its last error over the one that would have
  // passed.
  int failures = 0;
  double excess = 0;
};

struct Outcome {
  // Whether the changes follow the definition, and so need no check.
  bool exact = false;
  // The work that the route took. The check's size is a share of it.
  double work = 0;
  // The route's part of the report: direct_pixels, approximated_tiles and landmarks.
  Tally tally{};
};

// Holds scratch memory, so each thread has its own. Prices are in the units of Estimate::work.
class Route {
 public:
  virtual ~Route() = default;

  // The box that Run needs in the tile's block.
  virtual Box Needs(const Tile& tile) const = 0;

  // What a tile is expected to cost. Routes are tried from the cheapest on.
  virtual double Price(const Tile& tile) const = 0;

  // See Tile::ripples.
  virtual bool Ripples() const { return true; }

  // Writes the tile's changes and, unless they are exact, its risks. Returns nothing if it gives
  // up. It announces its work to Monitor::Spend, and polls the monitor.
  virtual std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_ROUTE_H_
