// Sets the canvas's scale, where the noise varies with the place.

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/loops.h"

namespace hdfilter::internal {
namespace {

// Beyond these, squares of the scale would leave float32 beside those of the samples.
constexpr float kLeastScale = 1e-4F;
constexpr float kLargestScale = 1e4F;

// The channels share one scale: the root mean square of those above 0 that the map gives them.
class ReadMap : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (outline.map != MapKind::kGiven) return std::nullopt;
    const auto channels = static_cast<double>(outline.channels);
    return Needs{.work = 100 * channels, .per_column = 2 * (channels + 2)};
  }

  ReadMap(const Treatment& treatment, Monitor& monitor)
      : map_(*treatment.noise_map), monitor_(monitor), reader_(map_, as_it_is_, monitor) {}

  void Run(const Box& box, Canvas& canvas) override {
    const int64_t width = box[kX].size();
    std::vector<float> counts(width);
    ForEachRow(box, [&](const Vec3& row) {
      monitor_.Poll();
      reader_.Read({Range{row[kZ], row[kZ] + 1}, Range{row[kY], row[kY] + 1}, box[kX]},
                   canvas.lattice);
      float* scale = canvas.scale + canvas.outer.Offset(row);
      float* frozen = canvas.frozen + canvas.outer.Offset(row);
      std::fill_n(scale, width, 0.0F);
      std::ranges::fill(counts, 0.0F);
      for (int64_t plane = 0; plane < map_.planes(); ++plane) {
        const float* sigmas = reader_.original(row)[plane];
        for (int64_t x = 0; x < width; ++x) {
          scale[x] += sigmas[x] * sigmas[x];
          counts[x] += sigmas[x] > 0 ? 1 : 0;
        }
      }
      for (int64_t x = 0; x < width; ++x) {
        frozen[x] = scale[x] == 0 ? 1 : frozen[x];
        scale[x] =
            std::clamp(std::sqrt(scale[x] / std::max(counts[x], 1.0F)), kLeastScale, kLargestScale);
      }
    });
  }

 private:
  const Source& map_;
  Monitor& monitor_;
  Preparation as_it_is_;
  SampleReader reader_;
};

// Measures the finest diagonal detail of the components that hold least of the scene. The result
// depends on a pixel's surroundings alone, so blocks agree with the whole image.
class FindMap : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (outline.map != MapKind::kFound) return std::nullopt;
    const Sizes& sizes = outline.sizes;
    // A box for the limit, two for the mean, and the detail itself. Flat areas are left out, and it
    // takes a patch to tell one.
    Vec3 reach{};
    for (const int axis : {kZ, kY, kX})
      reach[axis] = 3 * sizes.map_radius[axis] + sizes.patch[axis];
    return Needs{.reach = reach, .work = 1500, .outer_planes = kPlanes, .per_column = 2};
  }

  FindMap(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment),
        sizes_(treatment.outline.sizes),
        monitor_(monitor),
        dims_(treatment.groups.empty() ? 0 : treatment.groups.front().projection.dims()),
        count_(std::clamp<int64_t>(dims_ - 1, 1, kFaintComponents)) {}

  void Run(const Box& /*box*/, Canvas& canvas) override {
    layout_ = canvas.outer;
    const int64_t length = layout_.length();
    planes_.Resize(kPlanes, length + layout_.row_stride);
    planes_.Fill(0);
    float* valid = planes_[kValid];
    float* detail = planes_[kDetail];
    float* sums = planes_[kSums];
    float* counts = planes_[kCounts];
    for (int64_t i = 0; i < length; ++i) sums[i] = 1 - canvas.frozen[i];
    const Vec3 next = sizes_.Along(1);
    SumAround(layout_, next, sums, valid);
    const auto full = static_cast<float>(Volume(Size(Grown(BoxOf({}), next))));
    for (int64_t i = 0; i < length; ++i) valid[i] = valid[i] == full ? 1 : 0;
    MeasureDetail(canvas);

    // Edges and spikes are held to this many times the mean around them. Noise seldom gets there.
    constexpr float kMostMeans = 3;
    // Squares lean to the louder side of a step, where too low a level would cost more. Noise of 1
    // leaves a mean square of 0.97 in one component, and of 0.73 in the mean magnitude of four.
    const float mean_square = 0.64F + (count_ == 1 ? 0.33F : 0.36F / static_cast<float>(count_));
    const float unit = 1 / (std::sqrt(mean_square) * Noise());
    Sum(detail, sums);
    Sum(valid, counts);
    for (int64_t i = 0; i < length; ++i) {
      const float held = std::min(detail[i], kMostMeans * sums[i] / std::max(counts[i], 1.0F));
      detail[i] = std::min(held * unit * held * unit, kLargestScale * kLargestScale);
    }
    Sum(detail, sums);
    Sum(sums, detail);
    Sum(counts, valid);
    // Where there is nothing to measure, the model's level holds.
    constexpr float kPrior = 0.01F;
    for (int64_t i = 0; i < length; ++i) {
      const float scale = std::sqrt((detail[i] + kPrior) / (valid[i] + kPrior));
      canvas.scale[i] = std::clamp(scale, kLeastScale, kLargestScale);
    }
  }

 private:
  enum Plane { kValid, kDetail, kSums, kCounts, kPlanes };

  // What the components have where the scale is 1.
  float Noise() const {
    const double strength = std::get<Denoise>(treatment_.options.operation).strength;
    return static_cast<float>(std::clamp(1 / strength, 1e-10, 1e10));
  }

  void Sum(const float* from, float* to) {
    monitor_.Poll();
    SumAround(layout_, sizes_.map_radius, from, to);
  }

  // Sets kDetail to the mean magnitude of the second difference along every axis, at valid pixels.
  void MeasureDetail(const Canvas& canvas) {
    const int64_t length = layout_.length();
    const Vec3 strides = {layout_.slice_stride, layout_.row_stride, 1};
    const float* valid = planes_[kValid];
    float* detail = planes_[kDetail];
    for (int64_t k = dims_ - count_; k < dims_; ++k) {
      monitor_.Poll();
      const float* from = canvas.noisy[k];
      float* to = planes_[kSums];
      float* spare = planes_[kCounts];
      float factor = 1 / static_cast<float>(count_);
      for (const int axis : {kZ, kY, kX}) {
        if (sizes_.patch[axis] == 1) continue;
        const int64_t step = strides[axis];
        for (int64_t i = step; i < length - step; ++i) {
          to[i] = (from[i - step] - from[i]) + (from[i + step] - from[i]);
        }
        factor /= std::sqrt(6.0F);
        from = to;
        std::swap(to, spare);
      }
      for (int64_t i = 0; i < length; ++i) detail[i] += factor * valid[i] * std::abs(from[i]);
    }
  }

  const Treatment& treatment_;
  const Sizes& sizes_;
  Monitor& monitor_;
  // The first group's components, and how many of the last are measured.
  int64_t dims_;
  int64_t count_;
  Layout layout_{};
  Planes planes_;
};

}  // namespace

const StageKind kReadMap = KindOf<ReadMap>("estimate");
const StageKind kFindMap = KindOf<FindMap>("estimate");

}  // namespace hdfilter::internal
