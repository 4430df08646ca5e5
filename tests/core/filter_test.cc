// The contract of the public header: validation, output types, peak, progress and blocks.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "tests/core/dice.h"
#include "tests/core/support.h"

namespace hdfilter::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

const Options kBlur = {.operation = Bilateral{{1}, {1e6}}, .method = Method::kExact};

Tensor Signal(const std::vector<double>& values, DataType type, std::optional<double> nodata = {}) {
  return Make({.type = type, .shape = {std::ssize(values)}, .nodata = nodata},
              [&](At at) { return values[at.x]; });
}

TEST(ValidationTest, MessageNamesTheFieldItsValueAndTheRule) {
  const Tensor image = MakeScene({.shape = {4, 5}, .channels = 3}, 0);
  const Tensor other = MakeScene({.shape = {5, 4}}, 0);
  const auto expect = [&](const char* message,
                          const std::function<void(Inputs&, Options&)>& spoil) {
    Inputs inputs = {image.view()};
    Options options = kBlur;
    spoil(inputs, options);
    const absl::Status status = Filter(inputs, options).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument) << message;
    EXPECT_THAT(std::string(status.message()), HasSubstr(message));
  };
  const auto expect_of = [&](const char* message, const decltype(Options::operation)& operation) {
    expect(message, [&](Inputs&, Options& options) { options.operation = operation; });
  };
  expect_of("sigma_space is nan: it must be from 0", Bilateral{{kNan}, {1}});
  expect_of("sigma_space is -1: it must be from 0", Bilateral{{-1}, {1}});
  expect_of("sigma_space has 0 values", Bilateral{{}, {1}});
  expect_of("sigma_range is 0: it must be finite and above 0", Bilateral{{1}, {0}});
  expect_of("sigma_range has 2 values but the guide has 3 channels", Bilateral{{1}, {1, 2}});
  expect_of("radius is -2: it must be from 0", Bilateral{{1}, {1}, {-2}});
  expect_of("patch_radius is -1", Nlm{{1}, -1});
  expect("input.data has 60 bytes: shape 4x6 with 3 channels of uint8 needs 72",
         [](Inputs& inputs, Options&) { inputs.input.info.shape[1] = 6; });
  expect("overflows", [](Inputs& inputs, Options&) {
    inputs.input.info.shape = {1 << 30, 1 << 30, 16};
  });
  expect("input.shape is 0x5", [](Inputs& inputs, Options&) { inputs.input.info.shape[0] = 0; });
  expect("input.alpha_channel names channel 3",
         [](Inputs& inputs, Options&) { inputs.input.info.alpha_channel = 3; });
  expect("guide.shape is 5x4: it must equal the input's, 4x5",
         [&](Inputs& inputs, Options&) { inputs.guide = other.view(); });
  expect("extra_sigma has 0 values",
         [&](Inputs& inputs, Options&) { inputs.extra_guide = image.view(); });
  expect("region is 4x5 at (1, 0)", [](Inputs&, Options& options) {
    options.region = {{1, 0}, {4, 5}};
  });
  expect("calibration.patch_basis has 0 values", [](Inputs&, Options& options) {
    options.operation = Nlm{{1}};
    options.calibration.emplace();
  });
}

TEST(PlanTest, NeedsNoBytesAndSeesAnAbsurdWindow) {
  const Inputs inputs = {{.info = {.shape = {4000, 4000}, .channels = 3}}};
  const auto plan = [&](double sigma) {
    return Plan(inputs, {.operation = Bilateral{{sigma}, {9}}, .method = Method::kExact}, 2)
        .value();
  };
  EXPECT_EQ(plan(1).output_bytes, 48'000'000);
  EXPECT_GT(plan(300).work, 1e4 * plan(1).work);
}

TEST(OutputTest, ResultIsNeverNodata) {
  const Tensor input = Signal({-1, 1, -1, 1, -1, 1, 0}, DataType::kInt16, 0);
  const auto result = Filtered(input, kBlur);
  EXPECT_EQ(std::ranges::count(result, 0), 1);
  EXPECT_EQ(result.back(), 0);
}

