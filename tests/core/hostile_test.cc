// "auto" and "exact" against the brute force, on data that is unlike a photograph.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tests/core/brute_force.h"
#include "tests/core/dice.h"
#include "tests/core/support.h"

namespace hdfilter::test {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::IsEmpty;

// A scene whose detail is about 1 high, in one of several hostile distributions.
Tensor Hostile(Dice& dice, const TensorInfo& info) {
  const bool is_float = info.type >= DataType::kFloat32;
  const double room = info.type == DataType::kUint16    ? 3e4
                      : info.type == DataType::kFloat32 ? 1e5
                                                        : 1e9;
  const double offset = (dice.OneIn(2) ? dice.LogUniform(1, room) : 0) + (is_float ? 0 : 100);
  const double height = dice.LogUniform(30, room);
  const int rarity = static_cast<int>(dice.LogUniform(100, 5000));
  const double slope = dice.LogUniform(0.01, 10);
  const auto width = static_cast<double>(info.shape.back());
  const double place = dice.Real(0.1, 0.9) * width;
  const int kind = dice.Between(0, 6);
  return Make(info, [&](At at) {
    const double noise = dice.Real(-2, 2);
    const auto detail = [&]() -> double {
      switch (kind) {
        case 0:  // Hot pixels.
          return dice.OneIn(rarity) ? height : noise;
        case 1:  // Dead pixels.
          return dice.OneIn(rarity) ? 0 : height + noise;
        case 2:  // Stars, with a power law for their brightness.
          return noise + std::min(height, 0.1 / std::pow(dice.Real(0, 1), 1.2));
        case 3:  // A sun.
          return noise + height * std::exp(-std::pow(std::hypot(at.x - place, at.y, at.z) / 3, 2));
        case 4:  // A ramp.
          return noise + std::min(room, slope * static_cast<double>(at.x + 2 * at.y + at.z));
        case 5:  // Sparse impulses with no noise.
          return dice.OneIn(rarity) ? dice.Real(0, height) : 0;
        default:  // Two noisy plateaus.
          return noise + (at.x > place ? height : 0);
      }
    };
    return offset + detail();
  });
}

void ExpectTrueOnHostileData(int seed, int& approximated) {
  SCOPED_TRACE(testing::Message() << "seed " << seed);
  Dice dice(seed);
  const int axes = seed % 3 + 1;
  // Just large enough for "auto" not to leave the request to "exact".
  const auto shape =
      std::array<std::vector<int64_t>, 3>{{{24000}, {80, 150}, {16, 20, 40}}}[axes - 1];
  const double sigma_space = std::array{60.0, 4.0, 1.6}[axes - 1];
  const DataType type = std::array{DataType::kUint16, DataType::kInt32, DataType::kFloat32,
                                   DataType::kFloat64}[dice.Between(0, 3)];
  const Tensor input =
      Hostile(dice, {.type = type, .shape = shape, .channels = dice.OneIn(4) ? 2 : 1});
  const Tensor guide = dice.OneIn(2) ? MakeScene({.shape = shape}, seed)
                                     : Hostile(dice, {.type = DataType::kFloat64, .shape = shape});
  Inputs inputs = {.input = input.view()};
  if (dice.OneIn(3)) inputs.guide = guide.view();
  const double sigma_range = dice.OneIn(2) ? dice.LogUniform(2, 60) : dice.LogUniform(60, 1e9);
  Options options = {.operation = Bilateral{{sigma_space}, {sigma_range}},
                     .border = static_cast<Border>(dice.Between(0, 2)),
                     .output_type = DataType::kFloat64,
                     .seed = static_cast<uint64_t>(seed)};
  const std::vector<double> truth = BruteForce(inputs, options);
  const Result fast = MustFilter(inputs, options);
  options.method = Method::kExact;
  const std::vector<double> exact = Values(MustFilter(inputs, options).output);

  // Float32 holds a change to about six digits, however far beyond the peak an outlier takes it.
  const double peak = fast.report.error.peak;
  const double largest_change = MaxDifference(Values(input), truth);
  EXPECT_LE(MaxDifference(exact, truth), 1e-4 * peak + 1e-5 * largest_change + 1e-6);
  const double exact_db = Psnr(exact, truth, peak);
  const double true_db = Psnr(Values(fast.output), truth, peak);
  if (peak == 0 || exact_db < 70) return;
  EXPECT_GE(true_db, 50);
  if (true_db < std::min(80.0, exact_db - 10)) {
    EXPECT_NEAR(fast.report.error.psnr_db, true_db, 2);
  }
  approximated += fast.report.method == Method::kAuto ? 1 : 0;
}

class HostileTest : public testing::TestWithParam<int> {};

TEST_P(HostileTest, AutoAndExactFollowTheBruteForce) {
  constexpr int kSeeds = 12;
  int approximated = 0;
  for (int i = 0; i < kSeeds; ++i) ExpectTrueOnHostileData(GetParam() * kSeeds + i, approximated);
  EXPECT_GE(approximated, kSeeds / 3);
}

INSTANTIATE_TEST_SUITE_P(, HostileTest, testing::Range(0, 4));

// A noisy foreground in the columns from `edge` on, beside a background that may be noisy too.
Tensor BesideBackground(DataType type, int64_t edge, double foreground, double background,
                        double background_noise = 0) {
  Dice dice(1);
  return Make({.type = type, .shape = {90, 160}}, [&](At at) {
    const double noise = dice.Real(-0.04, 0.04);
    return at.x >= edge ? foreground + noise : background * (1 + background_noise * noise);
  });
}

// The largest difference in the columns from `edge` on.
double ForegroundError(const Result& result, const std::vector<double>& truth, int64_t edge) {
  std::vector<double> values = Values(result.output);
  for (size_t i = 0; i < values.size(); ++i) {
    if (i % 160 < edge) values[i] = truth[i];
  }
  return MaxDifference(values, truth);
}

TEST(FarBackgroundTest, HasNoEffectWhateverItsValueOrShare) {
  struct Case {
    DataType type;
    double foreground, background, background_noise;
  };
  const std::vector<Case> cases = {
      {DataType::kFloat32, 5, 1e3, 0},      {DataType::kFloat32, 5, 1e10, 0},
      {DataType::kFloat32, 5, 1e10, 1},     {DataType::kFloat32, 5, -3.4028235e38, 0},
      {DataType::kFloat64, 5, 1.7e308, 0},  {DataType::kFloat64, 5e6, 0, 0},
      {DataType::kFloat64, 1e9, -1e9, 1e-9}};
  for (const int64_t edge : {10, 100, 159}) {
    // The background is too far to get any weight, so one that is missing gives the truth.
    const Tensor mask = Make({.shape = {90, 160}}, [&](At at) { return at.x >= edge ? 200 : 0; });
    for (const auto& [type, foreground, background, noise] : cases) {
      const Tensor far = BesideBackground(type, edge, foreground, background, noise);
      const Tensor alone = BesideBackground(type, edge, foreground, kNan);
      const std::vector<std::array<Inputs, 2>> uses = {
          {{{far.view()}, {alone.view()}}},
          {{{far.view(), mask.view()}, {alone.view(), mask.view()}}},
          {{{alone.view(), far.view()}, {alone.view(), alone.view()}}}};
      for (size_t use = 0; use < uses.size(); ++use) {
        Options options = {.operation = Bilateral{{4}, {0.1}},
                           .method = Method::kExact,
                           .output_type = DataType::kFloat64};
        const std::vector<double> truth = Values(MustFilter(uses[use][1], options).output);
        SCOPED_TRACE(testing::Message()
                     << "edge " << edge << ", use " << use << ", " << background);
        EXPECT_LE(ForegroundError(MustFilter(uses[use][0], options), truth, edge), 2e-5);
        options.method = Method::kAuto;
        EXPECT_LE(ForegroundError(MustFilter(uses[use][0], options), truth, edge), 0.01);
      }
    }
  }
}

TEST(FarBackgroundTest, HasNoEffectOnPatchesOrThePapersMethods) {
  const Tensor near = BesideBackground(DataType::kFloat32, 100, 5, 50);
  const Tensor far = BesideBackground(DataType::kFloat32, 100, 5, 1e10);
  const Options nlm = {.operation = Nlm{{0.2}, 1, 4, 0}, .method = Method::kExact};
  EXPECT_LE(ForegroundError(MustFilter({far.view()}, nlm), Filtered(near, nlm), 100), 2e-5);
  Options options = {.operation = Bilateral{{3}, {0.1}}, .method = Method::kExact};
  const std::vector<double> truth = Filtered(near, options);
  options.method = Method::kNystrom;
  EXPECT_LE(ForegroundError(MustFilter({far.view()}, options), truth, 100), 0.01);
}

TEST(FarBackgroundTest, EachOfManyLevelsKeepsItsDetail) {
  Dice dice(2);
  const Tensor stairs = Make({.type = DataType::kFloat64, .shape = {20, 120}},
                             [&](At at) { return 1e8 * std::floor(at.x / 3.0) + dice.Real(0, 1); });
  const Options options = {.operation = Bilateral{{1.5}, {0.5}}, .method = Method::kExact};
  EXPECT_LE(MaxDifference(Filtered(stairs, options), BruteForce({stairs.view()}, options)), 1e-4);
}

TEST(FarBackgroundTest, ItsWorkIsAnnounced) {
  Dice dice(3);
  const Tensor ids =
      Make({.type = DataType::kFloat32, .shape = {60, 60}}, [&](At) { return dice.Real(0, 1e7); });
  const Options options = {.operation = Bilateral{{3}, {1}}, .method = Method::kExact};
  double announced = 0;
  const auto hook = [&](const Progress& progress) {
    announced = progress.work;
    return true;
  };
  ASSERT_TRUE(Filter({ids.view()}, options, hook).ok());
  EXPECT_GT(announced, Plan({ids.view()}, options, 1).value().work);
}

TEST(FarBackgroundTest, IsPointedOutUnlessItIsNodata) {
  const Options options = {.operation = Bilateral{{1}, {0.1}}};
  const Tensor far = BesideBackground(DataType::kFloat32, 40, 5, -9999);
  const Tensor plain = BesideBackground(DataType::kFloat32, 0, 5, 0);
  const auto warnings = [&](const Inputs& inputs) {
    return MustFilter(inputs, options).report.warnings;
  };
  EXPECT_THAT(warnings({far.view()}),
              Contains(HasSubstr("25% of the input holds the one value -9999")));
  EXPECT_THAT(warnings({plain.view(), far.view()}), Contains(HasSubstr("of the guide")));
  EXPECT_THAT(warnings({plain.view()}), IsEmpty());
  TensorView marked = far.view();
  marked.info.nodata = -9999;
  EXPECT_THAT(warnings({marked}), IsEmpty());
}

// The RMS of a - b in each square of 32 pixels.
std::vector<double> LocalRms(const std::vector<double>& a, const std::vector<double>& b,
                             int64_t side) {
  std::vector<double> squares((side / 32) * (side / 32));
  for (int64_t i = 0; i < side * side; ++i) {
    squares[i / side / 32 * (side / 32) + i % side / 32] += std::pow(a[i] - b[i], 2) / (32 * 32);
  }
  for (double& square : squares) square = std::sqrt(square);
  return squares;
}

TEST(SurfaceTest, ErrorIsASmallShareOfTheChangeEverywhere) {
  constexpr int64_t kSide = 256;
  Dice dice(3);
  // A tilted floor in millimetres with a ball on it, and noise of 1.
  const Tensor depth = Make({.type = DataType::kFloat32, .shape = {kSide, kSide}}, [&](At at) {
    const double ball = 2500 - std::pow(at.x - 90.0, 2) - std::pow(at.y - 140.0, 2);
    return (ball > 0 ? 1500 - 3 * std::sqrt(ball) : 2000 + 5.0 * at.y + at.x) +
           dice.Real(-1.7, 1.7);
  });
  for (const double sigma_space : {4, 10}) {
    Options options = {.operation = Bilateral{{sigma_space}, {60}}, .method = Method::kExact};
    const std::vector<double> truth = Filtered(depth, options);
    const std::vector<double> changes = LocalRms(Values(depth), truth, kSide);
    options.method = Method::kAuto;
    for (const auto& [target, share] : {std::pair{40, 0.632}, {50, 0.2}, {60, 0.0632}}) {
      options.target_psnr_db = target;
      const Result result = MustFilter({depth.view()}, options);
      EXPECT_EQ(result.report.method, Method::kAuto);
      const std::vector<double> errors = LocalRms(Values(result.output), truth, kSide);
      const double floor = result.report.error.peak * std::pow(10, -(target + 35) / 20.0);
      for (size_t i = 0; i < errors.size(); ++i) {
        EXPECT_LE(errors[i], std::max(share * changes[i], floor))
            << sigma_space << " " << target << " square " << i;
      }
    }
  }
}

TEST(ReportTest, IsTrueWhenOneSmallPartHoldsAllTheError) {
  const auto scene = Values(MakeScene({.shape = {50, 50}, .channels = 3}, 4));
  const Tensor input = Make({.shape = {330, 400}, .channels = 3}, [&](At at) {
    const bool inside = at.y >= 115 && at.y < 165 && at.x >= 135 && at.x < 185;
    return inside ? scene[((at.y - 115) * 50 + at.x - 135) * 3 + at.c] : 250;
  });
  Options options = {.operation = Bilateral{{6}, {60}},
                     .method = Method::kExact,
                     .target_psnr_db = 40,
                     .output_type = DataType::kFloat32};
  const std::vector<double> truth = Filtered(input, options);
  options.method = Method::kAuto;
  for (options.seed = 0; options.seed < 20; ++options.seed) {
    const Result result = MustFilter({input.view()}, options);
    EXPECT_NEAR(result.report.error.psnr_db, Psnr(Values(result.output), truth, 255), 2);
  }
}

TEST(ReportTest, CalibrationThatSawNothingDoesNotSilenceTheCheck) {
  const Tensor input =
      MakeScene({.type = DataType::kFloat32, .shape = {100, 130}, .channels = 3}, 5);
  const Result result =
      MustFilter({input.view()}, {.operation = Bilateral{{7}, {40}}, .calibration = Calibration{}});
  EXPECT_GT(result.report.error.peak, 100);
  EXPECT_GT(result.report.error.rmse, 0);
}

}  // namespace
}  // namespace hdfilter::test
