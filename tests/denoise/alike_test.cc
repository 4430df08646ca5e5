#include "core/denoise/vector/alike.h"

#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "core/base/block.h"
#include "tests/core/targets.h"

namespace hdfilter::internal {
namespace {

// The definition in alike.h, in float64.
double AlikeMean(const AlikeTask& task, const Vec3& pixel) {
  const auto at = [&](int64_t y, int64_t x) -> double {
    const Vec3 place = {0, pixel[kY] + y, pixel[kX] + x};
    return task.layout.box[kY].contains(place[kY]) ? task.plane[task.layout.Offset(place)]
                                                   : kFarAway;
  };
  double sum = 0;
  double weights = 0;
  for (int64_t y = -task.radius; y <= task.radius; ++y) {
    for (int64_t x = -task.radius; x <= task.radius; ++x) {
      if (y * y + x * x > task.radius * (task.radius + 1)) continue;
      double distance = 0;
      for (int i = 0; i < 9; ++i) {
        distance += std::pow(at(y + i / 3 - 1, x + i % 3 - 1) - at(i / 3 - 1, i % 3 - 1), 2) / 9;
      }
      const double weight = std::exp2(-task.sharpness * distance);
      sum += weight * at(y, x);
      weights += weight;
    }
  }
  return sum / weights;
}

using AlikeTest = test::OnEveryTarget;
INSTANTIATE_ON_EVERY_TARGET(AlikeTest);

TEST_P(AlikeTest, MeansFollowTheDefinitionUpToTheBorders) {
  const Box image = {Range{0, 1}, Range{0, 21}, Range{0, 37}};
  const Layout layout = Layout::Padded(Grown(image, {0, 4, 8}));
  Planes planes;
  planes.Resize(2, layout.length());
  planes.Fill(kFarAway);
  std::mt19937 engine(1);
  std::uniform_real_distribution<float> uniform(0, 1);
  ForEachRow(image, [&](const Vec3& row) {
    std::generate_n(planes[0] + layout.Offset(row), 37, [&] { return uniform(engine); });
  });
  std::fill_n(planes[1], layout.length(), 10.0F);
  const AlikeTask task = {layout, planes[0], image, /*radius=*/7, /*sharpness=*/30};
  const ProgressHook no_hook;
  Monitor monitor(no_hook);
  AddAlikeMeans(task, 2, planes[1], monitor);
  ForEachRow(image, [&](Vec3 pixel) {
    for (; pixel[kX] < 37; ++pixel[kX]) {
      // The weights are within 3% of the true ones, up to a common factor.
      ASSERT_NEAR(planes[1][Layout::Padded(image).Offset(pixel)], 10 + 2 * AlikeMean(task, pixel),
                  0.02);
    }
  });
}

}  // namespace
}  // namespace hdfilter::internal
