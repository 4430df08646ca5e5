#ifndef CORE_GUIDE_PATCH_BASIS_H_
#define CORE_GUIDE_PATCH_BASIS_H_

#include <cstdint>
#include <vector>

#include "core/base/monitor.h"
#include "core/guide/scene.h"

namespace hdfilter::internal {

// Returns the spec's pca_dims leading principal components of the scene's patches, one after
// another. It uses every valid pixel of a small image and an even sample of a large one. The scene
// must have no basis yet.
std::vector<float> FindPatchBasis(const Scene& scene, uint64_t seed, Monitor& monitor);

struct PatchBasisCost {
  double work = 0;
  double bytes = 0;
};

// What FindPatchBasis takes on `threads` threads.
PatchBasisCost CostOfPatchBasis(const Spec& spec, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_PATCH_BASIS_H_
