// Averages each pixel with those that the pilots show to be alike: by a bilateral filter, and in a
// picture by non-local means as well. It is all of Denoise that calls the exact filter.

#include <algorithm>

#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/alike.h"
#include "core/exact/exact.h"
#include "core/guide/scales.h"
#include "core/kernels/taps.h"

namespace hdfilter::internal {
namespace {

Window MakeWindow(const Sizes& sizes) {
  Window window;
  for (const int axis : {kZ, kY, kX}) {
    window[axis] =
        AxisWindow(sizes.shape[axis], sizes.radius[axis], sizes.sigma_space, Border::kClip, true);
  }
  return window;
}

class Average : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters) return std::nullopt;
    const Sizes& sizes = outline.sizes;
    Vec3 reach = sizes.radius;
    for (const int axis : {kY, kX}) {
      if (sizes.is_picture()) reach[axis] = std::max(reach[axis], sizes.alike_radius + 1);
    }
    const auto taps = static_cast<double>(Volume(Size(Grown(BoxOf({}), sizes.radius))));
    const auto alike_taps = static_cast<double>(3 * sizes.alike_radius * (sizes.alike_radius + 1));
    const auto dims = static_cast<double>(std::min(outline.components, kMostComponents));
    return Needs{
        .reach = reach,
        .sample_reach = Vec3{},
        .work = taps * (5 * static_cast<double>(outline.components) + 14) + 15 * alike_taps,
        .outer_planes = dims,
        .inner_planes = dims + kFewChannels + 1,
        .per_column = 4 * (dims + static_cast<double>(sizes.radius[kX]))};
  }

  Average(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment), monitor_(monitor) {}

  void Run(const Box& box, Canvas& canvas) override {
    canvas.steps.Reset(box, treatment_.outline.components);
    for (const auto& [projection, recipes, first] : treatment_.groups) {
      const Rows<float> pilots = From(canvas.pilots, first, 0);
      const Rows<float> noisy = From(canvas.noisy, first, 0);
      const Rows<float> steps = From(canvas.steps.planes, first, 0);
      const Recipe& leader = recipes.front();
      // The exact filter has one sigma_range for all pixels.
      const bool bilateral = leader.sigma_range > 0 && treatment_.outline.map == MapKind::kEven;
      // The share of the non-local means in the first component.
      const float alike = leader.alike_range > 0 ? 0.5F : 0;
      const Rows<const float> values = bilateral ? Mix(recipes, pilots, noisy, canvas) : pilots;
      ForEachComponentRow(box, projection.dims(), canvas, [&](int64_t k, int64_t in, int64_t out) {
        Blend(values[k] + in, 1, noisy[k] + in, -1, canvas.steps.layout.row_stride, steps[k] + out);
      });
      if (!bilateral && alike == 0) continue;
      // From here on the pilots are guides. A hole is too far from any pixel to have a weight.
      const int64_t length = canvas.outer.length();
      const auto to_guide = [&](int64_t k) {
        const float range = bilateral ? recipes[k].sigma_range : leader.alike_range;
        return static_cast<float>(GuideScale(RangeKernel::kGaussian)) / std::max(range, 1e-3F);
      };
      for (int64_t k = 0; k < (bilateral ? projection.dims() : 1); ++k) {
        Blend(pilots[k], to_guide(k), pilots[k], 0, length, pilots[k]);
      }
      for (int64_t i = 0; i < length; ++i) {
        pilots[0][i] = canvas.holes[i] != 0 ? kFarAway : pilots[0][i];
      }
      if (bilateral) AddBilateral(box, projection.dims(), pilots, canvas, steps);
      if (alike == 0) continue;
      ForEachComponentRow(box, 1, canvas, [&](int64_t /*k*/, int64_t in, int64_t out) {
        Blend(steps[0] + out, 1 - alike, noisy[0] + in, -alike, canvas.steps.layout.row_stride,
              steps[0] + out);
      });
      const float ratio = bilateral ? leader.sigma_range / leader.alike_range : 1;
      AddAlikeMeans({canvas.outer, pilots[0], box, treatment_.outline.sizes.alike_radius,
                     ratio * ratio, canvas.scale},
                    alike / to_guide(0), steps[0], monitor_);
    }
  }

 private:
  // Calls `visit(component, offset in the outer layout, offset in the steps)`.
  template <class Visit>
  static void ForEachComponentRow(const Box& box, int64_t dims, const Canvas& canvas,
                                  const Visit& visit) {
    for (int64_t k = 0; k < dims; ++k) {
      ForEachRow(box, [&](const Vec3& row) {
        visit(k, canvas.outer.Offset(row), canvas.steps.layout.Offset(row));
      });
    }
  }

  // What is averaged is mostly the pilot. The rest brings back detail that shrinkage took.
  Rows<const float> Mix(const std::vector<Recipe>& recipes, Rows<const float> pilots,
                        Rows<const float> noisy, const Canvas& canvas) {
    block_.storage.Resize(std::ssize(recipes), canvas.outer.length() + canvas.outer.row_stride);
    for (int64_t k = 0; k < std::ssize(recipes); ++k) {
      const float share = recipes[k].noisy_share;
      Blend(pilots[k], 1 - share, noisy[k], share, canvas.outer.length(), block_.storage[k]);
    }
    return AsRows(block_.storage);
  }

  // Adds what the bilateral filter changes of the mixed values to `steps`.
  void AddBilateral(const Box& box, int64_t dims, Rows<const float> guides, const Canvas& canvas,
                    Rows<float> steps) {
    if (!exact_ || canvas.shape != shape_) {
      Sizes sizes = treatment_.outline.sizes;
      sizes.shape = shape_ = canvas.shape;
      window_ = MakeWindow(sizes);
      exact_.emplace(window_, monitor_);
    }
    block_.layout = canvas.outer;
    block_.has_holes = true;
    block_.guide.clear();
    block_.values.clear();
    for (int64_t k = 0; k < dims; ++k) {
      block_.guide.push_back(guides[k]);
      block_.values.push_back(block_.storage[k]);
    }
    filtered_.Reset(box, dims);
    exact_->FilterTile(block_, filtered_);
    for (int64_t k = 0; k < dims; ++k) {
      Blend(steps[k], 1, filtered_.planes[k], 1, filtered_.layout.length(), steps[k]);
    }
  }

  const Treatment& treatment_;
  Monitor& monitor_;
  // Of the lattice that the window is for.
  Vec3 shape_{};
  Window window_{};
  std::optional<ExactFilter> exact_;
  Block block_;
  Changes filtered_;
};

}  // namespace

const StageKind kAverage = KindOf<Average>("filter");

}  // namespace hdfilter::internal
