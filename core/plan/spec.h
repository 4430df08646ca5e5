// A bilateral or NLM request in the core's own terms. It needs the tensors' info only.

#ifndef CORE_PLAN_SPEC_H_
#define CORE_PLAN_SPEC_H_

#include <vector>

#include "core/base/geometry.h"
#include "core/plan/window.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

struct Spec {
  // The guide's, which is the input's too unless that is upsampled.
  Vec3 shape{};
  Box region{};
  Window window{};
  Border border = Border::kReflect;
  RangeKernel kernel = RangeKernel::kGaussian;
  std::vector<double> sigma_range{};
  // The patch's radii. All 0 for the bilateral filter.
  Vec3 patch{};
  // 0 for whole patches.
  int pca_dims = 0;

  // The planes of a tile, for estimates: channels that turn out empty are still counted.
  int64_t value_planes = 0;
  int64_t guide_planes = 0;
  int64_t stored_planes = 0;
  int64_t patch_samples = 0;
  // Whether the guide is the input and nothing else, and the blocks are not weighted.
  bool self_guided = false;
  // See Block::weighted.
  bool weighted = false;
  // Whether this is the pass that fills holes.
  bool fills = false;
  // Whether a tensor has more than 16 bits a sample, and so may span more than float32 resolves.
  bool has_wide_types = false;

  // The report's parameters, as far as the request decides them.
  Parameters parameters{};

  // Those that a sum over taps reads.
  int64_t summed_planes() const { return guide_planes + (self_guided ? 0 : value_planes); }
  bool upsamples() const { return window[kX].coarse().has_value(); }
  // Whether a row lies beyond a clipped border. Blocks mark only the columns there as holes.
  bool Clips(const Vec3& row) const {
    return border == Border::kClip &&
           !(Range{0, shape[kZ]}.contains(row[kZ]) && Range{0, shape[kY]}.contains(row[kY]));
  }
  int64_t patch_pixels() const {
    return (2 * patch[kZ] + 1) * (2 * patch[kY] + 1) * (2 * patch[kX] + 1);
  }
};

// The request must be valid, and its operation Bilateral or Nlm.
Spec MakeSpec(const Inputs& inputs, const Options& options);

// The same for the pass that fills the input's holes.
Spec SpecForHoles(const Inputs& inputs, const Options& options);

// The input of a valid request, with the shape that it is upsampled to.
TensorInfo EnlargedInfo(const Inputs& inputs);

// The part of the input that a valid request computes.
Box RegionOf(const TensorInfo& input, const Options& options);

// The output of a valid request.
TensorInfo OutputInfo(const TensorInfo& input, const Options& options);

// The value for `index`, from a list that has one value or one per index.
template <class T>
T OneOrEach(const std::vector<T>& values, size_t index) {
  return values[values.size() == 1 ? 0 : index];
}

}  // namespace hdfilter::internal

#endif  // CORE_PLAN_SPEC_H_
