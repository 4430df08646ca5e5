// The routes of "auto" that visit taps or cells, each run on a whole small image whatever its
// price.

#include <gtest/gtest.h>

#include <cmath>
#include <functional>
#include <optional>

#include "core/auto/cell_route.h"
#include "core/auto/pair_route.h"
#include "core/auto/patch_route.h"
#include "core/auto/subspace_route.h"
#include "core/auto/tap_route.h"
#include "core/auto/thin_window.h"
#include "tests/core/dice.h"
#include "tests/core/route_bench.h"
#include "tests/core/support.h"
#include "tests/core/targets.h"

namespace hdfilter::internal {
namespace {

using test::At;
using test::Dice;
using test::kNan;
using test::Make;
using test::MakeScene;
using test::MustFilter;
using test::Values;

// The route's result, with no check, or nothing if it gave up. The route first serves a corner of
// the image, as it serves one tile after another.
std::optional<Tensor> RunRoute(const RouteKind& kind, const Inputs& inputs,
                               const Options& options) {
  RouteBench bench(inputs, options);
  const std::unique_ptr<Route> route = kind.make(bench.tile());
  const bool unfolds = &kind != &kCellRoute;
  if (bench.Load(Tiling(bench.spec().region, {2, 9, 32})[0], unfolds)) bench.Run(*route);
  if (!bench.Load(bench.spec().region, unfolds)) return std::nullopt;
  const std::optional<Outcome> outcome = bench.Run(*route);
  if (!outcome) return std::nullopt;
  bench.Finish(*outcome);
  return std::move(bench.output());
}

std::vector<double> Exact(const Inputs& inputs, Options options) {
  options.method = Method::kExact;
  return Values(MustFilter(inputs, options).output);
}

Options RandomOptions(Dice& dice, const std::vector<int64_t>& shape) {
  // The higher target rules out rough weights.
  Options options = {.target_psnr_db = dice.OneIn(2) ? 50.0 : 80.0,
                     .border = static_cast<Border>(dice.Between(0, 3)),
                     .output_type = DataType::kFloat64};
  if (!dice.OneIn(3)) return options;
  Region& region = options.region.emplace();
  for (const int64_t extent : shape) {
    region.offset.push_back(dice.Between(0, extent - 1));
    region.shape.push_back(dice.Between(1, extent - region.offset.back()));
  }
  return options;
}

class RoutesTest : public test::OnEveryTarget {
 protected:
  static void ExpectMatchOnRandomRequests(const RouteKind& route, bool nlm) {
    int ran = 0;
    for (int seed = 0; seed < 150; ++seed) {
      SCOPED_TRACE(testing::Message() << "seed " << seed);
      Dice dice(seed);
      const std::vector<int64_t> shape = seed % 10 == 0 ? dice.LargeShape() : dice.Shape();
      const Tensor input = dice.Noise(shape, dice.OneIn(2));
      const Tensor guide = dice.Noise(shape, dice.OneIn(3));
      const Inputs inputs = {input.view(),
                             dice.OneIn(2) ? std::optional(guide.view()) : std::nullopt};
      Options options = RandomOptions(dice, shape);
      options.operation = Bilateral{
          dice.OneOrMany(std::ssize(shape), 0.2, shape.size() == 3 ? 1 : 7), {dice.Real(10, 100)}};
      if (nlm) {
        Nlm& patches = options.operation.emplace<Nlm>(
            Nlm{.sigma_range = {dice.LogUniform(3, 500)}, .pca_dims = 0});
        for (size_t axis = 0; axis < shape.size(); ++axis) {
          patches.patch_radii.push_back(dice.Between(axis == 0 ? 1 : 0, shape.size() == 3 ? 1 : 3));
          patches.search_radii.push_back(dice.Between(0, axis + 1 == shape.size() ? 18 : 3));
        }
      }
      const std::optional<Tensor> result = RunRoute(route, inputs, options);
      if (!result) continue;
      ++ran;
      // Values span 100, and rough weights are up to 4% off either way.
      EXPECT_LE(test::MaxDifference(Values(*result), Exact(inputs, options)),
                options.target_psnr_db == 50 ? 2 : 0.02);
    }
    EXPECT_GE(ran, 130);
  }
};

TEST_P(RoutesTest, PairsMatchExact) { ExpectMatchOnRandomRequests(kPairRoute, /*nlm=*/false); }

TEST_P(RoutesTest, RunningSumsMatchExact) {
  ExpectMatchOnRandomRequests(kPatchRoute, /*nlm=*/true);
}

TEST_P(RoutesTest, OutliersSpoilNeitherDotProductsNorRunningSums) {
  const TensorInfo info = {.type = DataType::kFloat32, .shape = {60, 50}, .channels = 2};
  const std::vector<double> scene = Values(MakeScene(info, 1));
  const Tensor guide = Make(info, [&](At at) {
    const double sample = scene[(at.y * 50 + at.x) * 2 + at.c];
    return at.y == 7 && at.x >= 20 && at.x < 23 ? 1e5 + sample : sample;
  });
  const Tensor input = MakeScene(info, 2);
  const Inputs inputs = {input.view(), guide.view()};
  const Options options = {.operation = Nlm{{60}, 1, 4, 0}, .target_psnr_db = 80};
  for (const RouteKind* route : {&kPairRoute, &kPatchRoute}) {
    EXPECT_LE(test::MaxDifference(Values(RunRoute(*route, inputs, options).value()),
                                  Exact(inputs, options)),
              0.05);
  }
}

TEST_P(RoutesTest, SubspaceKeepsARareSpectrumThatItsComponentsLack) {
  // Mixtures of three spectra, and four neighbours with a narrow line of their own.
  Dice dice(0);
  std::array<double, 3> amounts{};
  const Tensor cube =
      Make({.type = DataType::kFloat32, .shape = {70, 90}, .channels = 60}, [&](At at) {
        if (at.c == 0)
          amounts = {at.x + dice.Real(0, 20), (at.y < 35 ? 0 : 50) + dice.Real(0, 20),
                     dice.Real(0, 20)};
        if (at.x == 5 && at.y == 5) return kNan;
        const double line = at.x / 2 == 20 && at.y / 2 == 10 && at.c == 17 ? 150 : 0;
        return amounts[0] + amounts[1] * std::sin(at.c / 9.0) + amounts[2] * at.c / 60 + line;
      });
  for (const Border border : {Border::kReflect, Border::kClip}) {
    Options options = {.operation = Bilateral{{2}, {100}}, .border = border};
    const std::vector<double> result =
        Values(RunRoute(kSubspaceRoute, {cube.view()}, options).value());
    const std::vector<double> truth = Exact({cube.view()}, options);
    constexpr int64_t kLine = (20 * 90 + 40) * 60 + 17;
    EXPECT_NEAR(result[kLine], truth[kLine], 0.01);
    // No pixel may keep more than 9 budgets, which is 9.5 dB below the target.
    for (auto a = result.begin(), b = truth.begin(); a != result.end(); a += 60, b += 60) {
      if (std::isnan(*b)) continue;
      ASSERT_GE(test::Psnr(std::vector(a, a + 60), std::vector(b, b + 60), 150), 40.5);
    }
    // That bound is on the mean over the bands. It holds a single band within 1 from this target
    // on.
    options.target_psnr_db = 72;
    EXPECT_LE(test::MaxDifference(Values(RunRoute(kSubspaceRoute, {cube.view()}, options).value()),
                                  truth),
              1);
  }
}

TEST_P(RoutesTest, CellsMeetTheTargetWithAnyBorderWeightsAndUpsampling) {
  for (int seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Dice dice(seed);
    const std::array<std::vector<int64_t>, 3> shapes = {{{900}, {50, 70}, {3, 40, 44}}};
    const std::vector<int64_t>& shape = shapes[seed % 3];
    std::vector<int64_t> small = shape;
    if (seed % 2 == 0) small.back() = small.back() * 2 / 5;
    const Tensor input = MakeScene({.shape = small, .channels = dice.Between(1, 6)}, seed);
    const Tensor guide = MakeScene({.shape = shape, .channels = dice.Between(1, 3)}, seed + 1);
    const Tensor weights = Make({.shape = small}, [&](At) { return dice.Between(0, 9); });
    Inputs inputs = {input.view(), guide.view()};
    if (dice.OneIn(2)) inputs.weights = weights.view();
    std::vector<double> sigma_space(shape.size(), 9);
    if (shape.size() == 3) sigma_space[0] = 0;
    const Options options = {.operation = Bilateral{sigma_space, {30}},
                             .border = static_cast<Border>(seed / 3),
                             .output_type = DataType::kFloat64,
                             .upsample = true};
    EXPECT_GE(test::Psnr(Values(RunRoute(kCellRoute, inputs, options).value()),
                         Exact(inputs, options), 255),
              50);
  }
}

TEST_P(RoutesTest, ThinWindowsMeetTheTargetInAnyShapeWithAnyBorder) {
  for (int seed = 0; seed < 48; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Dice dice(seed);
    const std::array<std::vector<int64_t>, 4> shapes = {{{900}, {50, 70}, {3, 200}, {9, 20, 24}}};
    const std::vector<int64_t>& shape = shapes[seed % 4];
    const TensorInfo info = {
        .type = DataType::kFloat32, .shape = shape, .channels = dice.Between(1, 4)};
    const std::vector<double> scene = Values(MakeScene(info, seed));
    auto sample = scene.begin();
    const Tensor input = Make(info, [&](At at) { return *sample++ + (at.x == 7 ? kNan : 0); });
    Options options = RandomOptions(dice, shape);
    options.target_psnr_db = 50;
    options.region.reset();
    options.operation =
        Bilateral{dice.OneOrMany(std::ssize(shape), 0.4, shape.size() == 3 ? 2 : 5), {25}};
    EXPECT_GE(test::Psnr(Values(RunRoute(kTapRoute, {input.view()}, options).value()),
                         Exact({input.view()}, options), 255),
              50);
  }
}

TEST(ThinWindowTest, KeepsTheWeightOfAWindowInFewerTaps) {
  for (const int axes : {1, 2, 3}) {
    for (const double sigma : {0.6, 1.0, 2.0, 4.5}) {
      SCOPED_TRACE(testing::Message() << axes << " axes, sigma " << sigma);
      Window window;
      std::fill_n(window.rbegin(), axes,
                  AxisWindow(99, std::ceil(3 * sigma), sigma, Border::kReflect, true));
      const std::vector<ThinTap> taps = ThinWindow(window, 0.3);
      double total = 1;
      for (const ThinTap& tap : taps) total += std::exp2(tap.log_weight);
      EXPECT_NEAR(total / std::pow(window[kX].total(), axes), 1, 0.1);
      EXPECT_LE(taps.size(), 1.2 * CountThinTaps(window, 0.3) + 10);
    }
  }
}

TEST(ThinWindowTest, AutoIsNotFooledByPatternsThatMatchTheLattice) {
  for (const int64_t period : {1, 2, 4}) {
    const Tensor board = Make({.shape = {300, 400}}, [&](At at) {
      return 100 + 30 * (at.x % period == 0 && (at.x + at.y) / period % 2 == 0 ? 1 : 0);
    });
    for (const double sigma : {1.0, 2.0, 4.0}) {
      const Options options = {.operation = Bilateral{{sigma}, {30}},
                               .output_type = DataType::kFloat64};
      EXPECT_GE(test::Psnr(Values(MustFilter({board.view()}, options).output),
                           Exact({board.view()}, options), 255),
                50)
          << "period " << period << ", sigma " << sigma;
    }
  }
}

INSTANTIATE_ON_EVERY_TARGET(RoutesTest);

TEST(ManyDimensionsTest, AutoApproximatesAndReportsItsError) {
  const Tensor picture = MakeScene({.shape = {140, 280}, .channels = 3}, 1, 20);
  const Tensor cube =
      MakeScene({.type = DataType::kUint16, .shape = {90, 140}, .channels = 80}, 2, 1);
  const Tensor classes = MakeScene({.shape = {110, 130}, .channels = 21}, 3, 30);
  const Tensor colours = MakeScene({.shape = {110, 130}, .channels = 3}, 4, 8);
  const std::vector<std::pair<Inputs, Options>> requests = {
      {{picture.view()}, {.operation = Nlm{{125}}}},
      {{picture.view()}, {.operation = Nlm{{120}, 2, 5, 0}}},
      {{cube.view()}, {.operation = Bilateral{{2}, {200}}}},
      {{classes.view(), colours.view()},
       {.operation = Bilateral{{30}, {13}}, .border = Border::kClip}}};
  for (auto [inputs, options] : requests) {
    options.output_type = DataType::kFloat64;
    const Result result = MustFilter(inputs, options);
    const double truth =
        test::Psnr(Values(result.output), Exact(inputs, options), result.report.error.peak);
    EXPECT_EQ(result.report.method, Method::kAuto);
    EXPECT_GE(truth, 50);
    EXPECT_NEAR(result.report.error.psnr_db, truth, 2);
  }
}

}  // namespace
}  // namespace hdfilter::internal