TEST(OutputTest, NarrowerTypeRoundsAndSaturates) {
  const Options options = {.operation = Bilateral{{0}, {1}}, .output_type = DataType::kUint8};
  EXPECT_THAT(Filtered(Signal({-7, 0.4, 0.6, 300}, DataType::kFloat64), options),
              ElementsAre(0, 0, 1, 255));

  const Tensor holes = Signal({-9999, kNan, -7, 5}, DataType::kFloat32, -9999);
  const Result result = MustFilter({holes.view()}, options);
  EXPECT_EQ(result.output.info().nodata, 0);
  EXPECT_THAT(Values(result.output), ElementsAre(0, 0, 1, 5));
  EXPECT_THAT(result.report.warnings, Contains(HasSubstr("become nodata 0")));
}

TEST(OutputTest, Float64KeepsItsDigits) {
  const auto result = Filtered(Signal({1e12, 1e12 + 1}, DataType::kFloat64), kBlur);
  EXPECT_NEAR(result[0] - 1e12, 0.4928, 0.001);
}

TEST(PeakTest, IsTheSpreadOfThePercentiles) {
  std::mt19937 random(1);
  std::lognormal_distribution<double> skewed(3, 1);
  for (const int64_t count : {2, 50, 300'001}) {
    for (const DataType type : {DataType::kInt16, DataType::kFloat64}) {
      const Tensor input = Make({.type = type, .shape = {count}, .channels = 3, .nodata = -5},
                                [&](At at) { return at.x % 7 == 3 ? -5 : skewed(random); });
      auto sorted = Values(input);
      std::erase(sorted, -5);
      std::ranges::sort(sorted);
      const auto percentile = [&](double share) {
        const double rank = share * (sorted.size() - 1.0);
        return std::lerp(sorted[std::floor(rank)], sorted[std::ceil(rank)],
                         rank - std::floor(rank));
      };
      EXPECT_NEAR(MustFilter({input.view()}, kBlur).report.error.peak,
                  percentile(0.999) - percentile(0.001), 1e-6);
    }
  }
}

TEST(PeakTest, FallsBackToTheRangeAndYieldsToTheRequest) {
  const Tensor spike =
      Make({.type = DataType::kUint16, .shape = {5000}}, [](At at) { return at.x == 9 ? 70 : 3; });
  EXPECT_EQ(MustFilter({spike.view()}, kBlur).report.error.peak, 67);
  EXPECT_EQ(MustFilter({Signal({1, 2}, DataType::kUint8).view()}, kBlur).report.error.peak, 255);
  Options options = kBlur;
  options.peak = 4095;
  EXPECT_EQ(MustFilter({spike.view()}, options).report.error.peak, 4095);
}

TEST(WarningTest, SigmaFarFromTheDatasScaleIsPointedOut) {
  const Tensor input = MakeScene({.shape = {64, 64}, .channels = 3}, 1);
  const auto warnings = [&](double sigma) {
    return MustFilter({input.view()}, {.operation = Bilateral{{1}, {sigma}}}).report.warnings;
  };
  EXPECT_THAT(warnings(0.1), ElementsAre(HasSubstr("does almost nothing")));
  EXPECT_THAT(warnings(30), IsEmpty());
  EXPECT_THAT(warnings(5000), ElementsAre(HasSubstr("only blurs")));
}

TEST(WarningTest, FarNeighboursThatAddUpAreNoFalseAlarm) {
  const Tensor video = Make({.type = DataType::kFloat32, .shape = {6, 24, 24}, .channels = 3},
                            [dice = Dice(1)](At) mutable { return dice.Real(-35, 35); });
  const auto warnings = [&](const Options& options) {
    return MustFilter({video.view()}, options).report.warnings;
  };
  // Whole patches are 9 sigmas apart, and their 25 components less than 3.
  EXPECT_THAT(warnings({.operation = Nlm{{100}, 3, 2}}), IsEmpty());
  EXPECT_THAT(warnings({.operation = Nlm{{5}, 3, 2}}), ElementsAre(HasSubstr("almost nothing")));
  EXPECT_THAT(warnings({.operation = Bilateral{{2}, {3}}, .range_kernel = RangeKernel::kLorentz}),
              IsEmpty());
}

TEST(WarningTest, OptionsWithNoEffectArePointedOut) {
  const Tensor input = MakeScene({.shape = {24, 24}}, 1);
  const auto warnings = [&](const Options& options) {
    return MustFilter({input.view()}, options).report.warnings;
  };
  Options options = {.operation = Nlm{{100}}, .landmarks = 8, .monte_carlo = {.whole_image = true}};
  EXPECT_THAT(warnings(options), ElementsAre(HasSubstr("landmarks has no effect"),
                                             HasSubstr("whole_image has no effect")));
  options.method = Method::kNystrom;
  EXPECT_THAT(warnings(options), ElementsAre(HasSubstr("whole_image has no effect")));
  options.method = Method::kMonteCarlo;
  EXPECT_THAT(warnings(options), ElementsAre(HasSubstr("landmarks has no effect")));
  EXPECT_THAT(warnings({.operation = Nlm{{100}}, .method = Method::kExact, .target_psnr_db = 60}),
              ElementsAre(HasSubstr("target_psnr_db has no effect")));
}

TEST(WarningTest, LabelsAreAFineGuide) {
  const Tensor input = MakeScene({.shape = {64, 64}}, 1);
  const Tensor labels = Make({.shape = {64, 64}}, [](At at) { return at.x / 6 % 2; });
  const Options options = {.operation = Bilateral{{1}, {0.2}}};
  EXPECT_THAT(MustFilter({input.view(), labels.view()}, options).report.warnings, IsEmpty());
}

TEST(ProgressTest, FinishedBytesAreFinalAndComeBeforeTheEnd) {
  for (const auto& shape : {std::vector<int64_t>{30000}, {400, 300}, {70, 40, 70}}) {
    const Tensor input = MakeScene({.shape = shape}, 2);
    const Options options = {.operation = Bilateral{{1}, {30}}};
    std::vector<std::byte> output(input.bytes().size());
    std::vector<std::byte> streamed;
    int pieces = 0;
    const auto hook = [&](const Progress& progress) {
      pieces += progress.finished_bytes > streamed.size() ? 1 : 0;
      streamed.insert(streamed.end(), output.begin() + std::ssize(streamed),
                      output.begin() + progress.finished_bytes);
      return true;
    };
    ASSERT_TRUE(FilterInto({input.view()}, options, output, hook).ok());
    EXPECT_TRUE(streamed == output);

    // On one thread, no tile that is held up can merge the pieces.
    streamed.clear();
    pieces = 0;
    tbb::task_arena(1).execute(
        [&] { return FilterInto({input.view()}, options, output, hook).ok(); });
    EXPECT_GT(pieces, 2);
  }
}

TEST(ProgressTest, HookCancelsAndIsNotCalledAgain) {
  const Tensor input = MakeScene({.shape = {400, 300}}, 2);
  int refusals = 0;
  const auto hook = [&](const Progress& progress) {
    refusals += progress.finished_bytes > 0 ? 1 : 0;
    return progress.finished_bytes == 0;
  };
  EXPECT_EQ(Filter({input.view()}, kBlur, hook).status().code(), absl::StatusCode::kCancelled);
  EXPECT_EQ(refusals, 1);
}

TEST(BlockTest, CalibratedBlockAgreesWithTheWhole) {
  const TensorInfo info = {.type = DataType::kFloat32, .shape = {60, 50}, .channels = 2};
  const auto scene = Values(MakeScene(info, 3));
  const auto rows = [&](int64_t first, int64_t count) {
    TensorInfo part = info;
    part.shape[0] = count;
    return Make(part, [&](At at) {
      const int64_t y = first + at.y;
      return y % 9 == 0 && at.x % 11 < 3 ? kNan : scene[(y * 50 + at.x) * 2 + at.c];
    });
  };
  Options options = {.operation = Nlm{{90}, 2, 4, 5}, .method = Method::kExact};
  const auto whole = Filtered(rows(0, 60), options);
  options.calibrate_only = true;
  const Report learnt = MustFilter({rows(0, 60).view()}, options).report;
  const int halo = learnt.parameters.halo[0];

  options.calibrate_only = false;
  options.calibration = learnt.calibration;
  options.region = {{halo, 0}, {3, 50}};
  const Result block = MustFilter({rows(20 - halo, 3 + 2 * halo).view()}, options);
  EXPECT_THAT(block.output.info().shape, ElementsAre(3, 50));
  EXPECT_EQ(block.report.error.peak, learnt.error.peak);
  EXPECT_LE(MaxDifference(Values(block.output), {&whole[2000], &whole[2300]}), 1e-3);
}

}  // namespace
}  // namespace hdfilter::test
