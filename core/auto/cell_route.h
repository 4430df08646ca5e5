// The route for wide windows that hold too many colours for landmarks, or many channels: each pixel
// sums some hundred cells in place of its taps.

#ifndef CORE_AUTO_CELL_ROUTE_H_
#define CORE_AUTO_CELL_ROUTE_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "core/auto/cell_sums.h"
#include "core/auto/route.h"

namespace hdfilter::internal {

// What a tile of a photograph costs, or nothing if the route cannot serve the request.
std::optional<double> UsualCellsPrice(const Spec& spec, const Vec3& size);

// The tiles that suit the route.
Vec3 CellTile(const Spec& spec);

// The most memory that the route takes.
double CellBytes(const Spec& spec);

class CellRoute : public Route {
 public:
  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

 private:
  // Sets error_ and returns the tile's price, both from its pilot.
  double Foresee(const Tile& tile);
  // The same, after lowering least_log_share_ as far as that helps.
  double ChooseLeastShare(const Tile& tile);
  // Writes the changes and the risks of a part of the tile.
  void Filter(Tile& tile, const Box& part, CellSums& sums) const;

  Cells cells_;
  // The side of the cells, in sigmas, and their mean squared error.
  double side_ = 0;
  float least_log_share_ = 0;
  double error_ = 0;
  // The pilot's mean Rarity, to which risks are relative.
  double rarity_ = 0;
  std::vector<int64_t> risky_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELL_ROUTE_H_
