// Measures a tile's error by computing the exact filter at a few of its pixels.

#ifndef CORE_LOW_RANK_CHECK_H_
#define CORE_LOW_RANK_CHECK_H_

#include <cstdint>
#include <vector>

#include "core/base/random.h"
#include "core/exact/exact.h"
#include "core/guide/scene.h"
#include "core/kernels/risk.h"
#include "core/tiles/tally.h"

namespace hdfilter::internal {

// For each value plane, its unit over the working peak.
std::vector<double> ErrorScales(const Scene& scene);

// Holds scratch memory, so each thread needs its own.
class ErrorCheck {
 public:
  ErrorCheck(const Scene& scene, ExactFilter& exact) : scales_(ErrorScales(scene)), exact_(exact) {}

  // `risks` has the layout of `changes`. It is 0 for holes, padding and pixels known to be exact,
  // and for the others a guess at the squared error, in any unit.
  //
  // The error sits in few pixels, so a uniform sample would mostly flatter it. Samples are drawn in
  // proportion to risk plus a share of its mean, and weighted by the inverse: a poor guess makes
  // the estimate noisier, but not biased.
  SampledError Measure(const Block& block, const Changes& changes, const float* risks,
                       int64_t samples, Random& random);

  // The same, with more samples if the squared error comes close to `accepted`.
  SampledError Judge(const Block& block, const Changes& changes, const float* risks,
                     double accepted, int64_t samples, Random& random);

 private:
  std::vector<double> scales_;
  ExactFilter& exact_;
  std::vector<Census> rows_;
};

}  // namespace hdfilter::internal

#endif  // CORE_LOW_RANK_CHECK_H_
