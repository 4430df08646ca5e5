#include "core/denoise/model/stripes.h"

#include <algorithm>

namespace hdfilter::internal {

bool Stripes::empty() const {
  return std::ranges::all_of(channels, [](const Channel& channel) {
    return channel.offsets.empty() && channel.dead.empty();
  });
}

void Stripes::Remove(const Range& columns, const std::vector<double>& units, const float* holes,
                     Rows<float> row) const {
  for (int64_t plane = 0; plane < std::ssize(channels); ++plane) {
    const std::vector<double>& offsets = channels[plane].offsets;
    if (offsets.empty()) continue;
    for (int64_t i = 0; i < columns.size(); ++i) {
      row[plane][i] -= static_cast<float>(offsets[columns.begin + i] / units[plane]);
    }
  }
  const auto is_valid = [&](int64_t x) {
    return columns.contains(x) && holes[x - columns.begin] == 0;
  };
  for (int64_t plane = 0; plane < std::ssize(channels); ++plane) {
    const std::vector<Dead>& all = channels[plane].dead;
    for (auto dead = std::ranges::lower_bound(all, columns.begin, {}, &Dead::x);
         dead != all.end() && dead->x < columns.end; ++dead) {
      const int64_t left = is_valid(dead->left) ? dead->left : dead->right;
      const int64_t right = is_valid(dead->right) ? dead->right : dead->left;
      if (!is_valid(left)) continue;
      const auto beside = [&](const float* samples) {
        return (samples[left - columns.begin] + samples[right - columns.begin]) / 2;
      };
      const int64_t i = dead->x - columns.begin;
      const double missed = (row[dead->donor][i] - beside(row[dead->donor])) * units[dead->donor];
      row[plane][i] = beside(row[plane]) + static_cast<float>(dead->ratio * missed / units[plane]);
    }
  }
}

}  // namespace hdfilter::internal
