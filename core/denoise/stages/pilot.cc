// Makes the pilot estimate of each component, by shrinkage at one scale or two.
//
// The coarse pass is not run on a smaller copy of the image, but at every pixel with patches whose
// pixels lie apart. That way a result does not depend on where its tile or block begins.

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/loops.h"
#include "core/denoise/vector/shrink.h"

namespace hdfilter::internal {
namespace {

// The radius of the tent filter that leads to the coarse pass and back.
Vec3 Tent(const Sizes& sizes) { return sizes.Along(sizes.coarse_spacing - 1); }

class MakePilots : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters) return std::nullopt;
    const Sizes& sizes = outline.sizes;
    Vec3 reach;
    for (const int axis : {kZ, kY, kX}) {
      const int64_t fine = (sizes.patch[axis] - 1) + (sizes.wide_patch[axis] - 1);
      const int64_t spaced = (sizes.patch[axis] - 1) * sizes.coarse_spacing;
      reach[axis] = outline.coarse ? 2 * Tent(sizes)[axis] + std::max(fine, spaced) : fine;
    }
    const auto pass = [](const Vec3& patch) { return 20.0 * static_cast<double>(Volume(patch)); };
    const double passes = (outline.coarse ? 3.0 : 2.0) * static_cast<double>(outline.components);
    // The weights of a volume reach a few slices past the layout.
    return Needs{.reach = reach,
                 .work = passes * pass(sizes.patch) + pass(sizes.wide_patch),
                 .outer_planes = (outline.coarse ? 4 + 2 * kKinds : 5) + 2.0,
                 .per_row = 6.0 * 16 * kLanes};
  }

  MakePilots(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment), sizes_(treatment.outline.sizes), monitor_(monitor) {}

  void Run(const Box& box, Canvas& canvas) override {
    canvas_ = &canvas;
    layout_ = canvas.outer;
    box_ = box;
    // One allocation takes fewer page faults than many.
    const Outline& outline = treatment_.outline;
    kinds_ = outline.coarse ? kKinds : kSpaced;
    const int64_t count =
        (outline.coarse ? kPlanes : kSecond) + kinds_ * (outline.map == MapKind::kEven ? 1 : 2);
    planes_.Resize(count, layout_.length() + layout_.row_stride);
    has_patches_ = {};
    has_tent_weights_ = false;
    for (const auto& [projection, recipes, first] : treatment_.groups) {
      for (int64_t k = 0; k < projection.dims(); ++k) {
        Make(recipes[k], canvas.noisy[first + k], canvas.pilots[first + k]);
      }
    }
  }

 private:
  enum Kind { kPlain, kWide, kSpaced, kKinds };

  // Those from kSecond on serve the coarse pass only. After them come those of the Patches.
  enum Plane { kFirst, kSecond, kSums, kTentWeights, kPlanes };

  // What all components share of one kind of patch. See Shrinkage.
  struct Patches {
    float* usable;
    float* scale;
  };

  void Make(const Recipe& recipe, const float* noisy, float* pilot) {
    const Vec3 tent = recipe.coarse ? Tent(sizes_) : Vec3{};
    Vec3 margin;
    Vec3 wider;
    for (const int axis : {kZ, kY, kX}) {
      margin[axis] = 2 * tent[axis];
      wider[axis] = margin[axis] + (recipe.wiener ? recipe.wiener->reach(axis) : 0);
    }
    float* first = planes_[kFirst];
    RunPass(recipe.threshold, wider, noisy, nullptr, recipe.wiener ? first : pilot);
    if (recipe.wiener) RunPass(*recipe.wiener, margin, noisy, first, pilot);
    if (!recipe.coarse) return;

    // Where no coarse patch fits, as in a small image, the fine estimate stays.
    float* coarse = planes_[kSecond];
    Average(noisy, first);
    RunPass(*recipe.coarse, tent, first, nullptr, coarse);
    Average(pilot, first);
    const float* weights = scratch_.weights[0];
    for (int64_t i = 0; i < layout_.length(); ++i) {
      const float step = coarse[i] - first[i];
      coarse[i] = weights[i] > 0 ? step : 0;
    }
    Average(coarse, coarse);
    Blend(pilot, 1, coarse, 1, layout_.length(), pilot);
  }

  // Runs a pass for the pixels within `margin` of the box.
  void RunPass(const Pass& pass, const Vec3& margin, const float* noisy, const float* earlier,
               float* estimate) {
    const auto [usable, scale] = PatchesOf(pass);
    Shrink({layout_, pass, Grown(box_, margin), usable, scale, noisy, earlier, estimate}, scratch_,
           monitor_);
  }

  Patches PatchesOf(const Pass& pass) {
    const Kind kind = pass.spacing > 1 ? kSpaced : pass.patch == sizes_.patch ? kPlain : kWide;
    const bool even = treatment_.outline.map == MapKind::kEven;
    float* usable = planes_[planes_.count() - 1 - kind];
    float* scale = even ? nullptr : planes_[planes_.count() - 1 - kinds_ - kind];
    if (std::exchange(has_patches_.at(kind), true)) return {usable, scale};
    const int64_t length = layout_.length();
    const auto full = static_cast<float>(Volume(pass.patch));
    std::copy_n(canvas_->known(), length, usable);
    SumBoxes(pass.patch, pass.spacing, usable);
    for (int64_t i = 0; i < length; ++i) usable[i] = usable[i] == full ? 1 : 0;
    if (even) return {usable, scale};
    SetProducts(canvas_->scale, canvas_->scale, length + layout_.row_stride, scale);
    SumBoxes(pass.patch, pass.spacing, scale);
    for (int64_t i = 0; i < length; ++i) scale[i] = std::sqrt(scale[i] / full);
    return {usable, scale};
  }

  // Replaces each value by the sum of the box of `size` that begins there. Each box is built by
  // doubling. The unknown pixels at the end of each row keep rows apart.
  void SumBoxes(const Vec3& size, int64_t spacing, float* plane) {
    const Vec3 strides = {layout_.slice_stride, layout_.row_stride, 1};
    for (const int axis : {kZ, kY, kX}) {
      for (int64_t covered = 1; covered < size[axis]; covered *= 2) {
        monitor_.Poll();
        const int64_t step = covered * spacing * strides[axis];
        const int64_t count = std::max<int64_t>(layout_.length() - step, 0) / kLanes * kLanes;
        if (count > 0) Blend(plane, 1, plane + step, 1, count, plane);
      }
    }
  }

  // The mean of the known pixels under the tent. `to` may be `from`. A tent is two boxes in a row.
  // They leave each sum at the tent's first corner.
  void Average(const float* from, float* to) {
    const int64_t length = layout_.length();
    const Vec3 tent = Tent(sizes_);
    const int64_t centre = layout_.Offset(Absolute(layout_.box, tent));
    const Vec3 size = {tent[kZ] + 1, tent[kY] + 1, tent[kX] + 1};
    const float* known = canvas_->known();
    float* sums = planes_[kSums];
    const auto sum_tents = [&](const float* plane) {
      SetProducts(plane, known, length, sums);
      SumBoxes(size, 1, sums);
      SumBoxes(size, 1, sums);
    };
    float* weights = planes_[kTentWeights];
    if (!std::exchange(has_tent_weights_, true)) {
      sum_tents(known);
      for (int64_t i = centre; i < length; ++i) {
        weights[i] = known[i] / std::max(sums[i - centre], 1.0F);
      }
    }
    sum_tents(from);
    std::fill_n(to, centre, 0.0F);
    SetProducts(weights + centre, sums, length - centre, to + centre);
  }

  const Treatment& treatment_;
  const Sizes& sizes_;
  Monitor& monitor_;
  const Canvas* canvas_ = nullptr;
  Layout layout_{};
  Box box_{};
  Planes planes_;
  int64_t kinds_ = 0;
  bool has_tent_weights_ = false;
  std::array<bool, kKinds> has_patches_{};
  ShrinkScratch scratch_;
};

}  // namespace

const StageKind kMakePilots = KindOf<MakePilots>("guide");

}  // namespace hdfilter::internal
