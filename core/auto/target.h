// What target_psnr_db asks of each part of the image. Errors are mean squares, in units of the
// working peak.

#ifndef CORE_AUTO_TARGET_H_
#define CORE_AUTO_TARGET_H_

#include <limits>

#include "core/guide/scene.h"

namespace hdfilter::internal {

// Beyond this float32 rounding in the approximate routes could miss the target.
inline constexpr double kHighestTargetDb = 85;

// The mean squared error of a PSNR.
double Budget(double psnr_db);

// The mean square of the relative error of such weights.
inline constexpr float kRoughError = 1.4e-4F;

// Whether weights that are off by up to 4% can meet this target.
bool AllowsRoughWeights(double psnr_db);

// The mean square of the changes in a part of the image, and the same without its edges.
struct Movement {
  double mean = std::numeric_limits<double>::infinity();
  double calm = std::numeric_limits<double>::infinity();
};

class Target {
 public:
  Target(const Scene& scene, double psnr_db);

  // The error that the PSNR allows anywhere.
  double budget() const { return budget_; }

  // The error that a part of the image may have. On a smooth surface that is far less than the
  // budget, or the error would outweigh the noise that is removed. An error that `ripples` has a
  // pattern, and gets less still.
  double Tolerance(const Movement& movement, bool ripples) const;

  // Whether all tolerances are within a factor of about ten, as those of an 8-bit image are.
  bool IsEven() const { return 16 * floor_ > budget_; }

  // The largest risk that a route may leave to one pixel of such a part.
  double WorstRisk(double tolerance) const;

 private:
  double budget_;
  double floor_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TARGET_H_
