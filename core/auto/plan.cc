#include "core/auto/plan.h"

#include <algorithm>

#include "core/auto/cell_route.h"
#include "core/auto/exact_route.h"
#include "core/auto/pair_route.h"
#include "core/auto/patch_route.h"
#include "core/auto/subspace_route.h"
#include "core/auto/tap_route.h"
#include "core/exact/far_pixels.h"
#include "core/exact/method.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

constexpr std::array kRoutes = {&kCellRoute,  &kTapRoute,  &kSubspaceRoute,
                                &kPatchRoute, &kPairRoute, &kExactRoute};

// About a millisecond.
constexpr double kTrivialWork = 1e8;
// What is kept of each tile for the audit.
constexpr double kBytesPerTile = 512;
// A route changes the sizes of all, so it is left out unless it may save this share.
constexpr double kLeastSaving = 0.1;

// A weighted block's halo is dear to load, and may hold few givers.
constexpr int64_t kWeightedTilePixels = 1 << 15;

Vec3 Larger(const Vec3& a, const Vec3& b) {
  return {std::max(a[kZ], b[kZ]), std::max(a[kY], b[kY]), std::max(a[kX], b[kX])};
}

// The block with its survey, the changes and the risks.
double OwnBytes(const Spec& spec, const Vec3& tile, bool unfolds) {
  // TileBytes is for a block that unfolds along x alone.
  double scale = 1;
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = spec.window[axis];
    const double folded =
        static_cast<double>(window.MaxSources(tile[axis]) + (axis == kX ? kLanes : 0));
    const double unfolded = tile[axis] + 2.0 * window.radius() + (axis == kX ? kLanes : 0);
    if (unfolds && axis != kX) scale *= unfolded / folded;
    if (!unfolds && axis == kX) scale *= folded / unfolded;
  }
  const double changes = sizeof(float) * spec.value_planes * PaddedPixels(tile);
  return (1 + kSurveyShare) * scale * (TileBytes(spec, tile) - changes) + changes +
         2 * sizeof(float) * PaddedPixels(tile);
}

}  // namespace

std::span<const RouteKind* const> AllRoutes() { return kRoutes; }

std::optional<AutoPlan> MakeAutoPlan(const Spec& spec, const Options& options) {
  if (ExactCost(spec, options).work <= kTrivialWork) return std::nullopt;
  std::vector<AutoPlan::Entry> offers;
  double sure_price = kDeclined;
  for (const RouteKind* kind : kRoutes) {
    const std::optional<Offer> offer = kind->offer(spec, options);
    if (!offer) continue;
    offers.push_back({kind, *offer});
    if (offer->dependable) sure_price = std::min(sure_price, offer->usual_price);
  }

  AutoPlan plan;
  double price = sure_price;
  for (const auto& [kind, offer] : offers) {
    const bool pays = offer.dependable ? offer.usual_price <= sure_price
                                       : offer.least_price <= (1 - kLeastSaving) * sure_price;
    if (!pays && kind != &kExactRoute) continue;
    plan.routes.push_back({kind, offer});
    plan.tile = Larger(plan.tile, offer.tile);
    plan.part = Larger(plan.part, offer.part);
    plan.unfolds |= offer.unfolds;
    price = std::min(price, offer.usual_price);
  }
  if (plan.routes.size() == 1)
    plan.tile = spec.weighted ? ShapeOf(spec, kWeightedTilePixels) : ExactTile(spec);
  if (plan.part == Vec3{}) plan.part = plan.tile;
  plan.tile = FitTile(spec, plan.tile,
                      [&](const Vec3& tile) { return OwnBytes(spec, tile, plan.unfolds); });
  plan.part = Balance(Tiling(spec.region, plan.tile)[0], plan.part);

  const auto pixels = static_cast<double>(Volume(Size(spec.region)));
  plan.cost = {
      .work = (price + 2 * LoadWork(spec)) * pixels,
      .bytes_per_thread = OwnBytes(spec, plan.tile, plan.unfolds) + FarPixelBytes(spec, plan.part)};
  plan.cost.shared_bytes =
      kBytesPerTile * static_cast<double>(Tiling(spec.region, plan.tile).count());
  for (const auto& [kind, offer] : plan.routes) {
    plan.cost.bytes_per_thread += kind->bytes(spec, plan.tile, plan.part);
  }
  return plan;
}

}  // namespace hdfilter::internal
