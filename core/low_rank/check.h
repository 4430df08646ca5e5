// Measures a tile's error by computing the exact filter at a few of its pixels.

#ifndef CORE_LOW_RANK_CHECK_H_
#define CORE_LOW_RANK_CHECK_H_

#include <span>
#include <vector>

#include "core/base/random.h"
#include "core/exact/exact.h"
#include "core/guide/scene.h"
#include "core/kernels/risk.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {

// For each value plane, its unit over the working peak.
std::vector<double> ErrorScales(const Scene& scene);

// A box of a tile, with a risk for each pixel.
struct Stratum {
  Layout layout{};
  // 0 for holes, padding and pixels known to be exact, and for the others a guess at the squared
  // error, in any unit that all strata share.
  const float* risks = nullptr;
  Census census{};
  // Scales the chance of its pixels to be drawn.
  double emphasis = 1;
  // Its share of SampledError::squared, once it is measured.
  double squared = 0;
};

// Holds scratch memory, so each thread needs its own.
class ErrorCheck {
 public:
  ErrorCheck(const Scene& scene, ExactFilter& exact) : scales_(ErrorScales(scene)), exact_(exact) {}

  // The error sits in few pixels, so a uniform sample would mostly flatter it. Samples are drawn in
  // proportion to risk plus a share of its mean, and weighted by the inverse: a poor guess makes
  // the estimate noisier, but not biased.
  SampledError Measure(const Block& block, const Changes& changes, std::span<Stratum> strata,
                       int64_t samples, Random& random);
  // For one stratum, with the layout of `changes`.
  SampledError Measure(const Block& block, const Changes& changes, const float* risks,
                       int64_t samples, Random& random);

 private:
  std::vector<double> scales_;
  ExactFilter& exact_;
};

}  // namespace hdfilter::internal

#endif  // CORE_LOW_RANK_CHECK_H_
