// A way to filter a part of a tile. docs/auto.md says how to add one.
//
// Prices are in the units of Estimate::work, in which one operation on a vector counts kLanes. They
// are fixed, and not measured at run time, so that a request gives the same result however busy the
// machine is.

#ifndef CORE_AUTO_ROUTE_H_
#define CORE_AUTO_ROUTE_H_

#include <limits>
#include <memory>
#include <optional>
#include <string_view>

#include "core/auto/tile.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {

// The price of a route that cannot serve a part.
inline constexpr double kDeclined = std::numeric_limits<double>::infinity();

struct Outcome {
  // Whether the changes follow the definition, and so have no risks.
  bool exact = false;
  // See Target::Tolerance.
  bool ripples = false;
  // If the route worked to a tolerance that it guessed beforehand, that one.
  double guessed_tolerance = 0;
  // The work that the route took. The check's size is a share of it.
  double work = 0;
  // The sets of landmarks that it chose, and their total size.
  int64_t landmark_sets = 0;
  int64_t landmarks = 0;
};

// Holds scratch memory, so each thread has its own.
class Route {
 public:
  virtual ~Route() = default;

  // Says that another tile has been loaded.
  virtual void Begin() {}

  // What a part is expected to cost. Routes are tried from the cheapest on. Once Part::caution is
  // low enough, all but the exact one decline.
  virtual double Price(const Part& part) = 0;

  // After Price, it writes the part's changes and, unless they are exact, its risks. Returns
  // nothing if it gives up, as it does once it expects to cost more than `rival_price`. It
  // announces its work to Monitor::Spend, and polls the monitor.
  virtual std::optional<Outcome> Run(Part& part, double rival_price) = 0;
};

// What a route tells of itself from a request alone.
struct Offer {
  // For one pixel: with the kindest samples, and with usual ones.
  double least_price = 0;
  double usual_price = 0;
  // Whether it serves nearly any samples at the usual price.
  bool dependable = true;
  // The least sizes that suit it. If no route has a size for its parts, each tile is one.
  Vec3 part{};
  Vec3 tile{};
  // Whether it needs the border as pixels, and not as weights that are folded.
  bool unfolds = false;
};

struct RouteKind {
  // As the report has it.
  std::string_view name;
  // Nothing if it cannot serve the request.
  std::optional<Offer> (*offer)(const Spec& spec, const Options& options);
  // Its scratch memory.
  double (*bytes)(const Spec& spec, const Vec3& tile, const Vec3& part);
  std::unique_ptr<Route> (*make)(Tile& tile);
};

template <class Derived>
std::unique_ptr<Route> MakeRoute(Tile& tile) {
  return std::make_unique<Derived>(tile);
}

// A box of about `pixels` pixels within the region, in the shape that has the smallest halo.
Vec3 ShapeOf(const Spec& spec, int64_t pixels);

// The pixels of a box and its halo, with the border as pixels.
double UnfoldedPixels(const Spec& spec, const Vec3& size);

// The pixels of a box with its rows padded.
double PaddedPixels(const Vec3& size);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_ROUTE_H_
