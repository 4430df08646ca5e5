// Times the pieces of "auto" for `./dev tune cost`, and prints a table with commas.
//
// A price is linear in the constants, so the price with one constant at 1 and the others at 0 is
// what that constant multiplies. The first two rows have the constants' names and values. Each of
// the others has the piece, its seconds and those counts.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <functional>
#include <limits>

#include "bench/tuning/workbench.h"
#include "core/auto/cost_model.h"
#include "core/auto/direct_routes.h"
#include "core/base/subnormals.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// NOLINTNEXTLINE(bugprone-macro-parentheses): `name` is a member's.
#define FIELD(name) std::pair(#name, &CostConstants::name)
constexpr std::array kFields = {
    FIELD(exact_rows),     FIELD(shared_rows),   FIELD(rough_rows),     FIELD(plain_pixel),
    FIELD(guided_pixel),   FIELD(rough_pixel),   FIELD(uncached_pixel), FIELD(pixel),
    FIELD(border_tap),     FIELD(gather),        FIELD(blur),           FIELD(mix),
    FIELD(evaluate),       FIELD(uncached_sums), FIELD(landmark),       FIELD(finish_pixel),
    FIELD(finish_channel), FIELD(tile),          FIELD(grid_entry),     FIELD(giver),
    FIELD(square),         FIELD(pair),          FIELD(pair_dim),       FIELD(pair_channel),
    FIELD(pair_sample),    FIELD(patch),         FIELD(patch_plane),    FIELD(patch_column),
    FIELD(patch_channel),  FIELD(projection),    FIELD(subspace),       FIELD(cell_giver),
    FIELD(cell_plane),     FIELD(cell),          FIELD(cell_choice)};
static_assert(sizeof(CostConstants) == kFields.size() * sizeof(double), "list every constant");

// Pieces that cost more are left out, to keep the run short.
constexpr double kMostWork = 2e9;
// The best of so many runs counts, since a neighbour on the machine only ever adds time.
constexpr int kRounds = 5;

void Time(const char* piece, const std::function<double(const CostConstants&)>& price,
          const std::function<void()>& work) {
  if (price({}) > kMostWork) return;
  double best = std::numeric_limits<double>::infinity();
  for (int round = 0; round < kRounds; ++round) {
    const std::clock_t start = std::clock();
    work();
    best = std::min(best, static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
  }
  std::printf("%s,%g", piece, best);
  for (const auto& counted : kFields) {
    CostConstants one;
    for (const auto& field : kFields) one.*field.second = field == counted ? 1 : 0;
    std::printf(",%g", price(one));
  }
  std::printf("\n");
}

void TimeDirect(Workbench& bench, int64_t index, std::optional<Rough> rough) {
  bench.Begin(index);
  Tile& tile = bench.tile;
  const Box box = tile.box();
  const int64_t pixels = std::min<int64_t>(box[kX].size(), 64);
  Time(
      rough ? "rough pixels" : "exact pixels",
      [&](const auto& constants) { return pixels * PixelPrice(bench.spec, box, rough, constants); },
      [&] {
        for (int64_t i = 0; i < pixels; ++i) {
          const Vec3 at = {box[kZ].size() / 2, box[kY].size() / 2, i * box[kX].size() / pixels};
          tile.exact.FilterPixel(tile.block, Absolute(box, at), rough);
        }
      });
  tile.Load(tile.exact.TileSources(box));
  Time(
      rough ? "rough rows" : "exact rows",
      [&](const auto& constants) { return RowsPrice(bench.spec, Size(box), rough, constants); },
      [&] { tile.exact.FilterTile(tile.block, bench.changes, rough); });
}

void TimeLowRank(Workbench& bench, int64_t index, const Grid& grid) {
  bench.Begin(index);
  const Box box = bench.tile.box();
  Time(
      "grid",
      [&](const auto& constants) {
        return GridPrice(bench.spec, Size(box), grid.steps, constants);
      },
      [&] { BlurCache(bench.spec.window).Get(box, grid.steps); });
  for (const int64_t most : {4, 16, 48}) {
    LandmarkChooser chooser(most);
    // With such dear repairs it takes as many landmarks as it may.
    const Terms terms = {.price = LowRankPrice(bench.spec, Size(box), grid.steps),
                         .repair = 1e20,
                         .rival = 1e30,
                         .threshold = 1e-12};
    const auto choose = [&] {
      chooser.Begin(bench.tile);
      chooser.Choose(bench.tile, terms);
    };
    choose();
    Time(
        "low rank",
        [&](const auto& constants) {
          return LowRankPrice(bench.spec, Size(box), grid.steps, constants)(chooser.set().count());
        },
        [&] {
          choose();
          bench.pass.Start(bench.tile, grid);
          bench.pass.Run(chooser.set());
        });
  }
}

// The time depends on the sizes, and not on what the samples are.
Tensor Noise(const std::vector<int64_t>& shape, int64_t channels) {
  Tensor tensor = Tensor::Allocate({.shape = shape, .channels = channels}).value();
  Random random(0, channels);
  for (uint8_t& sample : tensor.samples<uint8_t>()) sample = random.Bits();
  return tensor;
}

void TimeRequest(const std::vector<int64_t>& shape, int64_t channels, int64_t guide_channels,
                 double sigma) {
  const Tensor input = Noise(shape, channels);
  const Tensor guide = Noise(shape, std::max<int64_t>(guide_channels, 1));
  Inputs inputs = {.input = input.view()};
  if (guide_channels > 0) inputs.guide = guide.view();
  const double dims = guide_channels > 0 ? guide_channels : channels;
  Workbench bench(inputs, {.operation = Bilateral{{sigma}, {dims > 1 ? 30 * std::sqrt(dims) : 5}}});
  const FlushSubnormals flush;
  const Vec3& counts = bench.tiling.counts();
  const int64_t middle = Ravel({counts[kZ] / 2, counts[kY] / 2, counts[kX] / 2}, counts);
  TimeDirect(bench, middle, {});
  if (const auto rough = ChooseShortCuts(bench.spec, bench.options.target_psnr_db)) {
    TimeDirect(bench, middle, rough);
  }
  for (size_t grid = 0; grid < std::min<size_t>(bench.plan.grids.size(), 3); grid += 2) {
    TimeLowRank(bench, middle, bench.plan.grids[grid]);
  }
}

void TimeAll() {
  std::printf("piece,seconds");
  for (const auto& field : kFields) std::printf(",%s", field.first);
  std::printf("\nnow,0");
  for (const auto& field : kFields) std::printf(",%g", CostConstants().*field.second);
  std::printf("\n");
  for (const auto& [channels, guide] :
       {std::pair{1, 0}, {3, 0}, {1, 3}, {3, 3}, {12, 0}, {21, 3}}) {
    for (const double sigma : {2, 3, 5, 10, 20}) TimeRequest({500, 500}, channels, guide, sigma);
  }
  for (const double sigma : {3, 6}) TimeRequest({180, 200}, 100, 0, sigma);
  for (const double sigma : {2, 4, 12}) TimeRequest({130, 130, 200}, 1, 0, sigma);
  for (const double sigma : {100, 1000}) {
    TimeRequest({30000}, 1, 0, sigma);
    TimeRequest({4, 2000}, 3, 0, sigma);
  }
}

}  // namespace
}  // namespace hdfilter::internal

int main() { hdfilter::internal::TimeAll(); }
