// The route for small windows: a plain bilateral filter with a thin window and rough weights.

#ifndef CORE_AUTO_THIN_ROUTE_H_
#define CORE_AUTO_THIN_ROUTE_H_

#include <optional>
#include <vector>

#include "core/auto/route.h"
#include "core/auto/thin_window.h"

namespace hdfilter::internal {

// Whether rough weights can serve a plain filter in this request.
bool AllowsRoughSums(const Spec& spec, double target_psnr_db);

// The price of a tile before the samples are known, or nothing if the route does not apply.
std::optional<double> UsualThinPrice(const Spec& spec, double target_psnr_db, const Vec3& size);

class ThinRoute : public Route {
 public:
  Box Needs(const Tile& tile) const override;
  double Price(const Tile& tile) const override;
  bool Ripples() const override { return false; }
  std::optional<Outcome> Run(Tile& tile, const Attempt& attempt) override;

  // How many the last run summed for each pixel.
  int64_t taps() const { return std::ssize(taps_); }

 private:
  // The window for the last limit.
  double limit_ = 0;
  std::vector<ThinTap> taps_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_THIN_ROUTE_H_
