// Filters again the pixels of a tile that its frame does not resolve.
//
// A pixel's result depends only on its differences from its neighbours. In a frame that is centred
// near the pixel, float32 holds the small differences well, and the large ones need few digits. So
// each group of like pixels is loaded once more around a centre of its own, and summed tap by tap.

#ifndef CORE_EXACT_FAR_PIXELS_H_
#define CORE_EXACT_FAR_PIXELS_H_

#include <span>
#include <vector>

#include "core/exact/exact.h"
#include "core/guide/scene.h"

namespace hdfilter::internal {

// The most memory that FarPixels takes for tiles of this size.
double FarPixelBytes(const Spec& spec, const Vec3& tile);

// Holds scratch memory, so each thread needs its own.
class FarPixels {
 public:
  FarPixels(const Scene& scene, ExactFilter& exact) : scene_(scene), exact_(exact) {}

  // `block` was loaded in `frame`. If given, `risks` has the layout of `changes`, and becomes 0 for
  // these pixels, which are now exact.
  void Refilter(const Block& block, const Frame& frame, Changes& changes, float* risks = nullptr);

 private:
  void FilterGroup(std::span<const Vec3> pixels, const Frame& frame, Changes& changes);

  const Scene& scene_;
  ExactFilter& exact_;
  std::vector<Vec3> far_;
  Block block_;
};

}  // namespace hdfilter::internal

#endif  // CORE_EXACT_FAR_PIXELS_H_
