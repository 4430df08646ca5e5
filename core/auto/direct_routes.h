// The routes that follow the definition, tap by tap.

#ifndef CORE_AUTO_DIRECT_ROUTES_H_
#define CORE_AUTO_DIRECT_ROUTES_H_

#include <optional>

#include "core/auto/route.h"

namespace hdfilter::internal {

// With vectors across pixels.
class RowsRoute : public Route {
 public:
  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;
};

// With vectors across taps. That is cheaper where most pixels are holes, and where the
// window dwarfs the image.
class PixelsRoute : public Route {
 public:
  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_DIRECT_ROUTES_H_
