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
// In a photograph, this many of the cells in a box of positions count for a pixel.
constexpr double kUsualColours = 8;
// A cell lies inside a pixel's window or outside as a whole, which needs light weights at its edge.
constexpr double kLeastRadiusInSigmas = 2.5;
// In more dimensions hardly two pixels share a cell.
constexpr int64_t kMostDims = 8;
constexpr double kMostBytes = 16 << 20;
// Cells that give less than this, over what a typical giver can, are left out.
constexpr float kLeastLog = -8;
// A weighted pixel that gets less than this, in the same unit, gets it from the far sides of cells,
// where they are least like their pixels. It is repaired.
constexpr float kLeastWeight = 0.5F;
// The parts of a tile that threads share.
constexpr Vec3 kPart = {1, 16, 256};

// The pixels of one call of AddCells.
Vec3 BoxSize(const Vec3& tile) {
  return tile[kY] > 1 ? Vec3{1, kCellPixels / kLanes, kLanes} : Vec3{1, 1, kCellPixels};
}

float TypicalGives(const Block& block) {
  const Block::Giving& giving = block.givers().giving;
  return giving.mean_square / giving.mean;
}

int64_t MostCells(const Spec& spec) {
  // Records are in a vector that may be half empty, and is copied when it grows.
  const int64_t dims = 3 + spec.guide_planes;
  return static_cast<int64_t>(kMostBytes / sizeof(float) /
                              (3 * (2 * dims + spec.value_planes + 1) + dims + 8));
}

}  // namespace

std::optional<double> UsualCellsPrice(const Spec& spec, const Vec3& size) {
  if (spec.kernel != RangeKernel::kGaussian || spec.guide_planes > kMostDims) return std::nullopt;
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
  return MakingCellsPrice(spec, size) + CellsPrice(spec, size, all, near);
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
  };
  tile.Survey();
  tile.RunPilot();
  if (attempt.failures == 0) side_ = kLargestSide;
  if (attempt.failures > 0) shrink(2 * attempt.excess);
  double price = 0;
  while (true) {
    if (!(side_ >= kSmallestSide)) return std::nullopt;
    tile.job.monitor.Spend(MakingCellsPrice(spec, Size(tile.box())));
    const bool made = cells_.Make(tile, side_, MostCells(spec), tile.contrast.mean());
    if (made) price = Foresee(tile);
    tile.clock->Lap("cells");
    if (!made || price > attempt.rival_price) return std::nullopt;
    if (error_ <= kPilotShare * tile.tolerance) break;
    shrink(error_ / (kPilotShare * tile.tolerance));
  }

  tile.job.monitor.Spend(price);
  tile.risks.Fill(0);
  const Tiling parts(tile.box(), kPart);
  ParallelFor(parts.count(), [&](int64_t part, int /*worker*/) { Filter(tile, parts[part]); });
  tile.clock->Lap("filter");
  tile.ListRisky(kMaxRisk / 2, risky_);
  if (tile.RepairsPrice(risky_) > attempt.rival_price) return std::nullopt;
  tile.Repair(risky_);
  return Outcome{.work = price, .tally = {.direct_pixels = std::ssize(risky_)}};
}

int64_t CellRoute::Sum(const Tile& tile, const Box& box, Sums& sums) const {
  const CellTable& table = cells_.table();
  const Block& block = tile.block;
  const int64_t width = BoxSize(Size(tile.box()))[kX];
  sums.pixels.resize(table.dims * kCellPixels);
  sums.chosen.resize(table.count + kLanes);
  sums.sums.assign((table.channels + 1) * kCellPixels, 0);
  std::array<float, 3 + kMostDims> middle{}, half_size{}, reach{};
  for (const int axis : {kZ, kY, kX}) {
    const CellAxis along(tile.job.scene.spec(), axis);
    const auto first = static_cast<double>(box[axis].begin - tile.box()[axis].begin);
    const double half = static_cast<double>(box[axis].size() - 1) / 2;
    middle[axis] = static_cast<float>((first + half) * along.scale());
    half_size[axis] = static_cast<float>(half * along.scale());
    reach[axis] = static_cast<float>((static_cast<double>(along.radius()) + 0.5) * along.scale());
    for (int64_t i = 0; i < kCellPixels; ++i) {
      const int64_t step = axis == kX                      ? i & (width - 1)
                           : axis == kY && width == kLanes ? i / kLanes
                                                           : 0;
      sums.pixels[axis * kCellPixels + i] = static_cast<float>((first + step) * along.scale());
    }
  }
  for (int64_t dim = 3; dim < table.dims; ++dim) {
    float low = kFarAway;
    float high = -kFarAway;
    ForEachRow(box, [&](const Vec3& row) {
      const int64_t first = block.layout.Offset(row);
      float* lanes = &sums.pixels[dim * kCellPixels + (row[kY] - box[kY].begin) * width];
      for (int64_t x = 0; x < box[kX].size(); ++x) {
        const float own = lanes[x] = block.guide[dim - 3][first + x];
        low = block.Receives(first + x) ? std::min(low, own) : low;
        high = block.Receives(first + x) ? std::max(high, own) : high;
      }
    });
    if (low > high) return 0;
    middle[dim] = (low + high) / 2;
    half_size[dim] = (high - low) / 2;
    reach[dim] = kFarAway;
  }
  const float least = kLeastLog + std::log2(TypicalGives(block));
  const int64_t count = ChooseCells(table, {middle.data(), half_size.data(), reach.data(), least},
                                    sums.chosen.data());
  for (int64_t first = 0; first < count; first += kMaxCells) {
    AddCells(table, std::span(sums.chosen).subspan(first, std::min(kMaxCells, count - first)),
             sums.pixels.data(), sums.sums.data());
  }
  return count;
}

