// The method "exact" against the brute force.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tests/core/brute_force.h"
#include "tests/core/dice.h"
#include "tests/core/support.h"
#include "tests/core/targets.h"

namespace hdfilter::test {
namespace {

class ExactTest : public OnEveryTarget {
 protected:
  // If `large`, the window and the image are large enough for rows to share their weights.
  static void ExpectMatchOnRandomRequest(int seed, bool nlm, bool large = false) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Dice dice(seed);
    const std::vector<int64_t> shape = large ? dice.LargeShape() : dice.Shape();
    const bool guided = dice.OneIn(3);
    const Tensor input = dice.Noise(shape, (!nlm || guided) && dice.OneIn(2));
    const Tensor guide = dice.Noise(shape, !nlm && dice.OneIn(2));
    const Tensor extra = dice.Noise(shape, dice.OneIn(2));
    Inputs inputs = {.input = input.view()};
    Options options = {.method = Method::kExact,
                       .range_kernel = static_cast<RangeKernel>(dice.Between(0, 2)),
                       .border = static_cast<Border>(dice.Between(0, 3)),
                       .output_type = DataType::kFloat64};
    if (guided) inputs.guide = guide.view();
    if (dice.OneIn(4)) {
      inputs.extra_guide = extra.view();
      options.extra_sigma = dice.OneOrMany(extra.info().channels, 20, 200);
    }
    const int64_t channels = (guided ? guide : input).info().channels;
    if (nlm) {
      options.operation =
          Nlm{.sigma_range = dice.OneOrMany(channels, 60, 400),
              .patch_radius = dice.Between(0, (shape.size() == 3 ? 1 : 2) - (large ? 1 : 0)),
              .search_radius = large ? 4 : dice.Between(0, shape.size() == 3 ? 2 : 4),
              .pca_dims = 0};
      for (size_t axis = 0; seed % 3 == 0 && !large && axis < shape.size(); ++axis) {
        std::get<Nlm>(options.operation).patch_radii.push_back(dice.Between(0, 1));
        std::get<Nlm>(options.operation).search_radii.push_back(dice.Between(0, 3));
      }
    } else {
      Bilateral bilateral = {
          .sigma_space = dice.OneOrMany(std::ssize(shape), 0.2, shape.size() == 3 ? 1 : 2.5),
          .sigma_range = dice.OneOrMany(channels, 5, 100)};
      if (dice.OneIn(6)) bilateral.sigma_space[0] = 0;
      if (dice.OneIn(4)) bilateral.radius = {dice.Between(0, 4)};
      if (large) {
        bilateral.sigma_space = {dice.Real(2, 6)};
        bilateral.radius = shape.size() == 3 ? std::vector{1, 4, 5}
                                             : std::vector{dice.Between(4, 9), dice.Between(4, 18)};
      }
      options.operation = bilateral;
    }
    const Result result = MustFilter(inputs, options);
    // The peak is at most 100. A few samples may span much less.
    EXPECT_LE(MaxDifference(Values(result.output), BruteForce(inputs, options)),
              1e-4 * std::min(100.0, result.report.error.peak) + 1e-9);
    EXPECT_EQ(result.report.error.rmse, 0);
  }
};

TEST_P(ExactTest, BilateralMatchesBruteForce) {
  for (int seed = 0; seed < 300; ++seed) ExpectMatchOnRandomRequest(seed, false);
}

TEST_P(ExactTest, SharedWeightsMatchBruteForce) {
  for (int seed = 0; seed < 40; ++seed) ExpectMatchOnRandomRequest(seed, seed % 5 == 0, true);
}

TEST_P(ExactTest, ShortIntegersAreTheRoundedResult) {
  for (const DataType type :
       {DataType::kUint8, DataType::kInt8, DataType::kUint16, DataType::kInt16}) {
    Dice dice(1);
    const double low = type == DataType::kUint16 ? 65400 : type == DataType::kUint8 ? 0 : -128;
    const Tensor input = Make({.type = type, .shape = {9, 150}, .channels = 3},
                              [&](At) { return low + dice.Between(0, 135); });
    const Options options = {.operation = Bilateral{{1}, {60}}, .method = Method::kExact};
    EXPECT_LE(MaxDifference(Values(MustFilter({input.view()}, options).output),
                            BruteForce({input.view()}, options)),
              0.51);
  }
}

TEST_P(ExactTest, NlmMatchesBruteForce) {
  for (int seed = 1000; seed < 1150; ++seed) ExpectMatchOnRandomRequest(seed, true);
}

TEST_P(ExactTest, TilesJoinUp) {
  for (const auto& shape : {std::vector<int64_t>{5000}, {70, 140}, {18, 34, 66}}) {
    const Tensor input = MakeScene({.type = DataType::kFloat32, .shape = shape}, 1);
    const Options options = {.operation = Bilateral{{0.3}, {30}}, .method = Method::kExact};
    EXPECT_LE(MaxDifference(Filtered(input, options), BruteForce({input.view()}, options)), 0.02);
  }
}

INSTANTIATE_ON_EVERY_TARGET(ExactTest);

// The leading principal components of `patches`, by power iteration and deflation.
std::vector<double> PrincipalComponents(std::vector<std::vector<double>> patches, int count) {
  const size_t size = patches[0].size();
  const auto dot = [](const auto& a, const auto& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
  };
  const auto add = [&](std::vector<double>& to, const std::vector<double>& from, double scale) {
    for (size_t i = 0; i < size; ++i) to[i] += scale * from[i];
  };
  std::vector<double> mean(size);
  for (const auto& patch : patches) add(mean, patch, 1.0 / patches.size());
  for (auto& patch : patches) add(patch, mean, -1);
  std::vector<double> basis;
  for (int component = 0; component < count; ++component) {
    std::vector<double> vector = patches[component];
    for (int step = 0; step < 200; ++step) {
      std::vector<double> image(size);
      for (const auto& patch : patches) add(image, patch, dot(patch, vector));
      vector.assign(size, 0);
      add(vector, image, 1 / std::sqrt(dot(image, image)));
    }
    for (auto& patch : patches) add(patch, vector, -dot(patch, vector));
    basis.insert(basis.end(), vector.begin(), vector.end());
  }
  return basis;
}

TEST(PcaNlmTest, MatchesBruteForceOnAnIndependentBasis) {
  // 27 samples a patch are decomposed directly, and 405 by iteration.
  for (const int channels : {3, 45}) {
    const Tensor input =
        MakeScene({.type = DataType::kFloat32, .shape = {21, 37}, .channels = channels}, 2);
    const Options options = {.operation = Nlm{.sigma_range = {60 * std::sqrt(channels)},
                                              .patch_radius = 1,
                                              .search_radius = 3,
                                              .pca_dims = 3},
                             .method = Method::kExact};
    const auto basis = PrincipalComponents(Patches(input.view(), options), 3);
    EXPECT_LE(MaxDifference(Filtered(input, options), BruteForce({input.view()}, options, basis)),
              0.02)
        << channels;
  }
}

TEST(NlmHolesTest, HoleDoesNotSpoilThePatchesThatCoverIt) {
  // Noise of 2 on a flat field. A spoilt patch would resemble no other, and keep its noise.
  Dice dice(3);
  const TensorInfo info = {.type = DataType::kFloat32, .shape = {24, 48}};
  const Tensor input = Make(info, [&](At at) {
    if (at.y == 12 && at.x == 40) return kNan;
    return (at.x < 30 ? 0 : 500) + ((at.x + at.y) % 2 == 0 ? 2.0 : -2.0) * dice.Real(0.9, 1.1);
  });
  for (const int pca_dims : {0, 6}) {
    const auto result =
        Filtered(input, {.operation = Nlm{{60}, 2, 4, pca_dims}, .method = Method::kExact});
    EXPECT_TRUE(std::isnan(result[12 * 48 + 40]));
    for (const int beside : {-49, -48, -1, 1, 2, 48}) {
      EXPECT_NEAR(result[12 * 48 + 40 + beside], 500, 0.4);
    }
  }
}

}  // namespace
}  // namespace hdfilter::test
