// The request's weights, which scale what each pixel of the input gives.

#ifndef CORE_GUIDE_CONFIDENCE_H_
#define CORE_GUIDE_CONFIDENCE_H_

#include "absl/status/statusor.h"
#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "hdfilter/tensor.h"

namespace hdfilter::internal {

// Thread-safe. The tensor's bytes must outlive it.
class Confidence {
 public:
  // Fails if a weight is negative or infinite.
  static absl::StatusOr<Confidence> Open(const TensorView& weights, Border border,
                                         Monitor& monitor);

  // Writes the base-2 logarithm of each weight over the largest, or kNoWeight for 0. Logarithms
  // keep weights apart that differ by more than float32 holds. `layout.box` may cross the border,
  // and lies in an image of `shape`, which may be larger than the weights' own.
  void ReadLogs(const Layout& layout, const Vec3& shape, float* out) const;

 private:
  Confidence(TensorView weights, Border border, double largest);

  TensorView weights_;
  Border border_;
  double log_of_largest_;
};

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_CONFIDENCE_H_
