// Noise that is not white: what Denoise finds, and how well it restores.

#include <gmock/gmock.h>
#include <tbb/global_control.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <numeric>
#include <string>

#include "tests/denoise/support.h"

namespace hdfilter::test {
namespace {

using testing::Contains;
using testing::DoubleNear;
using testing::Each;
using testing::ElementsAre;
using testing::Field;
using testing::HasSubstr;
using testing::IsEmpty;

const Denoise kAsWhite = {.noise_model = NoiseModel::kWhite};

auto IsOfModel(const std::string& model) { return Field(&ChannelNoise::model, model); }

Tensor WithCorrelatedNoise(const TensorInfo& info, double sigma) {
  const Signal noise = BoxNoise(info, 2, 1);
  return Make(info, [&](At at) { return Materials(at) + sigma * noise(at); });
}

// Stripes of up to 50 on a tenth of the columns of 30% of the channels.
double Stripe(At at) {
  const bool striped = at.c % 10 < 3 && (at.x + 3 * at.c) % 10 == 0;
  return striped ? 50 * std::sin(static_cast<double>(at.x * at.x + 7 * at.c * at.c + 1)) : 0;
}

Tensor WithImpulses(const Tensor& tensor, double share) {
  const auto values = Values(tensor);
  std::mt19937 engine(2);
  std::uniform_real_distribution<double> uniform;
  size_t next = 0;
  return Make(tensor.info(), [&](At) {
    const double value = values[next++];
    return uniform(engine) > share ? value : uniform(engine) < 0.5 ? -100 : 400;
  });
}

TEST(KindsTest, WhiteNoiseIsCalledWhite) {
  for (const TensorInfo& info : {TensorInfo{kFloat, {9000}},
                                 {kFloat, {150, 160}},
                                 {kFloat, {150, 160}, 3},
                                 {kFloat, {30, 40, 40}},
                                 {kFloat, {64, 72}, 30}}) {
    const Report report = Denoised(Noisy(info, Materials, Always(10))).report;
    EXPECT_THAT(report.parameters.noise, Each(IsOfModel("white")));
    EXPECT_THAT(report.parameters.noise, Each(Field(&ChannelNoise::striped_columns, 0)));
    EXPECT_THAT(report.parameters.noise_summary, testing::StartsWith("white noise of "));
    EXPECT_THAT(report.warnings, IsEmpty());
  }
}

TEST(KindsTest, CorrelatedNoiseIsFoundAndRemovedInEveryKindOfTensor) {
  for (const TensorInfo& info : {TensorInfo{kFloat, {9000}},
                                 {kFloat, {150, 160}},
                                 {kFloat, {150, 160}, 2},
                                 {kFloat, {30, 40, 40}},
                                 {kFloat, {80, 88}, 30}}) {
    SCOPED_TRACE(testing::PrintToString(info.shape) + " x " + std::to_string(info.channels));
    const Tensor input = WithCorrelatedNoise(info, 10);
    const Result result = Denoised(input);
    const Parameters& found = result.report.parameters;
    EXPECT_THAT(found.noise, Each(IsOfModel("correlated")));
    EXPECT_THAT(found.noise, Each(Field(&ChannelNoise::correlation, DoubleNear(0.5, 0.15))));
    EXPECT_THAT(found.noise_sigma, Each(DoubleNear(10, 1.5)));
    // Along one axis there is less to average over, and the noise is nearer to white.
    const bool signal = info.shape.size() == 1;
    const double quality = Quality(result.output, Materials);
    EXPECT_GT(quality, Quality(input, Materials) + (signal ? 4 : 5));
    EXPECT_GT(quality, Quality(Denoised(input, kAsWhite).output, Materials) + 3);
  }
}

TEST(KindsTest, ColourBlotchesAreRemoved) {
  const Tensor input = Photographed({200, 200}, Always(100), 8);
  const auto blotches = [](const Tensor& picture) {
    const auto values = Values(picture);
    double sum = 0;
    for (size_t i = 0; i < values.size(); i += 3) sum += std::pow(values[i] - values[i + 2], 2);
    return std::sqrt(sum);
  };
  EXPECT_LT(blotches(Denoised(input).output), blotches(input) / 4);
}

TEST(KindsTest, FabricThatFillsThePictureIsKept) {
  const Signal threads = BoxNoise({kFloat, {200, 200}}, 2, 3);
  const auto fabric = [&](At at) {
    return (100 + 15 * threads({at.z, at.y, at.x, 0})) * (0.8 + 0.2 * at.c);
  };
  const Tensor input = Photographed({200, 200}, fabric, 2);
  const Result result = Denoised(input);
  EXPECT_GT(Quality(result.output, fabric), Quality(input, fabric) - 0.5);
  EXPECT_THAT(result.report.warnings, Contains(HasSubstr("fine texture")));
}

TEST(KindsTest, WeaveIsKept) {
  const auto weave = [](At at) {
    return (110 + 12 * std::sin(1.2 * at.x + 0.2 * at.y)) * (0.8 + 0.2 * at.c);
  };
  const Tensor input = Photographed({200, 200}, weave, 3);
  EXPECT_GT(Quality(Denoised(input).output, weave), Quality(input, weave) - 0.5);
}

// Hairs that lie along the rows, and are denser in some places.
Signal Fur(const std::vector<int64_t>& shape) {
  const Signal hairs = BoxNoise({kFloat, {shape[0], shape[1] + 4}}, 2, 3);
  return [=](At at) {
    double sum = 0;
    for (int i = 0; i < 4; ++i) sum += hairs({0, at.y, at.x + i, 0});
    const double density = 1 + 0.5 * std::sin(0.11 * at.x) * std::sin(0.13 * at.y);
    return (120 + 5 * density * sum) * (1 - 0.2 * at.c);
  };
}

TEST(KindsTest, FurIsNotHarmedInGreyOrInColour) {
  for (const int64_t side : {96, 200}) {
    const Signal fur = Fur({side, side});
    for (const Tensor& input :
         {Noisy({kFloat, {side, side}}, fur, Always(3)), Photographed({side, side}, fur, 2)}) {
      EXPECT_GT(Quality(Denoised(input).output, fur), Quality(input, fur) - 0.5)
          << side << " x " << input.info().channels;
    }
  }
}

TEST(KindsTest, CameraNoiseIsFoundWhereChromaWasCleaned) {
  const Signal luma = BoxNoise({kFloat, {150, 160}}, 2, 1);
  const auto grey = [](At at) { return Materials({at.z, at.y, at.x, 0}); };
  const Tensor input = Noisy(
      {kFloat, {150, 160}, 3},
      [&](At at) {
        return grey(at) + 4 * luma({0, at.y, at.x, 0});
      },
      Always(0.1));
  EXPECT_GT(Quality(Denoised(input).output, grey), Quality(input, grey) + 5);
}

TEST(KindsTest, CameraNoiseIsFoundWhereOneChannelIsMostlyClipped) {
  const auto yellow = [](At at) { return at.c == 2 ? -5 : Materials(at); };
  const auto values = Values(Photographed({150, 160}, yellow, 4));
  size_t next = 0;
  const Tensor input =
      Make({kFloat, {150, 160}, 3}, [&](At) { return std::max(values[next++], 0.0); });
  const auto seen = [&](At at) { return std::max<double>(yellow(at), 0); };
  EXPECT_GT(Quality(Denoised(input).output, seen), Quality(input, seen) + 3);
}

TEST(KindsTest, BandsOfACubeAreWeighedByAllOfTheirCorrelatedNoise) {
  const TensorInfo info = {kFloat, {100, 100}, 30};
  const Signal noise = BoxNoise(info, 4, 2);
  // At the highest frequencies, the little white noise of some bands exceeds the rest.
  const Tensor input = Noisy(
      info, [&](At at) { return Materials(at) + 10 * noise(at); },
      [](At at) { return at.c % 3 == 0 ? 3 : 0; });
  const auto [least, most] = std::ranges::minmax(Denoised(input).report.parameters.noise_sigma);
  EXPECT_LT(most / least, 1.5);
}

TEST(KindsTest, PhotonNoiseIsMeasuredAndRemovedAsWellAsByHand) {
  for (const TensorInfo& info :
       {TensorInfo{kFloat, {20000}}, {kFloat, {200, 200}}, {kFloat, {45, 45, 45}}}) {
    SCOPED_TRACE(testing::PrintToString(info.shape));
    const auto signal = [](At at) { return 100 + 3 * Blobs(at); };
    const Tensor input = Counted(info, Blobs, 3, 100);
    const Result result = Denoised(input);
    const ChannelNoise& found = result.report.parameters.noise.at(0);
    EXPECT_EQ(found.model, "poisson");
    EXPECT_NEAR(found.gain, 3, 0.3);
    EXPECT_NEAR(-found.variance_at_zero / found.gain, 100, 2);
    EXPECT_THAT(result.report.warnings, IsEmpty());

    const auto counts = Values(Counted(info, Blobs));
    size_t next = 0;
    const Tensor roots = Make(info, [&](At) { return 2 * std::sqrt(counts[next++] + 0.375); });
    auto by_hand = Values(Denoised(roots, {.noise_sigma = {1}}).output);
    for (double& value : by_hand) value = 100 + 3 * (value * value / 4 - 0.125);
    EXPECT_GT(Quality(result.output, signal), Psnr(by_hand, Values(Make(info, signal)), 255) - 0.3);
  }
}

TEST(KindsTest, FewCountsKeepTheirTotal) {
  const auto faint = [](At at) { return 0.3 + Blobs(at) / 40; };
  const Tensor input = Counted({kFloat, {200, 200}}, faint);
  const Result result = Denoised(input);
  EXPECT_THAT(result.report.parameters.noise, ElementsAre(IsOfModel("poisson")));
  EXPECT_NEAR(Mean(Values(result.output)) / Mean(Values(input)), 1, 0.03);
  EXPECT_GT(Quality(result.output, faint), Quality(input, faint) + 12);
}

TEST(KindsTest, EachChannelHasItsOwnKind) {
  const TensorInfo info = {kFloat, {200, 200}, 3};
  const auto counts = Values(Counted(info, Blobs));
  const auto white = Values(Noisy(info, Materials, Always(10)));
  size_t next = 0;
  const Tensor input = Make(info, [&](At at) {
    const size_t i = next++;
    return std::array{counts[i], white[i], 7.0}.at(at.c);
  });
  EXPECT_THAT(Denoised(input).report.parameters.noise,
              ElementsAre(IsOfModel("poisson"), IsOfModel("white"), IsOfModel("none")));
}

TEST(KindsTest, PhotonNoiseIsFoundInCubes) {
  const Tensor input = Counted({kFloat, {100, 100}, 20}, Blobs);
  const Result result = Denoised(input);
  EXPECT_THAT(result.report.parameters.noise, Each(IsOfModel("poisson")));
  EXPECT_GT(Quality(result.output, Blobs), Quality(Denoised(input, kAsWhite).output, Blobs) + 3);
}

TEST(KindsTest, SpeckleIsRemovedWithoutBiasFromIntensitiesAndAmplitudes) {
  for (const double power : {1.0, 0.5}) {
    std::mt19937 engine(1);
    std::gamma_distribution<double> speckle(4, 0.25);
    const Tensor input = Make({kFloat, {200, 200}}, [&](At at) {
      return Materials(at) * std::pow(speckle(engine), power);
    });
    const Result result = Denoised(input, {.noise_model = NoiseModel::kSpeckle});
    EXPECT_NEAR(Mean(Values(result.output)) / Mean(Values(Make(input.info(), Materials))), 1,
                0.015);
    EXPECT_GT(Quality(result.output, Materials), Quality(input, Materials) + 12);
    if (power == 1) {
      EXPECT_NEAR(result.report.parameters.noise.at(0).looks, 4, 0.4);
    }
  }
}

TEST(KindsTest, RicianAirComesBackNearZero) {
  const auto head = [](At at) { return at.x < 20 ? 0 : 40; };
  std::mt19937 engine(1);
  std::normal_distribution<double> normal(0, 10);
  const Tensor input = Make({kFloat, {30, 30, 40}}, [&](At at) {
    const double real = head(at) + normal(engine);
    return std::hypot(real, normal(engine));
  });
  const Result result = Denoised(input, {.noise_model = NoiseModel::kRician});
  EXPECT_THAT(result.report.parameters.noise_sigma, ElementsAre(DoubleNear(10, 0.7)));
  std::array<std::vector<double>, 2> sides;
  const auto values = Values(result.output);
  for (size_t i = 0; i < values.size(); ++i) sides.at(i % 40 / 20).push_back(values[i]);
  // The noisy means are 12.5 and 41.3.
  EXPECT_LT(Mean(sides[0]), 2);
  EXPECT_NEAR(Mean(sides[1]), 40, 0.5);
}

TEST(KindsTest, ModelsOfMagnitudesWarnOfNegativeData) {
  const Tensor input = Noisy({kFloat, {64, 64}}, Always(0), Always(10));
  for (const NoiseModel model : {NoiseModel::kSpeckle, NoiseModel::kRician}) {
    const Result result = Denoised(input, {.noise_model = model});
    EXPECT_THAT(result.report.warnings, ElementsAre(HasSubstr("negative samples")));
    EXPECT_EQ(Values(result.output), Values(Denoised(input).output));
  }
}

TEST(KindsTest, ImpulsesGoWithDespikeAndGetAWarningWithout) {
  for (const TensorInfo& info :
       {TensorInfo{kFloat, {9000}}, {kFloat, {150, 160}, 3}, {kFloat, {30, 40, 40}}}) {
    SCOPED_TRACE(testing::PrintToString(info.shape));
    const Tensor plain = Noisy(info, Materials, Always(10));
    const Tensor input = WithImpulses(plain, info.shape.size() == 1 ? 0.02 : 0.005);
    const Result kept = Denoised(input);
    EXPECT_THAT(kept.report.warnings, Contains(HasSubstr("despike")));
    const double quality = Quality(Denoised(input, {.despike = true}).output, Materials);
    EXPECT_GT(quality, Quality(kept.output, Materials) + 8);
    EXPECT_GT(quality, Quality(Denoised(plain).output, Materials) - 4);
  }
}

TEST(KindsTest, DespikeKeepsThinLines) {
  const auto lines = [](At at) { return at.x == 20 || at.x + 5 == at.y ? 250 : 50; };
  const auto result =
      Values(Denoised(Noisy({kFloat, {64, 64}}, lines, Always(5)), {.despike = true}).output);
  for (int y = 8; y < 60; ++y) {
    EXPECT_NEAR(result[y * 64 + 20], 250, 20);
    EXPECT_NEAR(result[y * 64 + y - 5], 250, 20);
  }
}

TEST(KindsTest, StripesAndDeadColumnsCostACubeLittle) {
  const TensorInfo info = {kFloat, {70, 90}, 40};
  const auto is_dead = [](At at) { return at.c % 13 == 5 && (at.x == 0 || at.x / 2 == 17); };
  const Tensor input = Noisy(
      info, [&](At at) { return is_dead(at) ? 0 : Materials(at) + Stripe(at); },
      [&](At at) { return is_dead(at) ? 0 : 10; });
  const double plain = Quality(Denoised(Noisy(info, Materials, Always(10))).output, Materials);
  const Result result = Denoised(input);
  EXPECT_GT(Quality(result.output, Materials), plain - 1);
  EXPECT_LT(Quality(Denoised(input, kAsWhite).output, Materials), plain - 5);
  const std::vector<ChannelNoise>& found = result.report.parameters.noise;
  EXPECT_NEAR(found[0].striped_columns, 8, 1);
  EXPECT_EQ(found[4].striped_columns, 0);
  EXPECT_EQ(found[5].dead_columns, 3);
  EXPECT_THAT(result.report.parameters.noise_summary, HasSubstr("9 dead columns in 3 channels"));

  // A block finds its own stripes, once the calibration says that there are some.
  Options options = {.operation = Denoise{}, .calibrate_only = true};
  options.calibration = MustFilter({input.view()}, options).report.calibration;
  options.calibrate_only = false;
  EXPECT_LE(MaxDifference(Filtered(input, options), Values(result.output)), 1e-3);
}

TEST(KindsTest, RoadDownAColumnIsNoStripe) {
  const auto road = [](At at) {
    return at.x == 40 ? 150 + 60 * std::cos(0.11 * at.c) : Materials(at);
  };
  const Result result = Denoised(Noisy({kFloat, {70, 90}, 40}, road, Always(5)));
  EXPECT_THAT(result.report.parameters.noise, Each(Field(&ChannelNoise::striped_columns, 0)));
  EXPECT_GT(Quality(result.output, road), 44);
}

TEST(KindsTest, FaintPlumeIsKept) {
  const TensorInfo info = {kFloat, {100, 100}, 120};
  const auto in_plume = [](At at) { return at.y / 9 == 4 && at.x / 9 == 4 && at.c / 10 == 5; };
  const double step = 3 * 10 / std::sqrt(10);
  const auto with = Values(
      Denoised(Noisy(
                   info, [&](At at) { return Materials(at) + step * in_plume(at); }, Always(10)))
          .output);
  const auto truth = Values(Make(info, Materials));
  const auto plume = Values(Make(info, in_plume));
  double kept = 0;
  for (size_t i = 0; i < plume.size(); ++i) kept += plume[i] * (with[i] - truth[i]);
  EXPECT_GT(kept / (810 * step), 0.7);
}

TEST(KindsTest, BayerMosaicIsLeftAloneWithAWarning) {
  const auto mosaic = [](At at) { return Materials(at) * (1 + 0.4 * (at.x % 2 + at.y % 2 == 1)); };
  const Tensor input = Noisy({kFloat, {100, 100}}, mosaic, Always(5));
  const Result result = Denoised(input);
  EXPECT_THAT(result.report.warnings, ElementsAre(HasSubstr("set bayer")));
  EXPECT_EQ(Values(result.output), Values(input));
}

TEST(KindsTest, NoiseSigmaAloneMeansWhiteAndWithAModelSetsItsLevel) {
  const Tensor input = WithCorrelatedNoise({kFloat, {150, 160}}, 10);
  const Result alone = Denoised(input, {.noise_sigma = {10}});
  EXPECT_THAT(alone.report.parameters.noise, ElementsAre(IsOfModel("white")));
  const Result both =
      Denoised(input, {.noise_sigma = {10}, .noise_model = NoiseModel::kCorrelated});
  EXPECT_THAT(both.report.parameters.noise_sigma, ElementsAre(10));
  EXPECT_GT(Quality(both.output, Materials), Quality(alone.output, Materials) + 1);
}

// One input for each path through the tiles.
std::vector<std::pair<Tensor, Denoise>> EveryKind() {
  const auto holed = [](At at) { return at.x / 9 == 12 && at.y / 7 == 15 ? kNan : Materials(at); };
  std::vector<std::pair<Tensor, Denoise>> cases;
  cases.emplace_back(Photographed({280, 200}, holed, 8), Denoise{});
  cases.emplace_back(WithImpulses(Counted({kFloat, {280, 200}}, Blobs), 0.005),
                     Denoise{.despike = true});
  cases.emplace_back(Noisy({kFloat, {280, 200}}, holed, Always(5)),
                     Denoise{.noise_model = NoiseModel::kSpeckle});
  return cases;
}

TEST(KindsTest, BytesAreTheSameOnAnyNumberOfThreads) {
  const tbb::global_control allow(tbb::global_control::max_allowed_parallelism, 8);
  auto cases = EveryKind();
  cases.emplace_back(
      Noisy(
          {kFloat, {140, 60}, 12}, [](At at) { return Materials(at) + Stripe(at); }, Always(5)),
      Denoise{});
  for (const auto& each : cases) {
    const auto run = [&](int threads) {
      return tbb::task_arena(threads).execute(
          [&] { return Denoised(each.first, each.second).output; });
    };
    const Tensor alone = run(1);
    const Tensor shared = run(7);
    EXPECT_TRUE(std::ranges::equal(alone.bytes(), shared.bytes()));
  }
}

TEST(KindsTest, BlockAtAnyOffsetAgreesWithTheWhole) {
  for (const auto& [input, denoise] : EveryKind()) {
    Options options = {.operation = denoise, .calibrate_only = true};
    const Report calibrated = MustFilter({input.view()}, options).report;
    const int64_t halo = calibrated.parameters.halo[0];
    const auto crop = [](const Tensor& tensor, int64_t y, int64_t x, int64_t side) {
      const auto values = Values(tensor);
      const int64_t channels = tensor.info().channels;
      return Make({kFloat, {side, side}, channels},
                  [&](At at) { return values[((at.y + y) * 200 + at.x + x) * channels + at.c]; });
    };
    options = {.operation = denoise,
               .region = Region{{halo, halo}, {40, 40}},
               .calibration = calibrated.calibration};
    EXPECT_LE(MaxDifference(Filtered(crop(input, 111 - halo, 77 - halo, 40 + 2 * halo), options),
                            Values(crop(Denoised(input, denoise).output, 111, 77, 40))),
              2e-3);
  }
}

TEST(KindsTest, WhatATransparentPixelHoldsHasNoEffect) {
  const auto values = Values(Photographed({120, 120}, Materials, 8));
  const auto is_hole = [](At at) {
    return (at.x * 7 + at.y * 13) % 97 == 0 || (at.x / 20 == 2 && at.y / 20 == 1);
  };
  const TensorInfo info = {.type = kFloat, .shape = {120, 120}, .channels = 4, .alpha_channel = 3};
  const auto run = [&](double other) {
    const Tensor input = Make(info, [&](At at) -> double {
      if (at.c == 3) return is_hole(at) ? 0 : 1;
      return !is_hole(at) ? values[(at.y * 120 + at.x) * 3 + at.c] : at.c == 0 ? kNan : other;
    });
    const auto result = Filtered(input, {.operation = Denoise{.despike = true}, .peak = 255});
    size_t next = 0;
    return Values(Make(info, [&](At at) {
      const double value = result[next++];
      return is_hole(at) ? 0 : value;
    }));
  };
  EXPECT_LE(MaxDifference(run(0), run(5000)), 0.01);
}

TEST(KindsTest, EveryModelTakesOddTensors) {
  for (const NoiseModel model :
       {NoiseModel::kCorrelated, NoiseModel::kPoisson, NoiseModel::kSpeckle, NoiseModel::kRician}) {
    for (const TensorInfo& info : {TensorInfo{kFloat, {1}},
                                   {kFloat, {3, 3}, 3},
                                   {kFloat, {900, 2}},
                                   {kFloat, {5, 900}, 3},
                                   {kFloat, {2, 60, 60}},
                                   {kFloat, {17, 9}, 9}}) {
      SCOPED_TRACE(std::string(Name(model)) + testing::PrintToString(info.shape));
      const Denoise denoise = {.noise_model = model, .despike = true};
      const Tensor input = Noisy(info, Always(100), Always(5));
      EXPECT_LE(MaxDifference(Values(Denoised(input, denoise).output), Values(input)), 30);
      for (const double value : {0.0, 7.0, kNan}) {
        const Tensor flat = Make(info, Always(value));
        EXPECT_EQ(MaxDifference(Values(Denoised(flat, denoise).output), Values(flat)), 0);
      }
    }
  }
}

}  // namespace
}  // namespace hdfilter::test
