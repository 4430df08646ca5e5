#include "core/plan/window.h"

#include <cmath>
#include <numbers>

namespace hdfilter::internal {

AxisWindow::AxisWindow(int64_t extent, int64_t radius, double sigma, Border border, bool pointwise)
    // Along an axis of one pixel, a window only repeats that pixel.
    : extent_(extent),
      radius_(extent == 1 ? 0 : radius),
      sigma_(sigma),
      border_(border),
      // Wrapped sources lie at both ends, so they make one range only if they are the whole axis.
      stays_inside_(border == Border::kWrap ? radius_ >= extent - 1
                                            : pointwise || border == Border::kClip) {
  for (int64_t distance = -radius_; distance <= radius_; ++distance) {
    const double scaled = is_box() ? 0 : static_cast<double>(distance) / sigma;
    const double exponent = -scaled * scaled / 2;
    log_weights_.push_back(std::max<double>(exponent * std::numbers::log2e, kNoWeight));
    weights_.push_back(std::exp(exponent));
    total_ += weights_.back();
  }
}

int64_t AxisWindow::MaxSources(int64_t count) const {
  return stays_inside_ ? std::min(count + 2 * radius_, extent_) : count + 2 * radius_;
}

void AxisWindow::GetTaps(int64_t centre, Taps& taps) const {
  taps.range = Sources({centre, centre + 1});
  const int64_t first = centre - radius_;
  const auto inside = weights_.begin() + (taps.range.begin - first);
  taps.weights.assign(inside, inside + taps.range.size());
  if (border_ == Border::kClip) return;
  for (const Range outside :
       {Range{first, taps.range.begin}, Range{taps.range.end, centre + radius_ + 1}}) {
    for (int64_t i = outside.begin; i < outside.end; ++i) {
      taps.weights[Extend(i, extent_, border_) - taps.range.begin] += weights_[i - first];
    }
  }
}

void AxisWindow::GetLogTaps(int64_t centre, Taps& taps) const {
  GetTaps(centre, taps);
  const int64_t skipped = taps.range.begin - (centre - radius_);
  for (size_t i = 0; i < taps.weights.size(); ++i) {
    float& weight = taps.weights[i];
    const bool folded = weight != weights_[skipped + i];
    weight = folded ? std::log2(weight) : log_weights_[skipped + i];
  }
}

Box Sources(const Window& window, const Box& tile) {
  return {window[kZ].Sources(tile[kZ]), window[kY].Sources(tile[kY]), window[kX].Sources(tile[kX])};
}

Box Givers(const Window& window, const Box& tile) {
  return {window[kZ].Givers(tile[kZ]), window[kY].Givers(tile[kY]), window[kX].Givers(tile[kX])};
}

}  // namespace hdfilter::internal
