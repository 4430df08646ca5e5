// What the public header promises of every operation, for Denoise.

#include <gmock/gmock.h>
#include <tbb/global_control.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <string>

#include "tests/denoise/support.h"

namespace hdfilter::test {
namespace {

using testing::HasSubstr;

const Options kDenoise = {.operation = Denoise{}};

double Holed(At at) {
  const bool hole = (at.x * 7 + at.y * 13 + at.z) % 41 == 0 || (at.x / 20 == 2 && at.y / 20 == 1);
  return hole && at.c == 0 ? kNan : Materials(at);
}

// `shape` and `offset` have three axes.
Tensor Crop(const Tensor& tensor, const Region& region) {
  const auto values = Values(tensor);
  TensorInfo info = tensor.info();
  const std::vector<int64_t> whole = std::exchange(info.shape, region.shape);
  const std::vector<int64_t>& from = region.offset;
  return Make(info, [&](At at) {
    const int64_t row = (at.z + from[0]) * whole[1] + at.y + from[1];
    return values[(row * whole[2] + at.x + from[2]) * info.channels + at.c];
  });
}

Report Calibrate(const Tensor& input) {
  return MustFilter({input.view()}, {.operation = Denoise{}, .calibrate_only = true}).report;
}

std::string Refusal(const Inputs& inputs, const Options& options) {
  const absl::Status status = Filter(inputs, options).status();
  EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
  return std::string(status.message());
}

TEST(DenoiseContractTest, MissingSamplesStayMissingWhateverMarksThem) {
  const TensorInfo info = {.type = kFloat, .shape = {70, 80}, .channels = 2};
  const Tensor input = Noisy(info, Holed, Always(10));
  const auto before = Values(input);
  const Result result = Denoised(input);
  const auto after = Values(result.output);
  TensorInfo marked_info = info;
  marked_info.nodata = -9999;
  const auto marked = Values(Denoised(Make(marked_info, [&](At at) {
                               const double value = before[(at.y * 80 + at.x) * 2 + at.c];
                               return std::isnan(value) ? -9999 : value;
                             })).output);
  int64_t valid = 0;
  for (size_t i = 0; i < before.size(); i += 2) {
    const bool hole = std::isnan(before[i]);
    valid += hole ? 1 : 2;
    ASSERT_EQ(std::isnan(after[i]), hole);
    ASSERT_EQ(marked[i], hole ? -9999 : after[i]);
    ASSERT_EQ(marked[i + 1], after[i + 1]);
  }
  EXPECT_EQ(result.report.valid_samples, valid);
}

TEST(DenoiseContractTest, PassThroughEmptyAndAlphaChannelsAreCopiedAndPlayNoPart) {
  const auto plain = Values(Noisy({.type = kFloat, .shape = {60, 70}}, Materials, Always(10)));
  const auto visible = [](At at) { return at.x < 50; };
  const Tensor alone = Make({.type = kFloat, .shape = {60, 70}},
                            [&](At at) { return visible(at) ? plain[at.y * 70 + at.x] : kNan; });
  const Tensor input = Make({kFloat, {60, 70}, 4, std::nullopt, {0}, 3}, [&](At at) {
    return std::array{1e4 * (at.x % 3), plain[at.y * 70 + at.x], kNan, visible(at) ? 0.5 : 0}.at(
        at.c);
  });
  const auto denoised = Values(Denoised(alone).output);
  auto expected = Values(input);
  for (size_t i = 0; i < denoised.size(); ++i) {
    if (!std::isnan(denoised[i])) expected[4 * i + 1] = denoised[i];
  }
  EXPECT_LE(MaxDifference(Values(Denoised(input).output), expected), 0.01);
}

TEST(DenoiseContractTest, AnyTinyOrEmptyTensorIsAccepted) {
  for (const int64_t z : {1, 2, 5}) {
    for (const int64_t y : {1, 3, 4, 9}) {
      for (const int64_t x : {1, 2, 7, 17}) {
        const TensorInfo info = {.type = kFloat, .shape = {z, y, x}, .channels = x % 3 * 4 + 1};
        const Tensor input = Noisy(info, Always(100), Always(5));
        for (const Denoise& denoise : {Denoise{}, Denoise{.noise_sigma = {5}}}) {
          EXPECT_LE(MaxDifference(Values(Denoised(input, denoise).output), Values(input)), 25);
        }
        const Tensor empty = Make(info, Always(kNan));
        EXPECT_EQ(MaxDifference(Values(Denoised(empty).output), Values(empty)), 0);
      }
    }
  }
}

TEST(DenoiseContractTest, OutputScalesShiftsAndNegatesWithTheInputInAnyType) {
  const auto scene = Values(Noisy({DataType::kInt16, {70, 80}}, Materials, Always(10)));
  const auto run = [&](DataType type, double scale, double shift) {
    const Tensor input =
        Make({type, {70, 80}}, [&](At at) { return scene[at.y * 80 + at.x] * scale + shift; });
    auto result = Filtered(input, {.operation = Denoise{}, .output_type = DataType::kFloat64});
    for (double& value : result) value = (value - shift) / scale;
    return result;
  };
  const auto plain = run(kFloat, 1, 0);
  EXPECT_LE(MaxDifference(run(DataType::kUint8, 1, 0), plain), 0.02);
  EXPECT_LE(MaxDifference(run(DataType::kUint16, 1, 30000), plain), 0.02);
  EXPECT_LE(MaxDifference(run(DataType::kInt32, -1, 2e9), plain), 0.02);
  EXPECT_LE(MaxDifference(run(kFloat, 0x1p-30, 0), plain), 0.02);
  EXPECT_LE(MaxDifference(run(DataType::kFloat64, 1e200, 0), plain), 0.02);
}

TEST(DenoiseContractTest, OutlierOfAnySizeLeavesTheRestAlone) {
  const TensorInfo info = {.type = kFloat, .shape = {70, 80}, .channels = 2};
  const auto truth = Values(Make(info, Materials));
  const auto is_outlier = [](At at) { return at.y == 30 && at.x == 30 && at.c == 0; };
  for (const double outlier : {1e4, 1e9, -3.4e38}) {
    auto result = Filtered(
        Noisy(
            info, [&](At at) { return is_outlier(at) ? outlier : Materials(at); }, Always(10)),
        kDenoise);
    const int64_t at = (30 * 80 + 30) * 2;
    EXPECT_NEAR(std::exchange(result[at], truth[at]) / outlier, 1, 0.01);
    // The noise alone gives 28.1.
    EXPECT_GT(Psnr(result, truth, 255), 35) << outlier;
  }
}

TEST(DenoiseContractTest, BytesAreTheSameOnAnyNumberOfThreads) {
  const tbb::global_control allow(tbb::global_control::max_allowed_parallelism, 32);
  for (const TensorInfo& info : {TensorInfo{kFloat, {270, 300}, 3}, {kFloat, {140, 150}, 9}}) {
    const Tensor input = Noisy(info, Holed, Always(10));
    const auto run = [&](int threads) {
      return tbb::task_arena(threads).execute([&] { return Denoised(input).output; });
    };
    const Tensor alone = run(1);
    for (const int threads : {2, 7, 32}) {
      const Tensor shared = run(threads);
      EXPECT_TRUE(std::ranges::equal(shared.bytes(), alone.bytes())) << threads;
    }
  }
}

TEST(DenoiseContractTest, CalibratedBlockWithItsHaloAgreesWithTheWhole) {
  const std::vector<std::pair<TensorInfo, Region>> cases = {
      {{kFloat, {1, 1, 5000}}, {{0, 0, 2000}, {1, 1, 100}}},
      {{kFloat, {1, 150, 170}, 3}, {{0, 33, 51}, {1, 100, 30}}},
      {{kFloat, {1, 90, 90}, 20}, {{0, 0, 60}, {1, 40, 30}}},
      {{kFloat, {5, 67, 61}}, {{3, 20, 31}, {1, 3, 9}}},
      {{kFloat, {40, 40, 70}}, {{15, 14, 30}, {10, 12, 20}}}};
  for (const auto& [info, region] : cases) {
    const Tensor input = Noisy(info, Holed, Always(10));
    const Report calibrated = Calibrate(input);
    Region padded = region;
    Region inner = region;
    for (int axis = 0; axis < 3; ++axis) {
      const int halo = calibrated.parameters.halo[axis];
      padded.offset[axis] = std::max<int64_t>(region.offset[axis] - halo, 0);
      padded.shape[axis] =
          std::min(region.offset[axis] + region.shape[axis] + halo, info.shape[axis]) -
          padded.offset[axis];
      inner.offset[axis] -= padded.offset[axis];
    }
    const Options options = {
        .operation = Denoise{}, .region = inner, .calibration = calibrated.calibration};
    EXPECT_LE(MaxDifference(Filtered(Crop(input, padded), options),
                            Values(Crop(Denoised(input).output, region))),
              1e-3);
  }
}

TEST(DenoiseContractTest, DamagedCalibrationIsRefused) {
  const Tensor input =
      Noisy({.type = kFloat, .shape = {20, 20}, .channels = 2}, Materials, Always(5));
  const Calibration good = *Calibrate(input).calibration;
  const auto refusal = [&](const std::function<void(std::vector<double>&)>& damage) {
    Options options = {.operation = Denoise{}, .calibration = good};
    damage(options.calibration->denoise_model);
    return Refusal({input.view()}, options);
  };
  EXPECT_THAT(refusal([](auto& model) { model.clear(); }), HasSubstr("denoise_model"));
  EXPECT_THAT(refusal([](auto& model) { model.push_back(0); }), HasSubstr("denoise_model"));
  for (size_t i = 0; i < good.denoise_model.size(); ++i) {
    EXPECT_THAT(refusal([&](auto& model) { model[i] = kNan; }), HasSubstr("denoise_model"));
  }
}

TEST(DenoiseContractTest, OptionsThatItWouldIgnoreAreRefused) {
  const Tensor input = Make({.type = kFloat, .shape = {8, 8}}, Materials);
  EXPECT_THAT(Refusal({input.view(), input.view()}, kDenoise), HasSubstr("its own guide"));
  EXPECT_THAT(Refusal({input.view()}, {.operation = Denoise{}, .method = Method::kNystrom}),
              HasSubstr("auto or exact"));
  EXPECT_THAT(
      Refusal({input.view()}, {.operation = Denoise{}, .range_kernel = RangeKernel::kLorentz}),
      HasSubstr("range_kernel"));
}

TEST(DenoiseContractTest, ProgressEndsWithAllBytesAndCanCancel) {
  const Tensor input = Noisy({.type = kFloat, .shape = {300, 100}}, Materials, Always(10));
  std::vector<size_t> finished;
  const auto record = [&](const Progress& progress) {
    finished.push_back(progress.finished_bytes);
    return true;
  };
  ASSERT_TRUE(Filter({input.view()}, kDenoise, record).ok());
  EXPECT_TRUE(std::ranges::is_sorted(finished));
  EXPECT_EQ(finished.back(), input.bytes().size());
  const auto stop = [](const Progress& progress) { return progress.finished_bytes == 0; };
  EXPECT_EQ(Filter({input.view()}, kDenoise, stop).status().code(), absl::StatusCode::kCancelled);
}

}  // namespace
}  // namespace hdfilter::test
