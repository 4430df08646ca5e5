#include "core/auto/cell_route.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/auto/cost_model.h"
#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/exact/method.h"
#include "core/kernels/risk.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// The sides of the cells, in sigmas. The error falls as about the fourth power of the side.
constexpr double kLargestSide = 0.8;
constexpr double kSmallestSide = 0.25;
constexpr double kLeastShrinking = 0.85;
// The pilot's error may be this share of the tolerance.
constexpr double kPilotShare = 0.35;
// The least share that counts falls in steps of this many halvings, for as long as that leaves less
// than kWorthwhile of the error.
constexpr float kLogShareStep = 2;
constexpr double kWorthwhile = 0.75;
// In a photograph, this many of the cells in a box of positions count for a pixel.
constexpr double kUsualColours = 8;
// A cell lies inside a pixel's window or outside as a whole, which needs light weights at its edge.
constexpr double kLeastRadiusInSigmas = 2.5;
constexpr double kMostBytes = 16 << 20;
// A weighted pixel that gets less than this, over what a typical giver can give, gets it from the
// far sides of cells, where they are least like their pixels. It is repaired.
constexpr float kLeastWeight = 0.5F;
// The cells of a smooth surface differ little, but misplace its slope. So no pixel counts as having
// less than this share of the tile's variance.
constexpr double kLeastVarianceShare = 0.02;
// Batches are drawn from parts of a tile of about this side, in sigmas. A batch has one window, so
// a larger side would show.
constexpr double kPartSide = 0.4;
constexpr int64_t kMostPartPixels = 4096;
// A batch needs about this many times the cells that one of its pixels does.
constexpr double kCellsOverOnePixels = 1.6;

Vec3 PartSize(const Spec& spec) {
  Vec3 size;
  for (const int axis : {kZ, kY, kX}) {
    const CellAxis along(spec, axis);
    size[axis] =
        along.radius() == 0 ? 1 : 8 * std::max(1L, std::lround(kPartSide * along.sigma() / 8));
  }
  while (Volume(size) > kMostPartPixels) *std::ranges::max_element(size) /= 2;
  return size;
}

// Up to a factor, the risk of pixel `i` of a batch. It grows with the variance of the values that
// the pixel gets, and is larger where it gets few.
float Rarity(const Tile& tile, Rows<const float> sums, size_t i) {
  const float total = sums[0][i];
  const double variance = sums[tile.block.channels() + 1][i] / total -
                          tile.Square([&](int64_t c) { return sums[c + 1][i] / total; });
  const double least = kLeastVarianceShare * tile.contrast.variance() + kMinRisk;
  return static_cast<float>((variance > least ? variance : least) / std::sqrt(total));
}

int64_t MostCells(const Spec& spec) {
  // Records are in a vector that may be half empty, and is copied when it grows.
  const int64_t dims = 3 + spec.guide_planes;
  return static_cast<int64_t>(kMostBytes / sizeof(float) /
                              (3 * (2 * dims + spec.value_planes + 2) + dims + 8));
}

}  // namespace

std::optional<double> UsualCellsPrice(const Spec& spec, const Vec3& size) {
  if (spec.kernel != RangeKernel::kGaussian || spec.guide_planes > kMostCellDims)
    return std::nullopt;
  double near = kUsualColours;
  double all = kUsualColours;
  for (const int axis : {kZ, kY, kX}) {
    const CellAxis along(spec, axis);
    const auto radius = static_cast<double>(along.radius());
    const bool light_edge = along.sigma() > 0 && radius >= kLeastRadiusInSigmas * along.sigma();
    if (radius > 0 ? !light_edge : along.pitch() > 1) return std::nullopt;
    const double side = std::max(radius > 0 ? kLargestSide * along.sigma() : 0, along.pitch());
    near *= 1 + 2 * radius / side;
    all *= (static_cast<double>(size[axis]) + 2 * radius) / side;
  }
  if (all > static_cast<double>(MostCells(spec))) return std::nullopt;
  return MakingCellsPrice(spec, size) + CellsPrice(spec, Volume(size), all, near);
}

Vec3 CellTile(const Spec& spec) {
  Vec3 wanted = ExactTile(spec);
  for (const int axis : {kZ, kY, kX})
    wanted[axis] = std::max(wanted[axis], 2 * CellAxis(spec, axis).radius());
  return FitTile(spec, wanted, [&](const Vec3& tile) { return TileBytes(spec, tile); });
}

double CellBytes(const Spec& spec) {
  // The sums of one box's cells, as doubles.
  constexpr double kBytesPerPlane = 64 << 10;
  return kMostBytes + kBytesPerPlane * (3.0 * spec.guide_planes + spec.value_planes + 12);
}

Box CellRoute::Needs(const Tile& tile) const {
  return Sources(tile.job.scene.spec().window, tile.box());
}

