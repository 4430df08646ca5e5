// The route for guides of many dimensions: it takes their distances from dot products.

#ifndef CORE_AUTO_PAIR_ROUTE_H_
#define CORE_AUTO_PAIR_ROUTE_H_

#include "core/auto/pair_sums.h"

namespace hdfilter::internal {

class PairRoute : public PairSums {
 public:
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

 private:
  Planes features_;
  // These are kept apart, as their bits are no finite floats.
  Planes packed_;
  Planes values_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PAIR_ROUTE_H_
