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
#include "core/auto/cell_route.h"
#include "core/auto/cost_model.h"
#include "core/auto/direct_routes.h"
#include "core/auto/pair_route.h"
#include "core/auto/patch_route.h"
#include "core/auto/subspace_route.h"
#include "core/auto/thin_route.h"
#include "core/base/subnormals.h"
#include "core/exact/method.h"

namespace hdfilter::internal {
namespace {

// NOLINTNEXTLINE(bugprone-macro-parentheses): `name` is a member's.
#define FIELD(name) std::pair(#name, &CostConstants::name)
constexpr std::array kFields = {
    FIELD(exact_rows),   FIELD(shared_rows),    FIELD(rough_rows),    FIELD(survey),
    FIELD(plain_pixel),  FIELD(guided_pixel),   FIELD(rough_pixel),   FIELD(uncached_pixel),
    FIELD(pixel),        FIELD(border_tap),     FIELD(gather),        FIELD(blur),
    FIELD(mix),          FIELD(evaluate),       FIELD(uncached_sums), FIELD(landmark),
    FIELD(finish_pixel), FIELD(finish_channel), FIELD(tile),          FIELD(grid_entry),
    FIELD(giver),        FIELD(square),         FIELD(pair),          FIELD(pair_dim),
    FIELD(pair_channel), FIELD(pair_sample),    FIELD(patch),         FIELD(patch_plane),
    FIELD(patch_column), FIELD(patch_channel),  FIELD(projection),    FIELD(subspace),
    FIELD(cell_giver),   FIELD(cell_plane),     FIELD(cell),          FIELD(cell_choice),
    FIELD(cell_pixel)};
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

void TimeDirect(Workbench& bench, int64_t index, bool rough) {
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
  if (rough) return;
  tile.Load(tile.exact.TileSources(box));
  Time(
      "exact rows",
      [&](const auto& constants) { return RowsPrice(bench.spec, Size(box), constants); },
      [&] { tile.exact.FilterTile(tile.block, bench.changes); });
}

void TimeThin(Workbench& bench, int64_t index) {
  bench.Begin(index);
  const Vec3 size = Size(bench.tile.box());
  if (!UsualThinPrice(bench.spec, bench.options.target_psnr_db, size)) return;
  ThinRoute route;
  bench.tile.Load(route.Needs(bench.tile));
  const auto run = [&] { route.Run(bench.tile, {.rival_price = kMostWork}); };
  run();
  if (route.taps() == 0) return;
  Time(
      "thin rows",
      [&](const auto& constants) { return ThinPrice(bench.spec, size, route.taps(), constants); },
      run);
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

// `price` is asked after a first run, so that it can use what the route chose.
void TimeRoute(const char* piece, Workbench& bench, const Vec3& size, Route& route,
               const std::function<double(const Vec3&, const CostConstants&)>& price) {
  bench.Begin(size, route);
  const auto run = [&] { return route.Run(bench.tile, {.rival_price = kMostWork}).has_value(); };
  if (route.Price(bench.tile) > kMostWork || !run()) return;
  Time(
      piece, [&](const auto& constants) { return price(Size(bench.tile.box()), constants); }, run);
}

void TimePairs(Workbench& bench) {
  const Spec& spec = bench.spec;
  for (const Vec3& size : {Vec3{8, 56, 64}, Vec3{8, 128, 256}}) {
    PairRoute pairs;
    TimeRoute("pairs", bench, size, pairs, [&](const Vec3& tile, const auto& constants) {
      return PairsPrice(spec, tile, spec.guide_planes, spec.value_planes, constants);
    });
    if (spec.patch_pixels() == 1 || spec.pca_dims > 0) continue;
    PatchRoute patches;
    TimeRoute("patches", bench, size, patches, [&](const Vec3& tile, const auto& constants) {
      return PatchesPrice(spec, tile, constants);
    });
  }
}

void TimeCells(Workbench& bench) {
  const Spec& spec = bench.spec;
  if (!UsualCellsPrice(spec, bench.plan.tile)) return;
  bench.Begin(bench.plan.tile, CellRoute());
  Tile& tile = bench.tile;
  tile.Survey();
  Cells cells;
  constexpr double kSide = 0.8;
  const auto make = [&] { return cells.Make(tile, kSide, 1 << 20, tile.contrast.mean()); };
  if (!make()) return;
  Time(
      "making cells",
      [&](const auto& constants) { return MakingCellsPrice(spec, Size(tile.box()), constants); },
      make);
  const Box part = Tiling(tile.box(), {1, 16, 16})[0];
  const int64_t pixels = Volume(Size(part));
  CellSums sums(tile, cells);
  const auto sum = [&] { return sums.Sum(part, [](auto /*pixels*/, auto /*sums*/) {}); };
  const double near = static_cast<double>(sum()) / DivideUp(pixels, kCellPixels);
  Time(
      "cells",
      [&](const auto& constants) {
        return CellsPrice(spec, pixels, cells.table().count, near, constants);
      },
      sum);
}

// The time of most routes depends on the sizes, and not on what the samples are.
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
  TimeDirect(bench, middle, /*rough=*/false);
  if (AllowsRoughSums(bench.spec, bench.options.target_psnr_db)) {
    TimeDirect(bench, middle, /*rough=*/true);
    TimeThin(bench, middle);
  }
  if (sigma <= 5) TimePairs(bench);
  for (size_t grid = 0; grid < std::min<size_t>(bench.plan.grids.size(), 3); grid += 2) {
    TimeLowRank(bench, middle, bench.plan.grids[grid]);
  }
}

// Shading with a little noise, whose spectra have `rank` dimensions.
Tensor Shading(const std::vector<int64_t>& shape, int64_t channels, int64_t rank) {
  Tensor tensor =
      Tensor::Allocate({.type = DataType::kFloat32, .shape = shape, .channels = channels}).value();
  Random random(0, 0);
  std::vector<double> amounts(rank);
  float* sample = tensor.samples<float>().data();
  for (int64_t pixel = 0; pixel < tensor.info().pixels(); ++pixel) {
    for (double& amount : amounts) amount = (pixel % shape.back() / 10.0 + 40 * random.Uniform());
    for (int64_t c = 0; c < channels; ++c) *sample++ = static_cast<float>(amounts[c % rank]);
  }
  return tensor;
}

void TimeManyDimensions() {
  const FlushSubnormals flush;
  for (const int64_t channels : {1, 3}) {
    const Tensor input = Noise({400, 800}, channels);
    for (const Nlm& nlm : {Nlm{{400}, 3, 10, 25}, Nlm{{400}, 1, 5, 6}, Nlm{{400}, 3, 10, 0},
                           Nlm{{400}, 1, 10, 0}, Nlm{{400}, 2, 3, 0}, Nlm{{400}, 5, 7, 0}}) {
      Workbench bench({input.view()}, {.operation = nlm});
      TimePairs(bench);
      const Tensor other = Noise({400, 800}, 4 - channels);
      Workbench guided({other.view(), input.view()}, {.operation = nlm});
      TimePairs(guided);
    }
  }
  for (const auto& [channels, rank] : {std::pair{16, 4}, {32, 8}, {32, 20}, {200, 4}, {200, 16}}) {
    const Tensor input = Shading({200, 400}, channels, rank);
    for (const double sigma : {1, 3}) {
      for (const Vec3& size : {Vec3{1, 32, 64}, Vec3{1, 64, 128}}) {
        Workbench bench({input.view()}, {.operation = Bilateral{{sigma}, {300}}});
        SubspaceRoute route;
        TimeRoute("subspace", bench, size, route, [&](const Vec3& tile, const auto& constants) {
          return SubspacePrice(bench.spec, tile, route.components(), constants);
        });
      }
    }
  }
  for (const auto& [channels, dims] : {std::pair{1, 1}, {1, 3}, {3, 3}, {21, 3}}) {
    const Tensor input = Noise({400, 400}, channels);
    const Tensor guide = Shading({400, 400}, dims, dims);
    for (const auto& [sigma_space, sigma_range] :
         {std::pair{10.0, 30.0}, {20, 10}, {40, 10}, {40, 60}}) {
      Workbench bench({input.view(), guide.view()},
                      {.operation = Bilateral{{sigma_space}, {sigma_range}}});
      TimeCells(bench);
    }
    const Tensor weights = Noise({400, 400}, 1);
    for (const double sigma : {0.3, 1.0, 3.0}) {
      Workbench bench({.input = input.view(), .guide = guide.view(), .weights = weights.view()},
                      {.operation = Bilateral{{sigma}, {30}}});
      RowsRoute route;
      TimeRoute("givers", bench, {1, 64, 128}, route, [&](const Vec3& tile, const auto& constants) {
        return RowsPrice(bench.spec, tile, constants);
      });
    }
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
  TimeManyDimensions();
}

}  // namespace
}  // namespace hdfilter::internal

int main() { hdfilter::internal::TimeAll(); }
