// The spatial kernel along one axis, from the pixels of the output to those of a smaller input.

#ifndef CORE_PLAN_COARSE_WINDOW_H_
#define CORE_PLAN_COARSE_WINDOW_H_

#include <cstdint>
#include <vector>

#include "core/base/geometry.h"

namespace hdfilter::internal {

// The weights that one position gives to those around it. They are 1 at distance 0.
struct Taps {
  Range range{};
  std::vector<float> weights{};
};

// A pixel's window holds the coarse pixels whose centres are within the radius, and always the one
// that it lies in. The border rule extends the coarse pixels. The methods are AxisWindow's.
class CoarseWindow {
 public:
  // `radius` and `sigma` count the `extent` pixels of the output.
  CoarseWindow(int64_t extent, int64_t coarse_extent, int64_t radius, double sigma, Border border);

  int64_t extent() const { return extent_; }
  int64_t coarse_extent() const { return coarse_extent_; }
  int64_t radius() const { return radius_; }
  double sigma() const { return sigma_; }
  double ratio() const { return static_cast<double>(extent_) / coarse_extent_; }

  // Where a coarse pixel's centre lies among the output's pixels.
  double Centre(int64_t coarse) const;

  Range Sources(const Range& centres) const;
  int64_t MaxSources(int64_t count) const;
  void GetLogTaps(int64_t centre, Taps& taps) const;
  // The sources before the border rule.
  Range Reach(const Range& centres) const;

 private:
  int64_t extent_;
  int64_t coarse_extent_;
  int64_t radius_;
  double sigma_;
  Border border_;
  bool stays_inside_;
};

}  // namespace hdfilter::internal

#endif  // CORE_PLAN_COARSE_WINDOW_H_
