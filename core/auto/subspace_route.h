// The route for cubes: it filters a few principal components of each tile in place of its bands.
//
// What the components miss of a pixel is its residual. Both pixels' squared residuals are added to
// their squared distance, and a pixel keeps as much of its residual as its own weight is of all.

#ifndef CORE_AUTO_SUBSPACE_ROUTE_H_
#define CORE_AUTO_SUBSPACE_ROUTE_H_

#include <cstdint>
#include <vector>

#include "core/auto/pair_sums.h"
#include "core/auto/subspace.h"

namespace hdfilter::internal {

// What a tile of this size costs if it needs few components.
double LeastSubspacePrice(const Spec& spec, const Vec3& size);

class SubspaceRoute : public PairSums {
 public:
  double Price(const Tile& tile) const override;
  // Its error is a part of the true result, and so is as smooth as that.
  bool Ripples() const override { return false; }
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

  // How many the last run took.
  int64_t components() const { return components_; }

 private:
  // Sets residuals_ and errors_ from the tile's pilot.
  void Foresee(const Tile& tile);
  // Writes the components of the block, and after them the harm that each residual may do.
  void Project(const Tile& tile);
  // Writes the tile's changes and risks.
  void Expand(Tile& tile);

  Subspace subspace_;
  // By the number of components: the pilot's mean squared residual, in the block's units, and its
  // mean squared error.
  std::vector<double> residuals_;
  std::vector<double> errors_;
  int64_t components_ = 0;
  Planes scaled_basis_;
  Planes projected_;
  std::vector<int64_t> risky_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_SUBSPACE_ROUTE_H_
