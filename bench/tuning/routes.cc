// Runs each route of "auto" on a few parts of an image, and prints a line for each run: the route,
// its seconds and its price, and the sums of its true squared errors and of its risks.
//
//   tune_routes SIGMA_SPACE SIGMA_RANGE PCA_DIMS CHANNELS GUIDE_CHANNELS EXTENT... < float32
//   samples
//
// The guide's samples follow the input's. PCA_DIMS is -1 for the bilateral filter. For NLM,
// SIGMA_SPACE is the search radius.

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "core/auto/plan.h"
#include "core/exact/method.h"
#include "core/tiles/tile_size.h"
#include "tests/core/route_bench.h"

namespace hdfilter::internal {
namespace {

constexpr int kParts = 6;
// The true error is taken at so many pixels of each.
constexpr int64_t kPixels = 1024;

Tensor ReadTensor(const std::vector<int64_t>& shape, int64_t channels) {
  Tensor tensor = Tensor::Allocate({DataType::kFloat32, shape, channels}).value();
  if (std::fread(tensor.bytes().data(), tensor.bytes().size(), 1, stdin) != 1) {
    std::fprintf(stderr, "tune_routes: standard input is shorter than the shape says\n");
    std::exit(1);
  }
  return tensor;
}

// Leaves out the pixels that would be repaired.
std::array<double, 2> SumErrorsAndRisks(RouteBench& bench) {
  Tile& tile = bench.tile();
  const Part& part = bench.part();
  std::array<double, 2> sums{};
  for (const Vec3& pixel : tile.Draw(part, kPixels)) {
    const int64_t at = part.layout().Offset(pixel);
    const std::span<const double> truth = tile.exact.FilterPixel(tile.block, pixel);
    sums[0] += tile.Square([&](int64_t c) { return part.changes->planes[c][at] - truth[c]; });
    sums[1] += part.risks[at];
  }
  return sums;
}

void Measure(const RouteKind& kind, const Offer& offer, RouteBench& bench) {
  const Spec& spec = bench.spec();
  const Vec3 size = Volume(offer.part) > 0   ? offer.part
                    : Volume(offer.tile) > 0 ? offer.tile
                                             : ExactTile(spec);
  const Tiling parts(spec.region, Balance(spec.region, size));
  const std::unique_ptr<Route> route = kind.make(bench.tile());
  Random random(0, 0);
  for (int i = 0; i < kParts; ++i) {
    if (!bench.Load(parts[random.Below(parts.count())], offer.unfolds)) continue;
    // The first run warms the caches.
    bench.Run(*route);
    const auto start = std::chrono::steady_clock::now();
    const std::optional<Outcome> outcome = bench.Run(*route);
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    if (!outcome) continue;
    std::array<double, 2> sums{};
    if (!outcome->exact) {
      bench.Finish(*outcome);
      sums = SumErrorsAndRisks(bench);
    }
    std::printf("%s,%g,%g,%g,%g\n", std::string(kind.name).c_str(), time.count(), outcome->work,
                sums[0], sums[1]);
  }
}

void Run(const std::vector<double>& arguments) {
  const std::vector<int64_t> shape(arguments.begin() + 5, arguments.end());
  const Tensor input = ReadTensor(shape, arguments[3]);
  const Tensor guide = arguments[4] > 0 ? ReadTensor(shape, arguments[4]) : Tensor();
  Inputs inputs = {.input = input.view()};
  if (arguments[4] > 0) inputs.guide = guide.view();
  Options options = {.operation = Bilateral{{arguments[0]}, {arguments[1]}}};
  if (arguments[2] >= 0) {
    options.operation = Nlm{.sigma_range = {arguments[1]},
                            .search_radius = static_cast<int>(arguments[0]),
                            .pca_dims = static_cast<int>(arguments[2])};
  }
  RouteBench bench(inputs, options);
  for (const RouteKind* kind : AllRoutes()) {
    if (const std::optional<Offer> offer = kind->offer(bench.spec(), options))
      Measure(*kind, *offer, bench);
  }
}

}  // namespace
}  // namespace hdfilter::internal

int main(int argc, char** argv) {
  std::vector<double> arguments;
  for (int i = 1; i < argc; ++i) arguments.push_back(std::strtod(argv[i], nullptr));
  if (arguments.size() < 6) return 2;
  hdfilter::internal::Run(arguments);
}