double CellRoute::Foresee(const Tile& tile) {
  const Block& block = tile.block;
  const Vec3 size = BoxSize(Size(tile.box()));
  const float least = kLeastWeight * TypicalGives(block);
  Sums sums;
  double cells = 0;
  double repairs = 0;
  error_ = rarity_ = 0;
  const auto pixels = static_cast<double>(tile.pilot.size());
  for (const Tile::PilotPixel& pixel : tile.pilot) {
    tile.job.monitor.Poll();
    Box box;
    for (const int axis : {kZ, kY, kX}) {
      const int64_t first =
          pixel.position[axis] - (pixel.position[axis] - tile.box()[axis].begin) % size[axis];
      box[axis] = Range{first, first + size[axis]}.Within(tile.box()[axis]);
    }
    cells += static_cast<double>(Sum(tile, box, sums)) / pixels;
    const float* own = &sums.sums[(pixel.position[kY] - box[kY].begin) * size[kX] +
                                  pixel.position[kX] - box[kX].begin];
    rarity_ += 1 / std::sqrt(std::max(*own, least)) / pixels;
    repairs += *own < least ? static_cast<double>(tile.valid) / pixels : 0;
    if (*own < least) continue;
    const int64_t at = block.layout.Offset(pixel.position);
    error_ += tile.Square([&](int64_t c) {
      return own[(c + 1) * kCellPixels] / *own + tile.contrast.mean()[c] - block.values[c][at] -
             pixel.changes[c];
    }) / pixels;
  }
  const Spec& spec = tile.job.scene.spec();
  return CellsPrice(spec, Size(tile.box()), static_cast<double>(cells_.table().count), cells) +
         repairs * PixelPrice(spec, tile.box());
}

void CellRoute::Filter(Tile& tile, const Box& part) const {
  const FlushSubnormals flush;
  const Block& block = tile.block;
  const Vec3 size = BoxSize(Size(tile.box()));
  const float least = kLeastWeight * TypicalGives(block);
  const auto scale = static_cast<float>(error_ / rarity_);
  const Tiling boxes(part, size);
  Sums sums;
  for (int64_t i = 0; i < boxes.count(); ++i) {
    tile.job.monitor.Poll();
    const Box box = boxes[i];
    Sum(tile, box, sums);
    ForEachRow(box, [&](const Vec3& row) {
      const int64_t from = block.layout.Offset(row);
      const int64_t to = tile.layout().Offset(row);
      const float* totals = &sums.sums[(row[kY] - box[kY].begin) * size[kX]];
      const float* receivers = block.receivers() + from;
      for (int64_t x = 0; x < box[kX].size(); ++x) {
        const float risk = totals[x] < least ? kMaxRisk : scale / std::sqrt(totals[x]) + kMinRisk;
        tile.risks[0][to + x] = receivers[x] == kFarAway ? 0 : risk;
      }
      for (int64_t c = 0; c < block.channels(); ++c) {
        const float* own = block.values[c] + from;
        const float mean = tile.contrast.mean()[c];
        float* changes = tile.changes->planes[c] + to;
        for (int64_t x = 0; x < box[kX].size(); ++x) {
          const float change = totals[(c + 1) * kCellPixels + x] / totals[x] - (own[x] - mean);
          changes[x] = receivers[x] == kFarAway ? 0 : change;
        }
      }
    });
  }
}

}  // namespace hdfilter::internal
