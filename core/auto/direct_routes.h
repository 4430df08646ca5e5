// The routes that sum each pixel's window tap by tap.

#ifndef CORE_AUTO_DIRECT_ROUTES_H_
#define CORE_AUTO_DIRECT_ROUTES_H_

#include <optional>

#include "core/auto/route.h"

namespace hdfilter::internal {

// With vectors across pixels. It is exact, unless it is given short cuts.
class RowsRoute : public Route {
 public:
  explicit RowsRoute(std::optional<Rough> rough = {}) : rough_(rough) {}

  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

 private:
  std::optional<Rough> rough_;
};

// Exactly, with vectors across taps. That is cheaper where most pixels are holes, and where the
// window dwarfs the image.
class PixelsRoute : public Route {
 public:
  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;
};

// Whether weights that are off by up to 4% can meet this target.
bool AllowsRoughWeights(double target_psnr_db);

// The short cuts for a window, or nothing if the request or its target allows none.
std::optional<Rough> ChooseShortCuts(const Spec& spec, double target_psnr_db);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_DIRECT_ROUTES_H_
