// What is learnt by filtering again: a result's distance from the clean image, and sigma_range.

#include <gmock/gmock.h>

#include <algorithm>

#include "tests/denoise/support.h"

namespace hdfilter::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

const TensorInfo kPicture = {kFloat, {256, 256}};

TEST(AssessTest, EstimateIsNearTheTruthForWhiteAndPhotonNoise) {
  // Without detail, the error is too small a part of the noise to be estimated so well.
  const auto signal = [](At at) {
    return Materials(at) + 8 * std::sin(at.x * at.x / 400.0 + at.c) *
                               std::sin(at.y * at.y / 500.0) * std::sin(at.x * at.y / 300.0) *
                               (at.x > 96 ? 2 : 0);
  };
  for (const bool counts : {false, true}) {
    const TensorInfo info = {kFloat, {256, 256}, 3};
    const Tensor input = counts ? Counted(info, signal) : Noisy(info, signal, Always(10));
    for (const auto& operation : {Options{Denoise{}}, Options{Bilateral{{2}, {25}}}}) {
      Options options = operation;
      options.peak = 255;
      options.assess = true;
      const Result result = MustFilter({input.view()}, options);
      const Assessment assessment = result.report.assessment.value_or(Assessment{});
      EXPECT_NEAR(assessment.psnr_db, Quality(result.output, signal), 1) << counts;
      EXPECT_GT(assessment.margin_db, 0);
    }
  }
}

TEST(AssessTest, CorrelatedNoiseGetsAReasonAndNoFigure) {
  const Tensor input = Photographed({120, 120}, Materials, 8);
  const Report report = MustFilter({input.view()}, {.operation = Denoise{}, .assess = true}).report;
  EXPECT_FALSE(report.assessment);
  EXPECT_THAT(report.warnings, ElementsAre(HasSubstr("because the noise is correlated")));
}

TEST(AssessTest, ChosenSigmaRangeIsNearlyTheBest) {
  const Tensor input = Noisy(kPicture, Materials, Always(20));
  const auto bilateral = [](const std::vector<double>& sigma) {
    return Options{Bilateral{{2}, sigma, {}, sigma.empty()}};
  };
  const auto nlm = [](const std::vector<double>& sigma) {
    return Options{Nlm{.sigma_range = sigma,
                       .patch_radius = 1,
                       .search_radius = 3,
                       .auto_sigma_range = sigma.empty()}};
  };
  for (const auto& options : {+bilateral, +nlm}) {
    const auto quality = [&](const std::vector<double>& sigma) {
      return Quality(MustFilter({input.view()}, options(sigma)).output, Materials);
    };
    double best = 0;
    for (int step = 0; step < 12; ++step)
      best = std::max(best, quality({20 * std::pow(1.2, step)}));
    EXPECT_GT(quality({}), best - 0.3);
  }
}

TEST(AssessTest, CalibrationCarriesTheChoice) {
  const Tensor input = Noisy(kPicture, Materials, Always(20));
  Options options = {.operation = Bilateral{.sigma_space = {2}, .auto_sigma_range = true},
                     .calibrate_only = true};
  const Report whole = MustFilter({input.view()}, options).report;
  options.calibrate_only = false;
  options.calibration = whole.calibration;
  const Tensor block = Noisy({kFloat, {20, 20}}, Materials, Always(1));
  EXPECT_EQ(MustFilter({block.view()}, options).report.parameters.sigma_range,
            whole.parameters.sigma_range);
}

TEST(AssessTest, AnyTinyOrEmptyTensorIsAccepted) {
  for (const TensorInfo& info :
       {TensorInfo{kFloat, {1}}, {kFloat, {300}, 2}, {kFloat, {3, 3}, 3}, {kFloat, {9, 9, 9}}}) {
    for (const Signal& signal : {Always(kNan), Always(100)}) {
      for (const double sigma : {0, 5}) {
        const Tensor input = Noisy(info, signal, Always(sigma));
        const Bilateral bilateral = {.sigma_space = {1}, .auto_sigma_range = true};
        for (const Report& report :
             {MustFilter({input.view()}, {.operation = bilateral, .assess = true}).report,
              MustFilter({input.view()}, {.operation = Denoise{}, .assess = true}).report}) {
          EXPECT_TRUE(report.assessment ? report.assessment->rmse > 0 : !report.warnings.empty());
        }
      }
    }
  }
}

TEST(AssessTest, RequestsThatContradictThemselvesAreRefused) {
  const Tensor input = Make({kFloat, {8, 8}, 2}, Materials);
  const Tensor negative = Make({kFloat, {8, 8}}, Always(-1));
  const auto refusal = [&](const Options& options, std::optional<TensorView> map = {}) {
    return std::string(
        Filter({.input = input.view(), .noise_map = std::move(map)}, options).status().message());
  };
  EXPECT_THAT(refusal({Bilateral{{1}, {1}, {}, true}}), HasSubstr("give one of them"));
  EXPECT_THAT(refusal({Bilateral{{1}, {1}}}, input.view()), HasSubstr("denoise only"));
  EXPECT_THAT(refusal({Denoise{}}, negative.view()), HasSubstr("negative"));
  EXPECT_THAT(refusal({Denoise{.gain = 1}}, input.view()), HasSubstr("only one of them"));
  EXPECT_THAT(refusal({Denoise{.read_noise = 1}}), HasSubstr("gain is not"));
  EXPECT_THAT(refusal({Denoise{.bayer = true}}), HasSubstr("a mosaic has one channel"));
  EXPECT_THAT(refusal({.operation = Denoise{.output = DenoiseOutput::kNoise},
                       .output_type = DataType::kUint8}),
              HasSubstr("floats"));
}

}  // namespace
}  // namespace hdfilter::test
