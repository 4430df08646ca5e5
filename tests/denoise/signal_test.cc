// Noise that varies, is coarse or is hard to measure, and the faint signals that must outlast it.

#include <gmock/gmock.h>

#include <algorithm>
#include <numeric>

#include "tests/denoise/support.h"

namespace hdfilter::test {
namespace {

using testing::Contains;
using testing::DoubleNear;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

double Vignette(At at) { return 4 + std::hypot(at.x - 40.0, at.y - 30.0, at.z) / 5; }
double Exposures(At at) { return at.x < 50 ? 4 : 20; }

Result WithMap(const Tensor& input, const Signal& sigma) {
  const Tensor map = Make({kFloat, input.info().shape}, sigma);
  return MustFilter({.input = input.view(), .noise_map = map.view()}, {.operation = Denoise{}});
}

TEST(UnevenNoiseTest, FoundMapComesNearTheTrueOne) {
  for (const TensorInfo& info : {TensorInfo{kFloat, {150, 160}},
                                 {kFloat, {150, 160}, 3},
                                 {kFloat, {24, 60, 100}},
                                 {kFloat, {80, 100}, 24}}) {
    for (const Signal& sigma : {Signal(Vignette), Signal(Exposures)}) {
      SCOPED_TRACE(testing::PrintToString(info.shape) + " x " + std::to_string(info.channels));
      const Tensor input = Noisy(info, Materials, sigma);
      const Result blind = Denoised(input);
      EXPECT_TRUE(blind.report.parameters.noise_varies);
      EXPECT_THAT(blind.report.warnings, IsEmpty());
      const double quality = Quality(blind.output, Materials);
      // Nearly all of a cube's noise goes, so what is left at a step in the map counts for more.
      const double behind = info.channels < 8 ? 0.7 : 1.3;
      EXPECT_GT(quality, Quality(WithMap(input, sigma).output, Materials) - behind);
      EXPECT_GT(quality, Quality(Denoised(input, {.noise_sigma = {5}}).output, Materials) + 3);
    }
  }
}

TEST(UnevenNoiseTest, MapThatIsShownFollowsTheNoiseAndCanBeGivenBack) {
  const TensorInfo info = {kFloat, {150, 160}, 3};
  const Tensor input = Noisy(info, Materials, Vignette);
  const Tensor map = Denoised(input, {.output = DenoiseOutput::kNoise}).output;
  auto ratios = Values(map);
  std::ranges::transform(ratios, Values(Make(info, Vignette)), ratios.begin(), std::divides());
  EXPECT_NEAR(Mean(ratios), 1, 0.05);
  EXPECT_THAT(ratios, Each(DoubleNear(1, 0.5)));
  const Result again =
      MustFilter({.input = input.view(), .noise_map = map.view()}, {.operation = Denoise{}});
  EXPECT_NEAR(Quality(again.output, Materials), Quality(Denoised(input).output, Materials), 0.1);
}

TEST(UnevenNoiseTest, PixelsWhoseMapIsZeroOrMissingAreCopied) {
  const Tensor input = Noisy({kFloat, {40, 60}}, Materials, Always(10));
  const auto before = Values(input);
  const auto after = Values(WithMap(input, [](At at) {
                              return at.y < 5 ? 0 : at.y < 10 ? kNan : 10;
                            }).output);
  EXPECT_TRUE(std::equal(before.begin(), before.begin() + 600, after.begin()));
  EXPECT_GT(MaxDifference(before, after), 15);
}

// Enlarges by `factor` with a Catmull-Rom spline.
Tensor Enlarged(const Tensor& small, int factor) {
  const auto values = Values(small);
  const int64_t side = small.info().shape[0];
  const int64_t channels = small.info().channels;
  const auto weight = [](double distance) {
    const double d = std::abs(distance);
    return d < 1 ? 1 + d * d * (1.5 * d - 2.5) : (d - 1) * (d - 2) * (d - 2) / -2;
  };
  return Make({kFloat, {(side - 3) * factor, (side - 3) * factor}, channels}, [&](At at) {
    double sum = 0;
    for (int i = 0; i < 16; ++i) {
      const int64_t y = at.y / factor + i / 4;
      const int64_t x = at.x / factor + i % 4;
      sum += weight(1.0 * at.y / factor + 1 - y) * weight(1.0 * at.x / factor + 1 - x) *
             values[(y * side + x) * channels + at.c];
    }
    return sum;
  });
}

TEST(CoarseNoiseTest, EnlargedPictureKeepsHalfOfItsGain) {
  for (const int64_t channels : {1, 3}) {
    const TensorInfo info = {kFloat, {110, 110}, channels};
    const Tensor small = Noisy(info, Materials, Always(10));
    for (const int factor : {2, 3}) {
      const auto truth = Values(Enlarged(Make(info, Materials), factor));
      const Tensor input = Enlarged(small, factor);
      const auto gain = [&](const Tensor& result) {
        return Psnr(Values(result), truth, 255) - Psnr(Values(input), truth, 255);
      };
      EXPECT_GT(gain(Denoised(input).output), gain(Enlarged(Denoised(small).output, factor)) / 2)
          << channels << " x " << factor;
    }
  }
}

TEST(CoarseNoiseTest, BlockAtAnOddOffsetAgreesWithTheWholeUnderCoarseOrUnevenNoise) {
  const Tensor coarse = Enlarged(Noisy({kFloat, {200, 200}}, Materials, Always(10)), 2);
  const Tensor uneven = Noisy({kFloat, {300, 300}}, Materials, Vignette);
  for (const Tensor* input : {&coarse, &uneven}) {
    Options options = {.operation = Denoise{.keep_flux = true}, .calibrate_only = true};
    const Report calibrated = MustFilter({input->view()}, options).report;
    EXPECT_TRUE(calibrated.parameters.noise_varies || calibrated.parameters.noise_spacing > 1);
    const int64_t halo = calibrated.parameters.halo[0];
    const auto crop = [](const Tensor& tensor, int64_t from, int64_t side) {
      const auto values = Values(tensor);
      const int64_t width = tensor.info().shape[1];
      return Make({kFloat, {side, side}},
                  [&](At at) { return values[(at.y + from) * width + at.x + from]; });
    };
    options.calibrate_only = false;
    const auto whole = Values(crop(MustFilter({input->view()}, options).output, halo + 3, 21));
    options.region = Region{{halo, halo}, {21, 21}};
    options.calibration = calibrated.calibration;
    EXPECT_LE(MaxDifference(Filtered(crop(*input, 3, 21 + 2 * halo), options), whole), 2e-3);
  }
}

TEST(FewPixelsTest, AnatomyThatAllFramesShareIsNotNoise) {
  const auto active = [](At at) { return at.y < 3 && at.x < 4 ? 10.0 * (at.c / 10 % 2) - 5 : 0; };
  const auto series = [&](At at) {
    return 1000 + 300 * std::sin(37.0 * at.x * at.x + 11.0 * at.y * at.y + at.z) + active(at);
  };
  for (const TensorInfo& info :
       {TensorInfo{kFloat, {20, 40}, 120}, {kFloat, {10, 10, 10}, 60}, {kFloat, {8, 8}, 400}}) {
    const Result result = Denoised(Noisy(info, series, Always(5)));
    EXPECT_NEAR(Mean(result.report.parameters.noise_sigma), 5, 1.25) << info.channels;
    const auto signal = Values(Make(info, active));
    const auto kept = Values(result.output);
    EXPECT_GT(std::inner_product(kept.begin(), kept.end(), signal.begin(), 0.0),
              0.7 * std::inner_product(signal.begin(), signal.end(), signal.begin(), 0.0));
  }
}

TEST(ChannelsTest, ConstantChannelChangesNothingForTheOthers) {
  const Tensor colour = Photographed({120, 120}, Materials, 8);
  const auto with_alpha = [](const Tensor& tensor) {
    const auto values = Values(tensor);
    return Make({kFloat, {120, 120}, 4},
                [&](At at) { return at.c == 3 ? 255 : values[(at.y * 120 + at.x) * 3 + at.c]; });
  };
  EXPECT_LE(MaxDifference(Values(Denoised(with_alpha(colour)).output),
                          Values(with_alpha(Denoised(colour).output))),
            1e-3);
}

TEST(ChannelsTest, GapsInSomeChannelsLeaveTheOthersDenoised) {
  const std::vector<std::function<bool(At)>> gaps = {
      [](At at) { return at.c == 5 && at.x >= 32; },
      // No pixel is whole.
      [](At at) { return at.c == at.x / 16; },
      [](At at) { return (at.x * 7 + at.y * 13 + at.c * 5) % 53 == 0; }};
  for (const int64_t channels : {6, 30}) {
    const TensorInfo info = {kFloat, {90, 96}, channels};

    for (const auto& is_gap : gaps) {
      const Signal signal = [&](At at) { return is_gap(at) ? kNan : Materials(at); };
      const Tensor input = Noisy(info, signal, Always(10));
      EXPECT_GT(Quality(Denoised(input).output, signal), Quality(input, signal) + 12)
          << channels << " " << &is_gap - gaps.data();
    }
  }
}

TEST(ChannelsTest, BilateralWarnsOfGapsThatLeaveValidSamplesUnfiltered) {
  const auto warnings = [](const std::function<bool(At)>& is_gap) {
    const Tensor input = Noisy(
        {kFloat, {40, 40}, 3}, [&](At at) { return is_gap(at) ? kNan : 100; }, Always(10));
    return MustFilter({input.view()}, {.operation = Bilateral{{2}, {30}}}).report.warnings;
  };
  EXPECT_THAT(warnings([](At at) { return at.c == 1 && at.x < 5; }),
              ElementsAre(HasSubstr("channel 1")));
  EXPECT_THAT(warnings([](At at) { return at.c == at.x; }), ElementsAre(HasSubstr("unfiltered")));
  EXPECT_THAT(warnings([](At at) { return at.x < 5; }), IsEmpty());
}

double Mosaic(At at) { return Materials({0, at.y, at.x, at.y % 2 + at.x % 2}); }

TEST(RawTest, MosaicOfAnySizeIsDenoisedWholeOrInARegion) {
  const Tensor input = Counted({kFloat, {151, 163}}, Mosaic, 4, 64);
  const auto signal = [](At at) { return 64 + 4 * Mosaic(at); };
  for (const Denoise& denoise : {Denoise{.bayer = true}, Denoise{.bayer = true, .gain = 4}}) {
    const Result result = Denoised(input, denoise);
    EXPECT_GT(Quality(result.output, signal), Quality(input, signal) + 5);
    const auto whole = Values(result.output);
    const auto part = Filtered(input, {.operation = denoise, .region = Region{{33, 150}, {1, 13}}});
    EXPECT_LE(MaxDifference(part, {whole.begin() + 33 * 163 + 150, whole.begin() + 34 * 163}),
              0.01);
  }
}

TEST(RawTest, KnownCameraIsTakenAsGivenAndItsBlackLevelIsFound) {
  const Tensor input = Counted({kFloat, {200, 200}}, Blobs, 3, 100);
  const auto found = [&](const Denoise& denoise) {
    return Denoised(input, denoise).report.parameters.noise.at(0);
  };
  const ChannelNoise given = found({.gain = 2, .read_noise = 5, .black_level = 90});
  EXPECT_NEAR(given.gain, 2, 1e-6);
  EXPECT_NEAR(given.variance_at_zero, 25 - 2 * 90, 1e-3);
  EXPECT_NEAR(found({.gain = 3, .read_noise = 0}).variance_at_zero, -300, 6);
}

TEST(FluxTest, SparseCountsKeepTheirTotal) {
  for (const TensorInfo& info :
       {TensorInfo{kFloat, {200, 200}}, {kFloat, {40, 40, 40}}, {kFloat, {64, 64}, 12}}) {
    for (const double mean : {0.05, 0.3}) {
      const auto faint = [=](At at) { return mean * (0.5 + Blobs(at) / 60); };
      const Tensor input = Counted(info, faint, 7, 50);
      const Result result = Denoised(input);
      EXPECT_NEAR((Mean(Values(result.output)) - 50) / (Mean(Values(input)) - 50), 1, 0.05);
      const auto signal = [&](At at) { return 50 + 7 * faint(at); };
      EXPECT_GT(Quality(result.output, signal), Quality(input, signal) + 5);
    }
  }
}

TEST(FluxTest, RoundingThatLosesFluxGetsAWarning) {
  const Tensor input = Counted({DataType::kUint16, {100, 100}}, Always(0.25));
  EXPECT_THAT(Denoised(input).report.warnings, ElementsAre(HasSubstr("--dtype float32")));
  const Options floats = {.operation = Denoise{}, .output_type = kFloat};
  EXPECT_THAT(MustFilter({input.view()}, floats).report.warnings, IsEmpty());
  EXPECT_THAT(Denoised(Counted({DataType::kUint16, {100, 100}}, Blobs)).report.warnings, IsEmpty());
}

TEST(FluxTest, FaintStarsKeepTheirsWhenAskedTo) {
  const auto distance = [](At at) { return std::hypot(at.y % 32 - 15.7, at.x % 32 - 16.2); };
  // A matched filter finds them at 5 sigma.
  const auto stars = [&](At at) { return 21.7 * std::exp(-std::pow(distance(at) / 1.3, 2) / 2); };
  const TensorInfo info = {kFloat, {192, 192}};
  const Tensor input = Noisy(info, stars, Always(10));
  const auto apertures = Values(Make(info, [&](At at) { return distance(at) < 4; }));
  const auto flux = [&](const Tensor& tensor) {
    return std::inner_product(apertures.begin(), apertures.end(), Values(tensor).begin(), 0.0);
  };
  const Tensor result = Denoised(input, {.keep_flux = true}).output;
  EXPECT_GT(flux(result) / flux(input), 0.9);
  EXPECT_GT(Quality(result, stars), Quality(input, stars) + 10);
}

TEST(LinesTest, AbsorptionInOnePixelIsKept) {
  const TensorInfo info = {kFloat, {60, 60}, 150};
  const auto plain = Values(Denoised(Noisy(info, Materials, Always(5))).output);
  for (const double width : {0.01, 2.0}) {
    const auto dip = [=](At at) {
      const bool chosen = at.y % 15 == 7 && at.x % 15 == 7;
      return chosen ? -30 * std::exp(-std::pow((at.c - 10 - at.x - at.y) / width, 2) / 2) : 0;
    };
    const auto with =
        Values(Denoised(Noisy(
                            info, [&](At at) { return Materials(at) + dip(at); }, Always(5)))
                   .output);
    const auto depths = Values(Make(info, dip));
    double kept = 0;
    for (size_t i = 0; i < depths.size(); ++i) kept += depths[i] * (with[i] - plain[i]);
    EXPECT_GT(kept / std::inner_product(depths.begin(), depths.end(), depths.begin(), 0.0), 0.7)
        << width;
  }
}

// Threads that cross, with a little unevenness.
Signal Weave(double frequency, double angle) {
  const Signal slubs = BoxNoise({kFloat, {128, 128}}, 2, 4);
  return [=](At at) {
    const double along = frequency * (at.x * std::cos(angle) + at.y * std::sin(angle));
    const double across = frequency * (at.y * std::cos(angle) - at.x * std::sin(angle));
    return 120 + 10 * (std::sin(along) + std::sin(across) + std::sin(along) * std::sin(across)) +
           slubs({0, at.y, at.x, 0});
  };
}

TEST(WeaveTest, FineWeaveInASmallGreyPictureIsNotHarmed) {
  for (const double frequency : {0.9, 1.2, 1.5, 1.9}) {
    for (const double angle : {0.0, 0.3, 0.8}) {
      const Signal weave = Weave(frequency, angle);
      const Tensor input = Noisy({kFloat, {128, 128}}, weave, Always(2));
      EXPECT_GT(Quality(Denoised(input).output, weave), Quality(input, weave) - 0.5)
          << frequency << " at " << angle;
    }
  }
}

TEST(RemovedTest, NoisePassesAndAPatternOrAWrongLevelGetsAWarning) {
  const Tensor input = Noisy({kFloat, {128, 128}}, Materials, Always(10));
  const Report good = Denoised(input).report;
  EXPECT_THAT(good.warnings, IsEmpty());
  EXPECT_NEAR(good.residual.value_or(ResidualTest{}).level, 0.95, 0.1);
  EXPECT_THAT(Denoised(input, {.noise_sigma = {2}}).report.warnings,
              Contains(HasSubstr("stronger")));
  const Tensor calm = Noisy({kFloat, {128, 128}}, Always(100), Always(2));
  EXPECT_THAT(Denoised(calm, {.noise_sigma = {20}}).report.warnings,
              Contains(HasSubstr("too high")));
  const Tensor cloth = Noisy({kFloat, {128, 128}}, Weave(1.2, 0.3), Always(2));
  EXPECT_THAT(Denoised(cloth, {.noise_sigma = {25}}).report.warnings,
              Contains(HasSubstr("structure")));
}

TEST(RemovedTest, OutputIsTheInputMinusTheUnroundedResult) {
  const auto signal = [](At at) { return at.x == 9 && at.c == 0 ? 0 : 30000 + Materials(at); };
  const Tensor input = Noisy({DataType::kUint16, {50, 60}, 3, 0, {2}}, signal,
                             [&](At at) { return signal(at) > 0 ? 10 : 0; });
  auto expected = Values(input);
  const auto result = Filtered(input, {.operation = Denoise{}, .output_type = DataType::kFloat64});
  for (size_t i = 0; i < expected.size(); ++i) {
    expected[i] = expected[i] == 0 ? kNan : expected[i] - result[i];
  }
  const Tensor residual = Denoised(input, {.output = DenoiseOutput::kResidual}).output;
  EXPECT_EQ(residual.info(), (TensorInfo{kFloat, {50, 60}, 3}));
  EXPECT_LE(MaxDifference(Values(residual), expected), 1e-4);
}

}  // namespace
}  // namespace hdfilter::test
