// The route for wide windows: it chooses landmarks, blurs on a grid, and repairs the riskiest
// pixels.

#ifndef CORE_AUTO_LOW_RANK_ROUTE_H_
#define CORE_AUTO_LOW_RANK_ROUTE_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "core/auto/grids.h"
#include "core/auto/landmark_chooser.h"
#include "core/auto/low_rank_pass.h"
#include "core/auto/route.h"

namespace hdfilter::internal {

// What a tile of this size costs if its colours are few.
double LeastLowRankPrice(const Spec& spec, const LowRankPlan& plan, const Vec3& size);

class LowRankRoute : public Route {
 public:
  // `rough` lets repairs take rough weights.
  LowRankRoute(const LowRankPlan& plan, bool rough, BlurCache& blurs, Monitor& monitor);

  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

 private:
  // The risks that are let stand: their mean, and the largest.
  struct Allowance {
    double mean = 0;
    double worst = 0;
  };

  Allowance Allow(const Tile& tile) const;
  // The coarsest grid that leaves most of the allowance to the landmarks.
  const Grid& ChooseGrid(const Tile& tile) const;
  // Brings the changes and the risks up to date with the landmarks.
  void Filter(Tile& tile, const Grid& grid, const Terms& terms);
  // Fills risky_ with the pixels to repair, so that the rest are within the allowance. Returns the
  // risk that they exceed.
  float ListRisky(const Tile& tile);
  void Repair(Tile& tile, bool rough);

  const LowRankPlan& plan_;
  bool rough_;
  LandmarkChooser chooser_;
  LowRankPass pass_;

  // These hold for one tile, over all attempts.
  const Grid* started_ = nullptr;
  int64_t blurred_ = 0;
  // What failed checks have left of the mean allowance.
  double ceiling_ = 0;
  std::vector<int64_t> risky_;  // Offsets in the tile.
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_LOW_RANK_ROUTE_H_
