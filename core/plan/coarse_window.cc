#include "core/plan/coarse_window.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/numeric/int128.h"
#include "core/base/block.h"

namespace hdfilter::internal {
namespace {

// However far a tap is, it must stay apart from one that is not in the window.
constexpr double kLeastLog = kNoWeight / 100;

// Positions are exact fractions, so that a block of a scene has the same taps as the scene.
int64_t DivideDown(absl::int128 a, int64_t b) {
  const auto divide = [b](auto x) { return static_cast<int64_t>(x / b) - (x % b < 0); };
  // Dividing 128 bits is slow.
  return a == static_cast<int64_t>(a) ? divide(static_cast<int64_t>(a)) : divide(a);
}

// The logarithm of a sum, from those of its terms.
float AddLogs(float a, float b) {
  const auto [low, high] = std::minmax(a, b);
  return low == kNoWeight ? high : high + std::log2(1 + std::exp2(low - high));
}

}  // namespace

CoarseWindow::CoarseWindow(int64_t extent, int64_t coarse_extent, int64_t radius, double sigma,
                           Border border)
    : extent_(extent),
      coarse_extent_(coarse_extent),
      radius_(coarse_extent == 1 ? 0 : radius),
      sigma_(sigma),
      border_(border),
      stays_inside_(border != Border::kWrap || 2 * radius_ >= extent) {}

double CoarseWindow::Centre(int64_t coarse) const {
  return (2.0 * coarse + 1) * extent_ / (2.0 * coarse_extent_) - 0.5;
}

Range CoarseWindow::Reach(const Range& centres) const {
  // Centre(j) <= x where j <= scaled(x) / (2 extent).
  const auto scaled = [&](int64_t x) { return absl::int128{2 * x + 1} * coarse_extent_ - extent_; };
  const int64_t first = -DivideDown(-scaled(centres.begin - radius_), 2 * extent_);
  const int64_t last = DivideDown(scaled(centres.end - 1 + radius_), 2 * extent_);
  return {std::min(first, Nearest(centres.begin, extent_, coarse_extent_)),
          std::max(last, Nearest(centres.end - 1, extent_, coarse_extent_)) + 1};
}

Range CoarseWindow::Sources(const Range& centres) const {
  const Range all = {0, coarse_extent_};
  const Range reach = Reach(centres);
  if (border_ == Border::kWrap) return stays_inside_ ? all : reach;
  if (border_ != Border::kReflect) return reach.Within(all);
  // The mirror is half a coarse pixel inside the border, so an image can lie beyond the reach.
  return Range{std::min(reach.begin, 2 * coarse_extent_ - 1 - reach.end),
               std::max(reach.end, 1 - reach.begin)}
      .Within(all);
}

int64_t CoarseWindow::MaxSources(int64_t count) const {
  const auto reach = static_cast<int64_t>(static_cast<double>(count + 2 * radius_) / ratio()) + 3;
  return stays_inside_ ? std::min(reach, coarse_extent_) : reach;
}

void CoarseWindow::GetLogTaps(int64_t centre, Taps& taps) const {
  const Range reach = Reach({centre, centre + 1});
  taps.range = Sources({centre, centre + 1});
  taps.weights.assign(taps.range.size(), kNoWeight);
  for (int64_t j = reach.begin; j < reach.end; ++j) {
    const bool inside = taps.range.contains(j);
    if (!inside && border_ == Border::kClip) continue;
    const double scaled = sigma_ == 0 ? 0 : (Centre(j) - static_cast<double>(centre)) / sigma_;
    const double log = std::max(-scaled * scaled * std::numbers::log2e / 2, kLeastLog);
    float& tap = taps.weights[(inside ? j : Extend(j, coarse_extent_, border_)) - taps.range.begin];
    tap = AddLogs(tap, static_cast<float>(log));
  }
}

}  // namespace hdfilter::internal
