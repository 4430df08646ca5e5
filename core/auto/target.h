// What target_psnr_db asks of each tile. Errors are mean squares, in units of the working peak.

#ifndef CORE_AUTO_TARGET_H_
#define CORE_AUTO_TARGET_H_

#include "core/guide/scene.h"

namespace hdfilter::internal {

// The mean squared error of a PSNR.
double Budget(double psnr_db);

// Whether weights that are off by up to 4% can meet this target.
bool AllowsRoughWeights(double psnr_db);

class Target {
 public:
  Target(const Scene& scene, double psnr_db);

  // The error that the PSNR allows anywhere.
  double budget() const { return budget_; }

  // The error that a tile may have if the filter moves its pixels by this mean square. On a smooth
  // surface that is far less than the budget, or the error would outweigh the noise that is
  // removed. An error that `ripples` gets less still.
  double Tolerance(double squared_change, bool ripples = true) const;

  // The largest risk that a route may leave to one pixel of such a tile.
  double WorstRisk(double tolerance) const;

  // Whether that is the tolerance of a smooth surface: stricter than any of an 8-bit image.
  bool IsStrict(double tolerance) const;

 private:
  double budget_;
  double floor_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TARGET_H_
