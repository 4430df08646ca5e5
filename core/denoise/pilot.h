// Makes the pilot estimate of a component, by shrinkage at one scale or two.

#ifndef CORE_DENOISE_PILOT_H_
#define CORE_DENOISE_PILOT_H_

#include <array>

#include "core/denoise/recipe.h"
#include "core/denoise/settings.h"
#include "core/denoise/shrink.h"

namespace hdfilter::internal {

// Holds scratch memory, so each thread needs its own.
class PilotMaker {
 public:
  PilotMaker(const DenoiseSettings& settings, Monitor& monitor)
      : settings_(settings), monitor_(monitor) {}

  // Prepares to estimate `box` of planes with `layout`. `known` is 1 at the pixels that have a
  // value and 0 elsewhere, and must stay so.
  void Reset(const Layout& layout, const Box& box, const float* known);

  void Make(const Recipe& recipe, const float* noisy, float* pilot);

 private:
  // Those from kSecond on serve the wide and the coarse pass only.
  enum Plane { kFirst, kUsable, kSecond, kUsableWide, kUsableCoarse, kSums, kTentWeights, kPlanes };

  // Runs a pass for the pixels within `margin` of the box.
  void Run(const Pass& pass, const Vec3& margin, const float* noisy, const float* earlier,
           float* estimate);

  // Shrinkage::usable for the patches of `pass`.
  const float* Usable(const Pass& pass);

  // Replaces each value by the sum of the box of `size` that begins there.
  void SumBoxes(const Vec3& size, int64_t spacing, float* plane);

  // The mean of the known pixels under the tent. `to` may be `from`.
  void Average(const float* from, float* to);

  const DenoiseSettings& settings_;
  Monitor& monitor_;
  Layout layout_{};
  Box box_{};
  const float* known_ = nullptr;
  Planes planes_;
  // Of the planes that all components share.
  std::array<bool, kPlanes> is_set_{};
  ShrinkScratch scratch_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_PILOT_H_
