#include "core/denoise/read/spikes.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

namespace hdfilter::internal {
namespace {

// A spike lies outside its neighbours' range by this many deviations of the noise, plus this share
// of that range. Noise alone then has to reach about 4.5 deviations, and texture far more.
constexpr float kNoiseMargin = 2.5F;
constexpr float kRangeMargin = 0.5F;

// What should stand at `at`, if a spike does.
std::optional<float> Replacement(const Layout& layout, const Vec3& at, const Vec3& reach,
                                 float noise, const float* holes, const float* samples) {
  const int64_t own = layout.Offset(at);
  const float sample = samples[own];
  Box around;
  for (const int axis : {kZ, kY, kX}) {
    around[axis] = Range{at[axis], at[axis] + 1}.Grown(reach[axis]).Within(layout.box[axis]);
  }
  std::array<float, 8> neighbours{};
  int count = 0;
  int alike = 0;
  for (int64_t z = around[kZ].begin; z < around[kZ].end; ++z) {
    for (int64_t y = around[kY].begin; y < around[kY].end; ++y) {
      const int64_t first = layout.Offset({z, y, around[kX].begin});
      for (int64_t i = first; i < first + around[kX].size(); ++i) {
        if (i == own || holes[i] != 0) continue;
        neighbours[count++] = samples[i];
        alike += std::abs(samples[i] - sample) <= kNoiseMargin * noise ? 1 : 0;
      }
      // Nearly all samples end here, which saves the sorting.
      if (alike >= 2) return std::nullopt;
    }
  }
  if (count < 3) return std::nullopt;
  std::fill(neighbours.begin() + count, neighbours.end(), std::numeric_limits<float>::infinity());
  std::ranges::sort(neighbours);
  // The range leaves out one neighbour at each end, which may be a spike as well. A thin line has
  // two, and so it stays.
  const int skipped = count >= 5 ? 1 : 0;
  const float low = neighbours[skipped];
  const float high = neighbours[count - 1 - skipped];
  const float margin = kNoiseMargin * noise + kRangeMargin * (high - low);
  if (sample >= low - margin && sample <= high + margin) return std::nullopt;
  return (neighbours[(count - 1) / 2] + neighbours[count / 2]) / 2;
}

}  // namespace

Vec3 SpikeReach(const Vec3& shape) {
  const bool is_signal = std::ranges::count(shape, 1) == 2;
  Vec3 reach{};
  int axes = 0;
  for (const int axis : {kX, kY, kZ}) {
    if (shape[axis] > 1 && ++axes <= 2) reach[axis] = is_signal ? 3 : 1;
  }
  return reach;
}

void ReplaceSpikes(const Layout& layout, const Box& box, const Vec3& reach, float noise,
                   const float* holes, float* samples) {
  // All are judged before any is replaced, so that the result does not depend on the box.
  std::vector<std::pair<int64_t, float>> replacements;
  ForEachRow(box, [&](Vec3 at) {
    for (; at[kX] < box[kX].end; ++at[kX]) {
      if (holes[layout.Offset(at)] != 0) continue;
      if (const auto value = Replacement(layout, at, reach, noise, holes, samples)) {
        replacements.emplace_back(layout.Offset(at), *value);
      }
    }
  });
  for (const auto& [offset, value] : replacements) samples[offset] = value;
}

}  // namespace hdfilter::internal
