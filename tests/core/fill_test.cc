// Filling, weights and upsampling.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <cmath>
#include <optional>

#include "tests/core/brute_force.h"
#include "tests/core/dice.h"
#include "tests/core/support.h"
#include "tests/core/targets.h"

namespace hdfilter::test {
namespace {

using testing::DoubleNear;
using testing::Each;
using testing::HasSubstr;

constexpr DataType kFloat = DataType::kFloat32;

// A copy of which only this share of the pixels is known.
Tensor Punch(const Tensor& tensor, double known, int seed = 0) {
  Dice dice(seed);
  const std::vector<double> values = Values(tensor);
  size_t next = 0;
  bool kept = true;
  return Make(tensor.info(), [&](At at) {
    if (at.c == 0) kept = dice.Real(0, 1) < known;
    const double value = values[next++];
    return kept ? value : tensor.info().nodata.value_or(kNan);
  });
}

Tensor RandomWeights(const std::vector<int64_t>& shape, Dice& dice) {
  const int kind = dice.Between(0, 2);
  const std::array types = {DataType::kUint8, kFloat, DataType::kFloat64};
  return Make({.type = types[kind], .shape = shape}, [&](At) {
    if (dice.OneIn(3)) return kind == 1 && dice.OneIn(2) ? kNan : 0.0;
    return kind == 2 ? dice.LogUniform(1e-60, 1e10) : dice.Real(1, 200);
  });
}

class GiversTest : public OnEveryTarget {
 protected:
  static void ExpectMatchOnRandomRequest(int seed, bool fill, bool weighted, bool upsample) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Dice dice(seed);
    const std::vector<int64_t> shape = dice.Shape();
    std::vector<int64_t> small = shape;
    for (int64_t& extent : small) extent = upsample ? dice.Between(1, extent) : extent;
    const bool guided = upsample || !dice.OneIn(3);
    const bool nlm = !upsample && guided && dice.OneIn(4);
    const Tensor whole = dice.Noise(small, /*holes=*/true);
    const Tensor input = Punch(whole, dice.OneIn(2) ? dice.Real(0.1, 1) : 1, seed);
    const Tensor guide = dice.Noise(shape, !nlm && dice.OneIn(3));
    const Tensor extra = dice.Noise(shape, dice.OneIn(2));
    const Tensor weights = RandomWeights(small, dice);
    Inputs inputs = {.input = input.view()};
    Options options = {.method = Method::kExact,
                       .range_kernel = static_cast<RangeKernel>(dice.Between(0, 2)),
                       .border = static_cast<Border>(dice.Between(0, 3)),
                       .output_type = DataType::kFloat64,
                       .fill = fill,
                       .upsample = upsample};
    if (guided) inputs.guide = guide.view();
    if (weighted) inputs.weights = weights.view();
    if (dice.OneIn(4)) {
      inputs.extra_guide = extra.view();
      options.extra_sigma = dice.OneOrMany(extra.info().channels, 20, 200);
    }
    const int64_t channels = (guided ? guide : input).info().channels;
    Bilateral bilateral = {
        .sigma_space = dice.OneOrMany(std::ssize(shape), 0.3, shape.size() == 3 ? 1 : 2.5),
        .sigma_range = dice.OneOrMany(channels, 8, 100)};
    if (dice.OneIn(6)) bilateral.sigma_space[0] = 0;
    if (dice.OneIn(4)) bilateral.radius = {dice.Between(0, 4)};
    options.operation = bilateral;
    if (nlm) options.operation = Nlm{{200}, dice.Between(0, 1), dice.Between(0, 3), 0};
    const Result result = MustFilter(inputs, options);
    // Values span 100.
    EXPECT_LE(MaxDifference(Values(result.output), BruteForce(inputs, options)), 0.01);
  }
};

TEST_P(GiversTest, FillMatchesBruteForce) {
  for (int seed = 0; seed < 200; ++seed) ExpectMatchOnRandomRequest(seed, true, false, false);
}

TEST_P(GiversTest, WeightsMatchBruteForce) {
  for (int seed = 0; seed < 200; ++seed)
    ExpectMatchOnRandomRequest(seed, seed % 2 == 0, true, false);
}

TEST_P(GiversTest, UpsampleMatchesBruteForce) {
  for (int seed = 0; seed < 200; ++seed) {
    ExpectMatchOnRandomRequest(seed, seed % 2 == 0, seed % 3 == 0, true);
  }
}

TEST_P(GiversTest, TilesAndRegionsJoinUp) {
  for (const Border border : {Border::kReflect, Border::kWrap}) {
    for (const auto& [small, large] :
         {std::pair<std::vector<int64_t>, std::vector<int64_t>>{{1700}, {5000}},
          {{23, 61}, {70, 140}},
          {{7, 34, 20}, {18, 34, 66}}}) {
      const Tensor input = Punch(MakeScene({.type = kFloat, .shape = small}, 1), 0.7);
      const Tensor guide = MakeScene({.shape = large}, 2);
      const Inputs inputs = {input.view(), guide.view()};
      Options options = {.operation = Bilateral{{0.9}, {30}},
                         .method = Method::kExact,
                         .border = border,
                         .fill = true,
                         .upsample = true};
      const std::vector<double> truth = BruteForce(inputs, options);
      EXPECT_LE(MaxDifference(Values(MustFilter(inputs, options).output), truth), 0.02);
      options.region = {std::vector<int64_t>(large.size()), large};
      options.region->offset[0] = large[0] - 5;
      options.region->shape[0] = 5;
      const std::vector last(truth.end() - std::ssize(truth) / large[0] * 5, truth.end());
      EXPECT_LE(MaxDifference(Values(MustFilter(inputs, options).output), last), 0.02);
    }
  }
}

INSTANTIATE_ON_EVERY_TARGET(GiversTest);

TEST(FillTest, AnyValidPixelIsEnoughHoweverUnlike) {
  // Both known pixels are equally far in the guide, so their distances decide.
  const Tensor input = Make({.type = kFloat, .shape = {3, 40}}, [](At at) {
    return at.y != 1 ? kNan : at.x == 18 ? 10 : at.x == 21 ? 50 : kNan;
  });
  const Tensor guide = Make({.shape = {3, 40}}, [](At at) { return at.x == 20 ? 255 : 0; });
  const double near = std::exp(-1.0 / 8);
  const double far = std::exp(-4.0 / 8);
  for (const double sigma_range : {10.0, 0.1, 1e-6, 1e-30}) {
    for (const Method method : {Method::kExact, Method::kAuto}) {
      const Options options = {
          .operation = Bilateral{{2}, {sigma_range}}, .method = method, .fill = true};
      EXPECT_NEAR(Values(MustFilter({input.view(), guide.view()}, options).output)[60],
                  (50 * near + 10 * far) / (near + far), 1e-3)
          << sigma_range;
    }
  }
}

TEST(FillTest, ReportCountsWhatWasFilledAndLeft) {
  // Columns 100 to 299 are a hole, and the guide lacks one pixel of its rim.
  const Tensor input = Make({.type = DataType::kUint16, .shape = {90, 400}, .nodata = 0},
                            [](At at) { return at.x < 100 || at.x >= 300 ? 700 : 0; });
  const Tensor guide = Make({.type = kFloat, .shape = {90, 400}},
                            [](At at) { return at.y == 5 && at.x == 100 ? kNan : at.y; });
  for (const Method method : {Method::kExact, Method::kAuto, Method::kShiftable}) {
    const Result result =
        MustFilter({input.view(), guide.view()},
                   {.operation = Bilateral{{10}, {30}}, .method = method, .fill = true});
    EXPECT_EQ(result.report.filled_pixels, 90 * 60 - 1);
    EXPECT_EQ(result.report.unfilled_pixels, 90 * 140 + 1);
    EXPECT_EQ(result.report.valid_samples, 90 * 260 - 1);
    const std::vector<double> values = Values(result.output);
    EXPECT_EQ(std::ranges::count(values, 0), result.report.unfilled_pixels);
    EXPECT_EQ(std::ranges::count(values, 700), result.report.valid_samples);
  }
}

TEST(FillTest, ValidPixelsGetWhatTheyWouldWithoutIt) {
  const Tensor input =
      Punch(MakeScene({.type = kFloat, .shape = {130, 150}, .channels = 3}, 1), 0.8);
  Options options = {.operation = Bilateral{{6}, {40}}};
  const std::vector<double> plain = Filtered(input, options);
  options.fill = true;
  std::vector<double> filled = Filtered(input, options);
  for (size_t i = 0; i < plain.size(); ++i) {
    ASSERT_TRUE(std::isfinite(filled[i]));
    if (std::isnan(plain[i])) filled[i] = kNan;
  }
  EXPECT_EQ(MaxDifference(filled, plain), 0);
}

TEST(FillTest, NoBytesAreFinalBeforeTheyAreFilled) {
  const Tensor input = Punch(MakeScene({.type = kFloat, .shape = {200, 150}}, 1), 0.5);
  std::vector<float> output(size_t{200} * 150);
  size_t finished = 0;
  const auto hook = [&](const Progress& progress) {
    finished = progress.finished_bytes / sizeof(float);
    return std::all_of(output.data(), output.data() + finished,
                       [](float x) { return std::isfinite(x); });
  };
  EXPECT_TRUE(FilterInto({input.view()}, {.operation = Bilateral{{2}, {40}}, .fill = true},
                         std::as_writable_bytes(std::span(output)), hook)
                  .ok());
  EXPECT_EQ(finished, output.size());
}

TEST(FillTest, AutoMeetsItsTargetOnTheFilledPixelsAlone) {
  const std::vector<int64_t> shape = {150, 200};
  const Tensor guide = MakeScene({.shape = shape, .channels = 3}, 1, 1);
  const Tensor whole = MakeScene({.type = kFloat, .shape = shape}, 1, 12);
  int approximated = 0;
  for (const double known : {0.01, 0.1, 0.5, 0.9, 0.99}) {
    for (const bool guided : {true, false}) {
      SCOPED_TRACE(testing::Message() << known << " known, guided " << guided);
      const Tensor input = Punch(whole, known);
      const Inputs inputs = {input.view(), guided ? std::optional(guide.view()) : std::nullopt};
      Options options = {.operation = Bilateral{{9}, {40}}, .fill = true};
      const Result result = MustFilter(inputs, options);
      options.method = Method::kExact;
      std::vector<double> truth = Values(MustFilter(inputs, options).output);
      const double peak = result.report.error.peak;
      const double overall = Psnr(Values(result.output), truth, peak);
      if (overall < 80) {
        EXPECT_NEAR(result.report.error.psnr_db, overall, 2.5);
      }
      const std::vector<double> values = Values(input);
      for (size_t i = 0; i < truth.size(); ++i) truth[i] = std::isnan(values[i]) ? truth[i] : kNan;
      const double filled = Psnr(Values(result.output), truth, peak);
      EXPECT_GE(filled, 50);
      approximated += filled < 100 ? 1 : 0;
    }
  }
  EXPECT_GE(approximated, 4);
}

TEST(FillTest, ReportIsTrueWhereOneCornerHoldsAllTheError) {
  const std::vector<int64_t> shape = {320, 400};
  const Tensor guide = MakeScene({.shape = shape}, 1, 1);
  Dice dice(0);
  const Tensor input = Make({.type = kFloat, .shape = shape}, [&](At at) {
    const double value = at.y < 130 && at.x < 130 ? dice.Real(100, 200) : 0;
    return dice.OneIn(5) ? value : kNan;
  });
  Options options = {.operation = Bilateral{{9}, {60}}, .fill = true};
  const Result result = MustFilter({input.view(), guide.view()}, options);
  options.method = Method::kExact;
  const Result exact = MustFilter({input.view(), guide.view()}, options);
  const double truth = Psnr(Values(result.output), Values(exact.output), result.report.error.peak);
  EXPECT_LT(truth, 100);
  EXPECT_NEAR(result.report.error.psnr_db, truth, 2.5);
}

TEST(WeightsTest, AutoMeetsItsTargetOnAnyNumberOfThreads) {
  const std::vector<int64_t> shape = {150, 200};
  const Tensor input = MakeScene({.shape = shape, .channels = 3}, 1);
  Dice dice(0);
  const std::vector<std::function<double(At)>> kinds = {
      [&](At) { return dice.Real(0, 1); },
      [&](At at) { return std::hypot(at.x - 90, at.y - 70) < 45 ? 0 : 1; },
      [&](At at) { return std::exp(-0.2 * at.x); }, [&](At) { return dice.OneIn(2000) ? 1e4 : 1; }};
  for (size_t kind = 0; kind < kinds.size(); ++kind) {
    SCOPED_TRACE(testing::Message() << "kind " << kind);
    const Tensor weights = Make({.type = kFloat, .shape = shape}, kinds[kind]);
    const Inputs inputs = {.input = input.view(), .weights = weights.view()};
    Options options = {.operation = Bilateral{{9}, {40}}, .output_type = kFloat};
    const Result result = MustFilter(inputs, options);
    const Result alone = tbb::task_arena(1).execute([&] { return MustFilter(inputs, options); });
    EXPECT_EQ(Values(result.output), Values(alone.output));
    options.method = Method::kExact;
    EXPECT_GE(Psnr(Values(result.output), Values(MustFilter(inputs, options).output), 255), 50);
    if (kind == 0) {
      EXPECT_LT(result.report.parameters.direct_share, 0.5);
    }
  }
}

TEST(WeightsTest, APixelOfWeightZeroMayHoldAnything) {
  const Tensor guide = MakeScene({.shape = {40, 50}}, 1);
  const auto hidden = [](At at) { return at.x % 7 == 3; };
  const Tensor weights = Make({.shape = {40, 50}}, [&](At at) { return hidden(at) ? 0 : 1; });
  for (const double junk : {0.0, -9999.0, 3e38}) {
    const Tensor input = Make({.type = kFloat, .shape = {40, 50}},
                              [&](At at) { return hidden(at) ? junk : 5 + 0.01 * at.y; });
    const Inputs inputs = {.input = input.view(), .guide = guide.view(), .weights = weights.view()};
    const Options options = {.operation = Bilateral{{2}, {30}}};
    const Result result = MustFilter(inputs, options);
    EXPECT_LE(MaxDifference(Values(result.output), BruteForce(inputs, options)), 1e-4) << junk;
    EXPECT_EQ(result.report.filled_pixels, 0);
  }
}

TEST(UpsampleTest, PixelCentresAreAlignedAtAnyRatio) {
  for (const int64_t coarse : {15, 30, 37, 60, 119}) {
    // A ramp that holds the position in the output.
    const Tensor input = Make({.type = kFloat, .shape = {4, coarse}},
                              [&](At at) { return (at.x + 0.5) * 120 / coarse - 0.5; });
    const Tensor guide = Make({.shape = {9, 120}}, [](At) { return 1; });
    const Options options = {.operation = Bilateral{{6}, {1}, {30}}, .upsample = true};
    const Result result = MustFilter({input.view(), guide.view()}, options);
    ASSERT_EQ(result.output.info().shape, guide.info().shape);
    std::vector<double> errors = Values(result.output);
    for (int x = 0; x < 120; ++x) errors[x] -= x;
    EXPECT_THAT(std::vector(&errors[36], &errors[84]), Each(DoubleNear(0, 0.01))) << coarse;
  }
}

TEST(GiversErrorTest, NamesTheCause) {
  const Tensor image = MakeScene({.type = kFloat, .shape = {8, 9}}, 1);
  const Tensor larger = MakeScene({.shape = {16, 18}}, 1);
  const Tensor colour = MakeScene({.shape = {8, 9}, .channels = 3}, 1);
  const auto with = [](double odd) {
    return Make({.type = kFloat, .shape = {8, 9}},
                [=](At at) { return at.y == 2 && at.x == 5 ? odd : 1; });
  };
  const auto error = [](const Inputs& inputs, const Options& options) {
    return std::string(Filter(inputs, options).status().message());
  };
  const Options plain = {.operation = Bilateral{{1}, {30}}};
  Options upsample = plain;
  upsample.upsample = true;
  const TensorView input = image.view();
  EXPECT_THAT(error({.input = input, .weights = with(-0.5).view()}, plain),
              HasSubstr("weights holds -0.5 at (2, 5)"));
  EXPECT_THAT(error({.input = input, .weights = with(kInf).view()}, plain),
              HasSubstr("weights holds inf"));
  EXPECT_THAT(error({.input = input, .weights = larger.view()}, plain),
              HasSubstr("weights.shape is 16x18"));
  EXPECT_THAT(error({.input = input, .weights = colour.view()}, plain),
              HasSubstr("weights has 3 channels"));
  EXPECT_THAT(error({input, larger.view()}, plain), HasSubstr("unless upsample is set"));
  EXPECT_THAT(error({larger.view(), input}, upsample), HasSubstr("at least the input's, 16x18"));
  EXPECT_THAT(error({input}, upsample), HasSubstr("there is no guide"));
  EXPECT_THAT(error({input}, {.operation = Denoise{}, .fill = true}), HasSubstr("fill is set"));
  upsample.method = Method::kNystrom;
  EXPECT_THAT(error({input, larger.view()}, upsample), HasSubstr("must be auto or exact"));
  EXPECT_THAT(error({input}, {.operation = Nlm{.sigma_range = {9}, .patch_radii = {1, 1, 1}}}),
              HasSubstr("patch_radii has 3 values"));
}

TEST(NlmRadiiTest, ZeroAlongAnAxisFiltersEachSliceByItself) {
  const Tensor volume = MakeScene({.type = kFloat, .shape = {3, 30, 40}}, 1, 10);
  const Nlm nlm = {
      .sigma_range = {50}, .pca_dims = 0, .patch_radii = {0, 2, 2}, .search_radii = {0, 4, 4}};
  const Result result = MustFilter({volume.view()}, {.operation = nlm, .method = Method::kExact});
  EXPECT_THAT(result.report.parameters.halo, testing::ElementsAre(0, 8, 8));
  const std::vector<double> all = Values(result.output);
  const std::vector<double> values = Values(volume);
  const Tensor slice = Make({.type = kFloat, .shape = {30, 40}},
                            [&](At at) { return values[1200 + at.y * 40 + at.x]; });
  EXPECT_LE(
      MaxDifference({&all[1200], &all[2400]},
                    Filtered(slice, {.operation = Nlm{{50}, 2, 4, 0}, .method = Method::kExact})),
      1e-3);
}

TEST(WrapTest, EveryMethodCommutesWithARoll) {
  const Tensor image = MakeScene({.type = kFloat, .shape = {90, 130}, .channels = 3}, 1);
  const std::vector<double> values = Values(image);
  const auto roll = [&](const std::vector<double>& from) {
    return Make(image.info(), [&](At at) {
      return from[((at.y + 40) % 90 * 130 + (at.x + 70) % 130) * 3 + at.c];
    });
  };
  for (const double sigma : {2, 8, 50}) {
    Options options = {
        .operation = Bilateral{{sigma}, {50}}, .method = Method::kExact, .border = Border::kWrap};
    const std::vector<double> truth = Values(roll(Filtered(image, options)));
    for (const auto& [method, decibels] :
         {std::pair{Method::kExact, 90}, {Method::kAuto, 50}, {Method::kShiftable, 40}}) {
      options.method = method;
      EXPECT_GE(Psnr(Filtered(roll(values), options), truth, 255), decibels) << sigma;
    }
  }
}

}  // namespace
}  // namespace hdfilter::test
