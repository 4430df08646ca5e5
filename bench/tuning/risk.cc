// Sets the terms of the risk model beside the true errors, for `./dev tune risk`.
//
//   tune_risk                     prints the constants' names and values
//   tune_risk SIGMA_SPACE SIGMA_RANGE LORENTZ PEAK CHANNELS GUIDE_CHANNELS EXTENT...
//
// The second form reads the input and any guide as float32, and filters a few tiles without
// repairs. For each valid pixel it writes these float32, with errors and risks in units of the
// tolerance: the squared error of the low-rank route; its squared change over its limited spread;
// its risk with each of kTerms alone; the squared error of rough weights; and their risk
// for a constant of 1. The last two are 0 where those are not allowed.

#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "bench/tuning/workbench.h"
#include "core/auto/cost_model.h"
#include "core/auto/thin_route.h"
#include "core/base/subnormals.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kTiles = 6;
// As the route has it, in tolerances. The pixels above it are in the table too.
constexpr double kThreshold = 9;

// NOLINTNEXTLINE(bugprone-macro-parentheses): `name` is a member's.
#define FIELD(name) std::pair(#name, &RiskConstants::name)
constexpr std::array kTerms = {FIELD(grid),      FIELD(own_residual), FIELD(both_residuals),
                               FIELD(dither),    FIELD(own_guard),    FIELD(both_guard),
                               FIELD(grid_guard)};
static_assert(sizeof(RiskConstants) == (kTerms.size() + 2) * sizeof(float), "list every constant");

RiskConstants Only(size_t term, float change) {
  RiskConstants constants = {.change = change, .rough = 1};
  for (size_t i = 0; i < kTerms.size(); ++i) constants.*kTerms[i].second = i == term ? 1 : 0;
  return constants;
}

using Column = std::vector<float>;

Column Risks(const Tile& tile) { return {tile.risks[0], tile.risks[0] + tile.layout().length()}; }

Column SquaredErrors(const Tile& tile, const Changes& truth) {
  Column errors(tile.layout().length());
  for (int64_t c = 0; c < tile.block.channels(); ++c) {
    for (size_t i = 0; i < errors.size(); ++i) {
      errors[i] += tile.contrast.channel_weights()[c] *
                   std::pow(tile.changes->planes[c][i] - truth.planes[c][i], 2.0F);
    }
  }
  return errors;
}

void WriteTile(Workbench& bench, int64_t index, const Grid& grid) {
  Tile& tile = bench.tile;
  bench.Begin(index);
  if (tile.valid == 0) return;
  const Box box = tile.box();
  Changes truth;
  truth.Reset(box, tile.block.channels());
  tile.Load(tile.exact.TileSources(box));
  tile.exact.FilterTile(tile.block, truth);
  std::vector<Column> rough(2, Column(tile.layout().length()));
  if (AllowsRoughSums(bench.spec, bench.options.target_psnr_db)) {
    ForEachRow(box, [&](Vec3 pixel) {
      for (; pixel[kX] < box[kX].end; ++pixel[kX]) {
        tile.exact.Repair(tile.block, pixel, bench.changes, /*rough=*/true);
      }
    });
    SetRoughRisks(tile, Only(0, 0));
    rough = {SquaredErrors(tile, truth), Risks(tile)};
  }

  tile.Load(Sources(bench.spec.window, box));
  LandmarkChooser chooser(bench.plan.max_landmarks);
  chooser.Begin(tile);
  chooser.Choose(tile, {.price = LowRankPrice(bench.spec, Size(box), grid.steps),
                        .repair = PixelPrice(bench.spec, box),
                        .rival = 1e30,
                        .threshold = kThreshold * tile.tolerance});
  bench.pass.Start(tile, grid);
  bench.pass.Run(chooser.set(), Only(0, 1));
  tile.UpdateTolerance();
  std::vector<Column> columns = {SquaredErrors(tile, truth)};
  // The first term is never 0, so the ratio of its two columns gives the change.
  columns.push_back(Risks(tile));
  for (size_t term = 0; term < kTerms.size(); ++term) {
    bench.pass.Run(chooser.set(), Only(term, 0));
    columns.push_back(Risks(tile));
  }
  columns.insert(columns.end(), rough.begin(), rough.end());

  Column row(columns.size());
  for (int64_t i = 0; i < tile.layout().length(); ++i) {
    if (columns[1][i] == 0) continue;
    for (size_t j = 0; j < row.size(); ++j) row[j] = columns[j][i] / tile.tolerance;
    row[1] = row[1] / row[2] - 1;
    std::fwrite(row.data(), sizeof(float), row.size(), stdout);
  }
}

Tensor ReadTensor(const std::vector<int64_t>& shape, int64_t channels) {
  Tensor tensor = Tensor::Allocate({DataType::kFloat32, shape, channels}).value();
  if (std::fread(tensor.bytes().data(), tensor.bytes().size(), 1, stdin) != 1) {
    std::fprintf(stderr, "tune_risk: standard input is shorter than the shape says\n");
    std::exit(1);
  }
  return tensor;
}

void WriteTable(const std::vector<double>& arguments) {
  const std::vector<int64_t> shape(arguments.begin() + 6, arguments.end());
  const Tensor input = ReadTensor(shape, arguments[4]);
  const Tensor guide = arguments[5] > 0 ? ReadTensor(shape, arguments[5]) : Tensor();
  Inputs inputs = {.input = input.view()};
  if (arguments[5] > 0) inputs.guide = guide.view();
  Workbench bench(
      inputs, {.operation = Bilateral{{arguments[0]}, {arguments[1]}},
               .range_kernel = arguments[2] > 0 ? RangeKernel::kLorentz : RangeKernel::kGaussian,
               .peak = arguments[3]});
  const FlushSubnormals flush;
  Random random(0, 0);
  for (int64_t i = 0; i < kTiles; ++i) {
    const std::vector<Grid>& grids = bench.plan.grids;
    WriteTile(bench, random.Below(bench.tiling.count()),
              grids[std::min<size_t>(i / 2, grids.size() - 1)]);
  }
}

void PrintConstants() {
  const RiskConstants now;
  for (const auto& [name, member] : kTerms) std::printf("%s %g\n", name, now.*member);
  std::printf("change %g\nrough %g\n", now.change, now.rough);
}

}  // namespace
}  // namespace hdfilter::internal

int main(int argc, char** argv) {
  std::vector<double> arguments;
  for (int i = 1; i < argc; ++i) arguments.push_back(std::strtod(argv[i], nullptr));
  if (arguments.size() > 6) {
    hdfilter::internal::WriteTable(arguments);
  } else {
    hdfilter::internal::PrintConstants();
  }
}
