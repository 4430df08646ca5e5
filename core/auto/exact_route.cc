#include "core/auto/exact_route.h"

#include <algorithm>

#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/exact/method.h"
#include "core/tiles/run_tiles.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// The price of an operation that ExactPixelWork counts, where rows share their weights.
constexpr double kSharedPrice = 1.15;
// In a weighted block: the price of an operation that ExactPixelWork counts, and of a square.
constexpr double kGiverPrice = 0.83;
constexpr double kSquarePrice = 6700;
// A tile that was cut for a wide window may be one of very few. So a part that takes this long,
// some milliseconds, is shared among the threads, in pieces of so many pixels.
constexpr double kLeastSharedPrice = 1e9;
constexpr int64_t kPiecePixels = 512;

double SquaresPrice(const Spec& spec, double squares, double giving_share) {
  return squares * (kGiverPrice * kLanes * giving_share * ExactPixelWork(spec) + kSquarePrice);
}

double RowsPrice(const Spec& spec, const Vec3& size) {
  if (spec.weighted) return SquaresPrice(spec, PaddedPixels(size) / kLanes, 1);
  const bool shares = spec.value_planes <= kFewChannels && spec.summed_planes() > kMostListedPlanes;
  return (shares ? kSharedPrice : 1) * PaddedPixels(size) * ExactPixelWork(spec);
}

// Its vectors run across pixels, or else across taps. That is cheaper where most pixels are holes,
// and where the window dwarfs the image.
class ExactRoute : public Route {
 public:
  explicit ExactRoute(Tile& tile) : tile_(tile) {}

  double Price(const Part& part) override { return std::min(ByRows(part), ByPixels(part)); }

  std::optional<Outcome> Run(Part& part, double /*rival_price*/) override {
    const Spec& spec = tile_.spec();
    const bool by_rows = ByRows(part) <= ByPixels(part);
    const double price = Price(part);
    tile_.job.monitor.Spend(price);
    const Block& block = by_rows ? BlockForRows(part.box()) : tile_.block;
    const auto filter = [&](ExactFilter& exact, Changes& changes) {
      if (by_rows) return exact.FilterTile(block, changes);
      const Box& box = changes.layout.box;
      changes.planes.Fill(0);
      ForEachRow(box, [&](Vec3 pixel) {
        for (; pixel[kX] < box[kX].end; ++pixel[kX]) {
          if (block.Receives(block.layout.Offset(pixel))) exact.Repair(block, pixel, changes);
        }
      });
    };
    if (price < kLeastSharedPrice) {
      filter(tile_.exact, *part.changes);
    } else {
      const Vec3 size = Size(part.box());
      const Tiling pieces(part.box(), {1, std::max<int64_t>(2, kPiecePixels / size[kX]),
                                       std::min(size[kX], kPiecePixels)});
      ParallelFor(pieces.count(), [&](int64_t index, int /*worker*/) {
        const FlushSubnormals flush;
        ExactFilter exact(spec.window, tile_.job.monitor);
        Changes changes;
        changes.Reset(pieces[index], block.channels());
        filter(exact, changes);
        part.changes->Paste(changes);
      });
    }
    tile_.clock->Lap("filter");
    return Outcome{.exact = true, .work = price};
  }

 private:
  double ByRows(const Part& part) const {
    const Spec& spec = tile_.spec();
    if (!spec.weighted) return RowsPrice(spec, Size(part.box()));
    const bool full = part.valid == Volume(Size(part.box()));
    return SquaresPrice(spec,
                        full ? PaddedPixels(Size(part.box())) / kLanes
                             : static_cast<double>(CountSquares(tile_.block, part.box())),
                        tile_.block.givers().giving.share);
  }

  double ByPixels(const Part& part) const {
    return tile_.spec().upsamples() ? kDeclined
                                    : tile_.pixel_price * static_cast<double>(part.valid);
  }

  // The tile's block may end at the border, which rows must cross.
  const Block& BlockForRows(const Box& box) {
    const Box sources = tile_.exact.TileSources(box);
    if (tile_.spec().weighted || sources[kX] == sources[kX].Within(tile_.block.layout.box[kX])) {
      return tile_.block;
    }
    tile_.job.scene.Load(sources, wider_, tile_.frame);
    return wider_;
  }

  Tile& tile_;
  Block wider_;
};

std::optional<Offer> MakeOffer(const Spec& spec, const Options& /*options*/) {
  const Vec3 tile = ExactTile(spec);
  double price = RowsPrice(spec, tile) / static_cast<double>(Volume(tile));
  if (!spec.upsamples()) price = std::min(price, SinglePixelWork(spec, spec.region));
  return Offer{.least_price = price, .usual_price = price};
}

double Bytes(const Spec& spec, const Vec3& /*tile*/, const Vec3& part) {
  // The wider block, and the scratch memory of a piece.
  return 2 * TileBytes(spec, part);
}

}  // namespace

constexpr RouteKind kExactRoute = {"exact", MakeOffer, Bytes, MakeRoute<ExactRoute>};

}  // namespace hdfilter::internal
