// The spatial kernel, which is a product of one window per axis.

#ifndef CORE_PLAN_WINDOW_H_
#define CORE_PLAN_WINDOW_H_

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/block.h"
#include "core/base/geometry.h"
#include "core/plan/coarse_window.h"

namespace hdfilter::internal {

class AxisWindow {
 public:
  AxisWindow() : AxisWindow(1, 0, 0, Border::kReflect, false) {}

  // A Gaussian, or a box if `sigma` is 0, along an axis of `extent` pixels.
  //
  // `pointwise` says that a pixel beyond the border has the same guide as the one it mirrors,
  // which patches do not. Its weight is then folded onto that pixel, so a window never costs more
  // than the image is long.
  AxisWindow(int64_t extent, int64_t radius, double sigma, Border border, bool pointwise);

  // The window of an input that is upsampled. On the output's own pixels its radius is 0.
  explicit AxisWindow(const CoarseWindow& coarse) : AxisWindow() {
    extent_ = coarse.extent();
    coarse_ = coarse;
  }

  int64_t radius() const { return radius_; }
  // The radius, also for an input that is upsampled.
  int64_t reach() const { return coarse_ ? coarse_->radius() : radius_; }
  double sigma() const { return sigma_; }
  bool is_box() const { return sigma_ == 0; }

  // The weights at distances -radius to radius, before any border rule.
  const std::vector<float>& weights() const { return weights_; }

  // Their sum.
  double total() const { return total_; }

  // The positions to which `centres` give weight.
  Range Sources(const Range& centres) const {
    const Range reach = centres.Grown(radius_);
    return stays_inside_ ? reach.Within({0, extent_}) : reach;
  }

  // The most positions to which `count` neighbouring centres can give weight.
  int64_t MaxSources(int64_t count) const;

  // Whether the border changes the weights of any of `centres`.
  bool MeetsBorder(const Range& centres) const {
    return Sources(centres) != centres.Grown(radius_);
  }

  // Whether it does so by folding weights, not only by dropping them.
  bool Folds(const Range& centres) const {
    return border_ != Border::kClip && MeetsBorder(centres);
  }

  void GetTaps(int64_t centre, Taps& taps) const;

  // The same with base-2 logarithms for weights.
  void GetLogTaps(int64_t centre, Taps& taps) const;
  const std::vector<float>& log_weights() const { return log_weights_; }

  // Sources, MaxSources and GetLogTaps on the pixels that give, which are the coarse ones if the
  // input is upsampled.
  Range Givers(const Range& centres) const {
    return coarse_ ? coarse_->Sources(centres) : Sources(centres);
  }
  // About the sum of their weights.
  double GiversTotal() const {
    if (!coarse_) return total_;
    const double width = 2.0 * coarse_->radius() + 1;
    return std::max(1.0, std::min(width, coarse_->sigma() > 0 ? 2.5 * coarse_->sigma() : width) /
                             coarse_->ratio());
  }
  int64_t MaxGivers(int64_t count) const {
    return coarse_ ? coarse_->MaxSources(count) : MaxSources(count);
  }
  void GetGiverTaps(int64_t centre, Taps& taps) const {
    coarse_ ? coarse_->GetLogTaps(centre, taps) : GetLogTaps(centre, taps);
  }
  const std::optional<CoarseWindow>& coarse() const { return coarse_; }

 private:
  int64_t extent_;
  int64_t radius_;
  double sigma_;
  Border border_;
  bool stays_inside_;
  std::vector<float> weights_;
  std::vector<float> log_weights_;
  double total_ = 0;
  std::optional<CoarseWindow> coarse_;
};

using Window = std::array<AxisWindow, 3>;

inline Vec3 Radii(const Window& window) {
  return {window[kZ].radius(), window[kY].radius(), window[kX].radius()};
}

// The pixels to which those of `tile` give weight.
Box Sources(const Window& window, const Box& tile);
Box Givers(const Window& window, const Box& tile);

}  // namespace hdfilter::internal

#endif  // CORE_PLAN_WINDOW_H_
