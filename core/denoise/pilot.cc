// The coarse pass is not run on a smaller copy of the image, but at every pixel with patches whose
// pixels lie apart. That way a result does not depend on where its tile or block begins.

#include "core/denoise/pilot.h"

#include <algorithm>
#include <utility>

#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

Vec3 Strides(const Layout& layout) { return {layout.slice_stride, layout.row_stride, 1}; }

}  // namespace

void PilotMaker::Reset(const Layout& layout, const Box& box, const float* known) {
  layout_ = layout;
  box_ = box;
  known_ = known;
  planes_.Resize(settings_.coarse_spacing > 1 ? kPlanes : kSecond,
                 layout.length() + layout.row_stride);
  is_set_ = {};
}

void PilotMaker::Make(const Recipe& recipe, const float* noisy, float* pilot) {
  const Vec3 tent = recipe.coarse ? settings_.tent() : Vec3{};
  Vec3 margin;
  Vec3 wider;
  for (const int axis : {kZ, kY, kX}) {
    margin[axis] = 2 * tent[axis];
    wider[axis] = margin[axis] + (recipe.wiener ? recipe.wiener->reach(axis) : 0);
  }
  float* first = planes_[kFirst];
  Run(recipe.threshold, wider, noisy, nullptr, recipe.wiener ? first : pilot);
  if (recipe.wiener) Run(*recipe.wiener, margin, noisy, first, pilot);
  if (!recipe.coarse) return;

  // Where no coarse patch fits, as in a small image, the fine estimate stays.
  float* coarse = planes_[kSecond];
  Average(noisy, first);
  Run(*recipe.coarse, tent, first, nullptr, coarse);
  Average(pilot, first);
  const float* weights = scratch_.weights[0];
  for (int64_t i = 0; i < layout_.length(); ++i) {
    coarse[i] = weights[i] > 0 ? coarse[i] - first[i] : 0;
  }
  Average(coarse, coarse);
  Blend(pilot, 1, coarse, 1, layout_.length(), pilot);
}

void PilotMaker::Run(const Pass& pass, const Vec3& margin, const float* noisy, const float* earlier,
                     float* estimate) {
  Shrink({layout_, pass, Grown(box_, margin), Usable(pass), noisy, earlier, estimate}, scratch_,
         monitor_);
}

const float* PilotMaker::Usable(const Pass& pass) {
  const Plane plane = pass.spacing > 1                ? kUsableCoarse
                      : pass.patch == settings_.patch ? kUsable
                                                      : kUsableWide;
  float* usable = planes_[plane];
  if (std::exchange(is_set_[plane], true)) return usable;
  std::copy_n(known_, layout_.length(), usable);
  SumBoxes(pass.patch, pass.spacing, usable);
  const auto full = static_cast<float>(Volume(pass.patch));
  for (int64_t i = 0; i < layout_.length(); ++i) usable[i] = usable[i] == full ? 1 : 0;
  return usable;
}

// Each box is built by doubling. The unknown pixels at the end of each row keep rows apart.
void PilotMaker::SumBoxes(const Vec3& size, int64_t spacing, float* plane) {
  for (const int axis : {kZ, kY, kX}) {
    for (int64_t covered = 1; covered < size[axis]; covered *= 2) {
      monitor_.Poll();
      const int64_t step = covered * spacing * Strides(layout_)[axis];
      const int64_t count = std::max<int64_t>(layout_.length() - step, 0) / kLanes * kLanes;
      if (count > 0) Blend(plane, 1, plane + step, 1, count, plane);
    }
  }
}

// A tent is two boxes in a row. They leave each sum at the tent's first corner.
void PilotMaker::Average(const float* from, float* to) {
  const int64_t length = layout_.length();
  const Vec3 tent = settings_.tent();
  const int64_t centre = layout_.Offset(Absolute(layout_.box, tent));
  const Vec3 size = {tent[kZ] + 1, tent[kY] + 1, tent[kX] + 1};
  float* sums = planes_[kSums];
  const auto sum_tents = [&](const float* plane) {
    for (int64_t i = 0; i < length; ++i) sums[i] = plane[i] * known_[i];
    SumBoxes(size, 1, sums);
    SumBoxes(size, 1, sums);
  };
  float* weights = planes_[kTentWeights];
  if (!std::exchange(is_set_[kTentWeights], true)) {
    sum_tents(known_);
    for (int64_t i = centre; i < length; ++i) {
      weights[i] = known_[i] / std::max(sums[i - centre], 1.0F);
    }
  }
  sum_tents(from);
  std::fill_n(to, centre, 0.0F);
  for (int64_t i = centre; i < length; ++i) to[i] = weights[i] * sums[i - centre];
}

}  // namespace hdfilter::internal
