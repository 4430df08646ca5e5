// The choice of "auto" for one tile: it tries its routes from the cheapest on, and keeps the first
// result that passes the check.

#ifndef CORE_AUTO_TILE_FILTER_H_
#define CORE_AUTO_TILE_FILTER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core/auto/plan.h"
#include "core/auto/route.h"
#include "core/exact/far_pixels.h"
#include "core/low_rank/check.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

// What the check found in a tile, and the sum of its risks. Both are 0 for an exact tile.
struct TileError {
  SampledError measured{};
  double predicted = 0;
};

// What the threads of one request share.
struct AutoRun {
  AutoRun(const Job& job, const AutoPlan& plan);

  const Job& job;
  const AutoPlan& plan;
  Target target;
  Tiling tiling;
  BlurCache blurs;
  // Each tile writes its own entry.
  std::vector<TileError> errors;
};

class AutoTileFilter : public TileFilter {
 public:
  explicit AutoTileFilter(AutoRun& run);

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override;

  // The same, but filled pixels keep their changes, which the check needs.
  Tally FindChanges(int64_t index, Changes& changes, StageClock& clock);

  // Checks the tile of the last FindChanges at further pixels. It must not have been exact.
  SampledError MeasureAgain(int64_t samples);

 private:
  // The routes and their prices, from the cheapest on.
  using OfferList = std::vector<std::pair<double, Route*>>;
  OfferList Offers() const;
  Tally TryInTurn(TileError& error);
  // Runs a route until its result passes the check or it gives up.
  std::optional<Tally> Try(Route& route, double rival_price, TileError& error);
  bool HasDangerousOutlier() const;
  // Repairs the pixels that could fail the tile by themselves, unless that costs more than the
  // rival.
  bool RepairDecisivePixels(double rival_price);
  // Measures the result of a route that took `work`. Returns its error over the one that passes.
  double Check(double work, bool retried, TileError& error);

  AutoRun& run_;
  Tile tile_;
  ErrorCheck check_;
  FarPixels far_;
  std::vector<std::unique_ptr<Route>> routes_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TILE_FILTER_H_
