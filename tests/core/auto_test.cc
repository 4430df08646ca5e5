// The method "auto" against "exact", which exact_test.cc holds to the definition.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <random>

#include "tests/core/dice.h"
#include "tests/core/support.h"
#include "tests/core/targets.h"

namespace hdfilter::test {
namespace {

struct Outcome {
  Report report;
  double psnr_db = 0;
  double worst = 0;
};

Outcome Compare(const Inputs& inputs, Options options) {
  options.output_type = DataType::kFloat64;
  Result fast = MustFilter(inputs, options);
  options.method = Method::kExact;
  const std::vector<double> truth = Values(MustFilter(inputs, options).output);
  const std::vector<double> values = Values(fast.output);
  return {fast.report, Psnr(values, truth, fast.report.error.peak), MaxDifference(values, truth)};
}

// For requests on which the route with cells must pay.
void ExpectFastAndTrue(const Inputs& inputs, const Options& options) {
  const Outcome outcome = Compare(inputs, options);
  SCOPED_TRACE("radius " + testing::PrintToString(outcome.report.parameters.radius));
  EXPECT_EQ(outcome.report.method, Method::kAuto);
  EXPECT_LT(outcome.report.parameters.direct_share, 0.5);
  EXPECT_GE(outcome.psnr_db, options.target_psnr_db);
  EXPECT_NEAR(outcome.report.error.psnr_db, outcome.psnr_db, 3);
  EXPECT_LT(outcome.report.error.psnr_lower_db, outcome.psnr_db);
  EXPECT_LE(outcome.report.error.max_sampled, outcome.worst * 1.01 + 1e-3);
}

class AutoTest : public OnEveryTarget {};

TEST_P(AutoTest, MeetsEachTargetOnAColourImage) {
  const Tensor input = MakeScene({.shape = {100, 130}, .channels = 3}, 1);
  for (const double target : {40, 50, 60}) {
    SCOPED_TRACE(target);
    ExpectFastAndTrue({input.view()},
                      {.operation = Bilateral{{9}, {40}}, .target_psnr_db = target});
  }
}

TEST_P(AutoTest, VolumesAndCubesTakeTheFastRoute) {
  const Tensor volume = MakeScene({.type = DataType::kInt16, .shape = {30, 26, 34}}, 2);
  ExpectFastAndTrue({volume.view()}, {.operation = Bilateral{{2, 3, 2.5}, {30}}});
  const Tensor cube =
      MakeScene({.type = DataType::kFloat32, .shape = {60, 70}, .channels = 21}, 3, 1);
  ExpectFastAndTrue({cube.view()}, {.operation = Bilateral{{6}, {150}}});
}

TEST(AutoOutlierTest, RoughWeightsDoNotLeaveTheErrorInAHotPixelItself) {
  const Tensor frame = Make({.type = DataType::kUint16, .shape = {200, 260}}, [](At at) {
    return at.y % 67 == 30 && at.x % 89 == 40 ? 65535 : 100 + (at.x * 7 + at.y * at.y) % 11;
  });
  for (uint64_t seed = 0; seed < 8; ++seed) {
    Options options = {.operation = Bilateral{{3}, {17000 + 500.0 * seed}}, .target_psnr_db = 60};
    options.seed = seed;
    EXPECT_GE(Compare({frame.view()}, options).psnr_db, 60) << "seed " << seed;
  }
}

TEST_P(AutoTest, SmallWindowsTakeShortCutsAndReportTheirError) {
  for (const int channels : {1, 3, 4}) {
    const TensorInfo info = {.type = DataType::kFloat32, .shape = {170, 200}, .channels = channels};
    const auto scene = Values(MakeScene(info, 13));
    const Tensor input = Make(info, [&](At at) {
      return (at.x * 7 + at.y) % 97 == 0 ? kNan : scene[(at.y * 200 + at.x) * channels + at.c];
    });
    const Outcome outcome =
        Compare({input.view()}, {.operation = Bilateral{{2}, {30}},
                                 .border = static_cast<Border>(channels % 3 + channels / 4)});
    SCOPED_TRACE(channels);
    EXPECT_EQ(outcome.report.method, Method::kAuto);
    EXPECT_GE(outcome.psnr_db, 55);
    EXPECT_NEAR(outcome.report.error.psnr_db, outcome.psnr_db, 2);
  }
}

INSTANTIATE_ON_EVERY_TARGET(AutoTest);

TEST(AutoRouteTest, MeetsTheTargetForEveryBorderAndKernel) {
  const Tensor input = MakeScene({.shape = {150, 170}}, 4);
  for (const Border border : {Border::kReflect, Border::kReplicate, Border::kClip}) {
    for (const RangeKernel kernel :
         {RangeKernel::kGaussian, RangeKernel::kExponential, RangeKernel::kLorentz}) {
      SCOPED_TRACE(testing::Message()
                   << static_cast<int>(border) << " " << static_cast<int>(kernel));
      ExpectFastAndTrue(
          {input.view()},
          {.operation = Bilateral{{12}, {40}}, .range_kernel = kernel, .border = border});
    }
  }
}

TEST(AutoRouteTest, MeetsTheTargetWithGuidesAndHoles) {
  const TensorInfo info = {.type = DataType::kFloat32, .shape = {140, 150}};
  const auto scene = Values(MakeScene(info, 5));
  const Tensor input = Make(info, [&](At at) {
    return (at.x < 70 && at.y < 70) || (at.x * 7 + at.y) % 31 == 0 ? kNan
                                                                   : scene[at.y * 150 + at.x];
  });
  const Tensor guide = MakeScene({.shape = info.shape, .channels = 3}, 6);
  const Tensor extra = MakeScene({.shape = info.shape}, 7);
  ExpectFastAndTrue({input.view()}, {.operation = Bilateral{{9}, {30}}});
  ExpectFastAndTrue({input.view(), guide.view(), extra.view()},
                    {.operation = Bilateral{{12}, {60}}, .extra_sigma = {80}});
}

TEST(AutoRouteTest, MeetsTheTargetWithUnusualWindows) {
  const Tensor image = MakeScene({.shape = {130, 140}}, 8);
  ExpectFastAndTrue({image.view()}, {.operation = Bilateral{{20}, {40}, {25}}});
  ExpectFastAndTrue({image.view()}, {.operation = Bilateral{{3, 30}, {40}}});
  ExpectFastAndTrue({image.view()},
                    {.operation = Bilateral{{8}, {40}}, .region = {{{33, 9}, {70, 101}}}});
  const Tensor signal = MakeScene({.shape = {20000}}, 9);
  ExpectFastAndTrue({signal.view()}, {.operation = Bilateral{{400}, {40}}});
  ExpectFastAndTrue({image.view()}, {.operation = Nlm{{300}, 1, 30, 3}});
}

// Patterns on which a coarse grid or a sample of pixels is most easily fooled.
TEST(AutoRouteTest, MeetsTheTargetOnHardPatterns) {
  std::mt19937 random(1);
  const auto chance = [&](int in) { return random() % in == 0; };
  const std::vector<std::function<double(At)>> patterns = {
      [](At at) { return (at.x / 16 + at.y / 16) % 2 * 255; },
      [](At at) { return at.y % 9 == 0 ? 200 : 40 + at.c * 20; },
      [](At at) { return 127.5 + 127.5 * std::sin((at.x * at.x + at.y * at.y) / 300.0 + at.c); },
      [](At at) { return at.y == 0 || at.x == 159 ? 0 : 90 + at.x % 3; },
      [&](At) { return random() % 256; },
      [&](At) { return chance(300) ? random() % 256 : 100 + random() % 8; }};
  for (size_t i = 0; i < patterns.size(); ++i) {
    const Tensor input = Make({.shape = {128, 160}, .channels = 3}, patterns[i]);
    for (const double sigma_range : {15, 60, 150}) {
      for (const double target : {40, 50, 60}) {
        for (const double sigma_space : {2.2, 8.0}) {
          const Outcome outcome = Compare(
              {input.view()},
              {.operation = Bilateral{{sigma_space}, {sigma_range}}, .target_psnr_db = target});
          SCOPED_TRACE(testing::Message()
                       << i << " " << sigma_space << " " << sigma_range << " " << target);
          EXPECT_GE(outcome.psnr_db, target);
          // The worst sample may grow with the RMS error, which is 3.2 times as large at 40 dB.
          EXPECT_LE(outcome.worst, target >= 50 ? 20 : 63);
        }
      }
    }
  }
}

TEST(AutoRouteTest, NoResultLeavesItsChannelsRange) {
  const Tensor input = Make({.type = DataType::kFloat32, .shape = {128, 128}}, [](At at) {
    return std::hypot(at.x - 60, at.y - 70) < 20 ? 7.25 : -1.5;
  });
  const Result result = MustFilter({input.view()}, {.operation = Bilateral{{8}, {50}}});
  EXPECT_EQ(result.report.method, Method::kAuto);
  EXPECT_GE(std::ranges::min(Values(result.output)), -1.5);
  EXPECT_LE(std::ranges::max(Values(result.output)), 7.25);
}

TEST(AutoRouteTest, SmallWindowsAndExtremeTargetsRunExactly) {
  const Tensor input = MakeScene({.shape = {100, 100}, .channels = 3}, 10);
  for (const Options& options :
       {Options{.operation = Bilateral{{1}, {30}}},
        Options{.operation = Bilateral{{8}, {30}}, .target_psnr_db = 120}}) {
    const Outcome outcome = Compare({input.view()}, options);
    EXPECT_EQ(outcome.report.method, Method::kExact);
    EXPECT_EQ(outcome.report.error.rmse, 0);
    EXPECT_LE(outcome.worst, 1e-3);
  }
}

// So small a peak puts the short cuts far below the target, which only the check can know.
TEST(AutoRouteTest, ShortCutsThatFailTheCheckAreUndone) {
  const Tensor input = MakeScene({.shape = {170, 200}, .channels = 3}, 14);
  EXPECT_GE(Compare({input.view()}, {.operation = Bilateral{{2}, {60}}, .peak = 0.5}).psnr_db, 50);
}

TEST(AutoRouteTest, HugeOutlierUnderAnotherGuideDoesNotBreakTheTarget) {
  const TensorInfo info = {.type = DataType::kFloat32, .shape = {100, 100}};
  const Tensor guide = MakeScene(info, 12);
  const Tensor input = Make(info, [](At at) { return at.x == 50 && at.y == 50 ? 1e20 : at.x; });
  EXPECT_GE(Compare({input.view(), guide.view()}, {.operation = Bilateral{{8}, {40}}}).psnr_db, 50);
}

// Hot pixels under a smooth guide, alone or as a column. A sample misses the few pixels that they
// spoil, so each seed must be safe without it.
TEST(AutoOutlierTest, HotPixelsUnderAGuideMeetTheTargetWithEverySeed) {
  const Tensor guide = Make({.shape = {120, 160}}, [](At at) {
    return 128 + 60 * std::sin(at.x / 11.0) * std::cos(at.y / 17.0) +
           30 * std::sin((at.x + at.y) / 7.0);
  });
  for (const double height : {1100.0, 3000.0, 65535.0}) {
    Dice dice(0);
    const Tensor depth = Make({.type = DataType::kFloat32, .shape = {120, 160}}, [&](At at) {
      const bool hot = dice.OneIn(3000) || (at.x == 101 && at.y > 110);
      return hot ? height : dice.Real(990, 1010);
    });
    for (const double sigma_space : {3, 8}) {
      Options options = {.operation = Bilateral{{sigma_space}, {5}}, .method = Method::kExact};
      const std::vector<double> truth =
          Values(MustFilter({depth.view(), guide.view()}, options).output);
      options.method = Method::kAuto;
      for (options.seed = 0; options.seed < 15; ++options.seed) {
        const Result result = MustFilter({depth.view(), guide.view()}, options);
        EXPECT_GE(Psnr(Values(result.output), truth, result.report.error.peak), 50)
            << height << " " << sigma_space << " seed " << options.seed;
      }
    }
  }
}

double ShareOf(const Report& report, std::string_view route) {
  const auto found = std::ranges::find(report.parameters.routes, route, &RouteShare::name);
  return found != report.parameters.routes.end() ? found->share : 0;
}

TEST(AutoRouteTest, AHardMaskIsRefinedAndNotSummedTapByTap) {
  const Tensor guide = MakeScene({.shape = {120, 150}, .channels = 3}, 1, 6);
  const Tensor mask = Make(
      {.type = DataType::kFloat32, .shape = {120, 150}, .channels = 2},
      [](At at) { return (std::hypot(at.x - 70, at.y - 60) < 40) == (at.c == 0) ? 0.9 : 0.1; });
  const Outcome outcome = Compare({mask.view(), guide.view()},
                                  {.operation = Bilateral{{40}, {13}}, .border = Border::kClip});
  EXPECT_GE(outcome.psnr_db, 50);
  EXPECT_GT(ShareOf(outcome.report, "cells"), 0.95);
}

TEST(AutoRouteTest, ReportGivesEachRoutesShare) {
  // The left is flat, and the right has noise in which no two pixels are alike.
  Dice dice(0);
  const Tensor input = Make({.shape = {128, 512}, .channels = 3}, [&](At at) {
    return at.x < 320 ? 100 + dice.Between(0, 2) : dice.Between(0, 255);
  });
  const Report report = MustFilter({input.view()}, {.operation = Bilateral{{6}, {12}}}).report;
  EXPECT_NEAR(ShareOf(report, "cells"), 0.625, 0.13);
  EXPECT_NEAR(ShareOf(report, "cells") + ShareOf(report, "taps") + ShareOf(report, "exact"), 1,
              1e-9);
  EXPECT_NEAR(report.parameters.direct_share, 1 - ShareOf(report, "cells"), 1e-9);
  EXPECT_TRUE(std::ranges::is_sorted(report.parameters.routes, std::greater{}, &RouteShare::share));
  const Tensor tiny = MakeScene({.shape = {20, 20}}, 1);
  EXPECT_EQ(ShareOf(MustFilter({tiny.view()}, {.operation = Bilateral{{1}, {12}}}).report, "exact"),
            1);
}

TEST(AutoRouteTest, ThinWindowsServeGuidesAndOtherKernels) {
  const Tensor input = MakeScene({.shape = {150, 200}, .channels = 2}, 1);
  const Tensor guide = MakeScene({.shape = {150, 200}, .channels = 3}, 2);
  for (const RangeKernel kernel :
       {RangeKernel::kGaussian, RangeKernel::kExponential, RangeKernel::kLorentz}) {
    for (const Border border : {Border::kReflect, Border::kClip}) {
      const Outcome outcome =
          Compare({input.view(), guide.view()},
                  {.operation = Bilateral{{2}, {20}}, .range_kernel = kernel, .border = border});
      EXPECT_GT(ShareOf(outcome.report, "taps"), 0.5);
      EXPECT_GE(outcome.psnr_db, 50);
      EXPECT_NEAR(outcome.report.error.psnr_db, outcome.psnr_db, 2);
    }
  }
}

TEST(AutoRouteTest, NoTapIsDroppedThatMayBeTheOnlyOneWithWeight) {
  const Tensor input = MakeScene({.shape = {150, 200}, .channels = 2}, 1);
  const Tensor weights =
      Make({.shape = {150, 200}}, [](At at) { return (at.x / 23 + at.y / 31) % 3 > 0 ? 1 : 0; });
  const Outcome outcome = Compare({.input = input.view(), .weights = weights.view()},
                                  {.operation = Bilateral{{2}, {150}}});
  EXPECT_EQ(ShareOf(outcome.report, "taps"), 0);
  EXPECT_LT(outcome.worst, 20);
}

TEST(AutoRouteTest, SeedDecidesTheBytes) {
  const Tensor input =
      MakeScene({.type = DataType::kFloat32, .shape = {100, 100}, .channels = 3}, 11);
  const auto run = [&](uint64_t seed) {
    return Filtered(input, {.operation = Bilateral{{8}, {40}}, .seed = seed});
  };
  EXPECT_EQ(run(1), run(1));
  EXPECT_NE(run(1), run(2));
}

}  // namespace
}  // namespace hdfilter::test
