#include "core/auto/thin_window.h"

#include <algorithm>
#include <cmath>
#include <span>

namespace hdfilter::internal {
namespace {

// The total of a Gaussian with a sigma of 0.9. Along a narrower axis, every other tap has far from
// half of the weight.
constexpr double kLeastThinnedTotal = 2.25;
// A tap that would need more is dropped.
constexpr int kMostHalvings = 8;

bool IsThinned(const AxisWindow& axis) { return axis.total() >= kLeastThinnedTotal; }

// Whether a point is on the evenest lattice that has one point in 2^halvings. Between two square
// grids come a chequerboard, and in three dimensions also the body-centred grid.
bool IsOnLattice(std::span<const int64_t> point, int halvings) {
  const auto axes = static_cast<int>(point.size());
  const int64_t step = int64_t{1} << (halvings / axes);
  if (std::ranges::any_of(point, [&](int64_t x) { return x % step != 0; })) return false;
  const auto odd = std::ranges::count_if(point, [&](int64_t x) { return x / step % 2 != 0; });
  if (halvings % axes == 1) return odd % 2 == 0;
  return halvings % axes == 0 || odd % axes == 0;
}

}  // namespace

std::vector<ThinTap> ThinWindow(const Window& window, double limit) {
  const auto log_limit = static_cast<float>(std::log2(limit));
  std::vector<ThinTap> taps;
  std::vector<int64_t> point;
  const Box box = Grown(BoxOf({}), Radii(window));
  ForEachRow(box, [&](Vec3 shift) {
    for (; shift[kX] < box[kX].end; ++shift[kX]) {
      float log_weight = 0;
      point.clear();
      for (const int axis : {kZ, kY, kX}) {
        log_weight += window[axis].log_weights()[shift[axis] + window[axis].radius()];
        if (IsThinned(window[axis])) point.push_back(shift[axis]);
      }
      const float room = std::max(log_limit - log_weight, 0.0F);
      if (shift == Vec3{} || room >= kMostHalvings + 1) continue;
      const int halvings = point.empty() ? 0 : static_cast<int>(room);
      if (halvings == 0 || IsOnLattice(point, halvings)) {
        taps.push_back({shift, log_weight + static_cast<float>(halvings)});
      }
    }
  });
  return taps;
}

double CountTaps(const Window& window) {
  double all = 1;
  for (const AxisWindow& axis : window) all *= static_cast<double>(axis.weights().size());
  return all;
}

double CountThinTaps(const Window& window, double limit) {
  const double half_axes = static_cast<double>(std::ranges::count_if(window, IsThinned)) / 2;
  if (half_axes == 0 || limit == 0) return CountTaps(window);
  // As many as there are in the ball where a Gaussian is above a quarter of the limit.
  const double ball =
      std::pow(std::log(4 / std::min(limit, 1.0)), half_axes) / std::tgamma(half_axes + 1);
  return std::min(CountTaps(window), TotalWeight(window) * ball / std::max(limit, 1.0));
}

double TotalWeight(const Window& window) {
  return window[kZ].total() * window[kY].total() * window[kX].total();
}

}  // namespace hdfilter::internal
