// The route for NLM on whole patches, whose cost hardly grows with the patch.

#ifndef CORE_AUTO_PATCH_ROUTE_H_
#define CORE_AUTO_PATCH_ROUTE_H_

#include <vector>

#include "core/auto/pair_sums.h"

namespace hdfilter::internal {

class PatchRoute : public PairSums {
 public:
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

 private:
  // Copies the guide's channels, and lists in slices_ the planes in which a patch is a rectangle.
  void CopyGuide(const Tile& tile);
  // Copies the values, after a plane that is 1 for each valid pixel if `masked`.
  void CopyValues(const Tile& tile, bool masked);
  void SweepAll(const Tile& tile);

  Planes guide_;
  std::vector<const float*> slices_;
  Planes values_;
  Planes scratch_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PATCH_ROUTE_H_
