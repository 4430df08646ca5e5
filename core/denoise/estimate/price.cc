// What learning costs at most.

#include <algorithm>

#include "core/denoise/estimate/cells.h"
#include "core/denoise/estimate/find_stripes.h"
#include "core/denoise/estimate/learn.h"
#include "core/denoise/model/sizes.h"

namespace hdfilter::internal {

LearningCost PriceLearning(const TensorInfo& input, const Denoise& denoise, int threads) {
  const auto channels = static_cast<double>(input.channels);
  const auto group = static_cast<double>(std::min(input.channels, kLargestGroup));
  const auto samples =
      static_cast<double>(std::min(input.pixels(), MostCellSamples(input.channels)));
  // The cells are sampled up to six times, and up to six covariances are decomposed.
  const double per_sample = 6 * (denoise.despike ? 1000 : 500) + 6 * group;
  // A cell of a short signal has as much to say of its few samples as any other.
  const Vec3 shape = ToVec3(input.shape, 1);
  const double count =
      samples / static_cast<double>(Volume(ChooseSizes(shape, input.channels).patch));
  const double cells = 5 * channels * (samples + 1024) + count * (96 * channels + 512);
  // Each thread transforms a plane of cells. Later a few planes are mixed, to read their grain.
  const double transforms = 8 * samples * std::min<double>(threads, channels);
  const double grains = (input.channels < kManyChannels ? channels + 3 : 2) * (8 * samples + 2e5);
  LearningCost cost = {
      .work = channels * (samples * per_sample + 200 * group * group),
      .bytes = cells + std::max(transforms, grains) + 96 * group * group,
      .kept_bytes = 1024 * channels + (32 * group + 4096 + 40 * kMostComponents) *
                                          static_cast<double>(MostComponents(input.channels))};
  if (CanShowStripes(shape, input.channels)) {
    const double columns = channels * static_cast<double>(shape[kX]);
    const auto rows = static_cast<double>(std::min(shape[kY], kMostStripeRows));
    cost.work += columns * (200 * rows + 8.0 * kStripeRounds * kMostComponents + 2000);
    // Each column has its moments and its residual, and then an offset or a filling. The cells are
    // sampled again beside the first ones, with the dead columns filled.
    cost.bytes += 16 * columns + cells;
    cost.kept_bytes += (sizeof(double) + sizeof(Stripes::Dead)) * columns;
  }
  return cost;
}

}  // namespace hdfilter::internal