double CellRoute::Price(const Tile& tile) const {
  return UsualCellsPrice(tile.job.scene.spec(), Size(tile.box()))
      .value_or(std::numeric_limits<double>::max());
}

std::optional<Outcome> CellRoute::Run(Tile& tile, const Attempt& attempt) {
  const Spec& spec = tile.job.scene.spec();
  const auto shrink = [&](double excess) {
    side_ *= std::min(std::pow(excess, -0.25), kLeastShrinking);
    least_log_share_ -= kLogShareStep;
  };
  tile.Survey();
  if (attempt.failures == 0) {
    tile.RunPilot();
    side_ = kLargestSide;
    least_log_share_ = kFirstLogShare;
  } else {
    shrink(2 * attempt.excess);
  }
  double price = 0;
  while (true) {
    if (!(side_ >= kSmallestSide)) return std::nullopt;
    tile.job.monitor.Spend(MakingCellsPrice(spec, Size(tile.box())));
    const bool made = cells_.Make(tile, side_, MostCells(spec), tile.contrast.mean());
    if (made) price = ChooseLeastShare(tile);
    tile.clock->Lap("cells");
    if (!made || price > attempt.rival_price) return std::nullopt;
    if (error_ <= kPilotShare * tile.tolerance) break;
    shrink(error_ / (kPilotShare * tile.tolerance));
  }

  tile.job.monitor.Spend(price);
  tile.risks.Fill(0);
  tile.changes->planes.Fill(0);
  const Tiling parts(tile.box(), PartSize(spec));
  std::vector sums(Workers(parts.count()), CellSums(tile, cells_, least_log_share_));
  ParallelFor(parts.count(),
              [&](int64_t part, int worker) { Filter(tile, parts[part], sums[worker]); });
  tile.clock->Lap("filter");
  tile.ListRisky(kMaxRisk / 2, risky_);
  if (tile.RepairsPrice(risky_) > attempt.rival_price) return std::nullopt;
  tile.Repair(risky_);
  return Outcome{.work = price, .tally = {.direct_pixels = std::ssize(risky_)}};
}

double CellRoute::ChooseLeastShare(const Tile& tile) {
  double price = Foresee(tile);
  double earlier = std::numeric_limits<double>::infinity();
  while (error_ > kPilotShare * tile.tolerance && error_ < kWorthwhile * earlier) {
    earlier = error_;
    least_log_share_ -= kLogShareStep;
    price = Foresee(tile);
  }
  return price;
}

double CellRoute::Foresee(const Tile& tile) {
  const Block& block = tile.block;
  const float least = kLeastWeight * TypicalGives(block);
  const auto pixels = static_cast<double>(tile.pilot.size());
  CellSums sums(tile, cells_, least_log_share_);
  double cells = 0;
  double repairs = 0;
  error_ = rarity_ = 0;
  for (const Tile::PilotPixel& pixel : tile.pilot) {
    const auto compare = [&](std::span<const CellSums::Pixel> one, Rows<const float> found) {
      const float total = *found[0];
      if (total < least) {
        repairs += static_cast<double>(tile.valid) / pixels;
        return;
      }
      rarity_ += Rarity(tile, found, 0) / pixels;
      error_ += tile.Square([&](int64_t c) {
        const float own = block.values[c][one[0].in_block] - tile.contrast.mean()[c];
        return *found[c + 1] / total - own - pixel.changes[c];
      }) / pixels;
    };
    cells += kCellsOverOnePixels * static_cast<double>(sums.Sum(BoxOf(pixel.position), compare)) /
             pixels;
  }
  const Spec& spec = tile.job.scene.spec();
  return CellsPrice(spec, tile.valid, static_cast<double>(cells_.table().count), cells) +
         repairs * PixelPrice(spec, tile.box());
}

void CellRoute::Filter(Tile& tile, const Box& part, CellSums& sums) const {
  const FlushSubnormals flush;
  const Block& block = tile.block;
  const float least = kLeastWeight * TypicalGives(block);
  const auto scale = static_cast<float>(rarity_ > 0 ? error_ / rarity_ : 0);
  sums.Sum(part, [&](std::span<const CellSums::Pixel> pixels, Rows<const float> found) {
    const float* totals = found[0];
    for (size_t i = 0; i < pixels.size(); ++i) {
      tile.risks[0][pixels[i].in_tile] =
          totals[i] < least ? kMaxRisk
                            : std::min(scale * Rarity(tile, found, i) + kMinRisk, kMaxRisk);
    }
    for (int64_t c = 0; c < block.channels(); ++c) {
      const float* values = block.values[c];
      const float mean = tile.contrast.mean()[c];
      float* changes = tile.changes->planes[c];
      for (size_t i = 0; i < pixels.size(); ++i) {
        changes[pixels[i].in_tile] =
            found[c + 1][i] / totals[i] - (values[pixels[i].in_block] - mean);
      }
    }
  });
}

}  // namespace hdfilter::internal
