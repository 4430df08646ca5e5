// The flux is the sum of the samples. One stage keeps it, and one counts it for the report.

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/base/samples.h"
#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/loops.h"

namespace hdfilter::internal {
namespace {

// Takes a blur of the changes out of them, so that they sum to about 0 over any aperture.
class KeepFlux : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.keep_flux || !outline.filters) return std::nullopt;
    const Vec3 reach = outline.sizes.Along(2);
    return Needs{.reach = reach,
                 .sample_reach = reach,
                 .work = 300 * static_cast<double>(outline.channels),
                 .inner_planes = kPlanes,
                 .per_column = 2};
  }

  KeepFlux(const Treatment& treatment, Monitor& monitor)
      : sizes_(treatment.outline.sizes), monitor_(monitor) {}

  void Run(const Box& /*box*/, Canvas& canvas) override {
    const Layout& layout = canvas.inner;
    const int64_t length = layout.length();
    planes_.Resize(kPlanes, length);
    planes_.Fill(0);
    float* valid = planes_[kValid];
    float* weights = planes_[kWeights];
    float* sums = planes_[kSums];
    const bool has_gaps = canvas.missing.count() > 0;
    for (int64_t plane = 0; plane < canvas.changes.count(); ++plane) {
      if (plane == 0 || has_gaps) {
        ForEachRow(layout.box, [&](const Vec3& row) {
          const float* frozen = canvas.frozen + canvas.outer.Offset(row);
          const int64_t in = layout.Offset(row);
          const float* missing = has_gaps ? canvas.missing[plane] + in : frozen;
          for (int64_t x = 0; x < layout.box[kX].size(); ++x) {
            valid[in + x] = frozen[x] + missing[x] == 0 ? 1 : 0;
          }
        });
        Blur(layout, valid, weights);
        for (int64_t i = 0; i < length; ++i) weights[i] = -valid[i] / std::max(weights[i], 1.0F);
      }
      Blur(layout, canvas.changes[plane], sums);
      AddProducts(weights, sums, length, canvas.changes[plane]);
    }
  }

 private:
  enum Plane { kValid, kWeights, kSums, kSpare, kPlanes };

  // A tent of 5 pixels. A wider blur would spill a sharp star's light out of its aperture.
  void Blur(const Layout& layout, const float* from, float* to) {
    monitor_.Poll();
    SumAround(layout, sizes_.Along(1), from, planes_[kSpare]);
    SumAround(layout, sizes_.Along(1), planes_[kSpare], to);
  }

  const Sizes& sizes_;
  Monitor& monitor_;
  Planes planes_;
};

// Counts the valid samples, and the flux of the channels that are faint enough to lose some.
class CountFlux : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    return Needs{.sample_reach = Vec3{}, .work = 60 * static_cast<double>(outline.channels)};
  }

  CountFlux(const Treatment& treatment, Monitor& monitor)
      : source_(treatment.source), monitor_(monitor) {
    // Rounding moves a sample by half a step at most, which is 2% of this.
    constexpr double kBrightestRounded = 25;
    const auto& denoise = std::get<Denoise>(treatment.options.operation);
    const DataType type = treatment.options.output_type.value_or(source_.tensor().info.type);
    rounds_ = denoise.output == DenoiseOutput::kImage && !IsFloat(type);
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const ChannelModel& channel = treatment.model.channels[plane];
      const double limit = std::max(rounds_ ? kBrightestRounded : 0, 3 * channel.noise);
      if (source_.scan().active[plane].min >= 0 && channel.mean < limit) faint_.push_back(plane);
    }
  }

  void Run(const Box& box, Canvas& canvas) override {
    const int64_t width = box[kX].size();
    const Planes& originals = canvas.originals.count() > 0 ? canvas.originals : canvas.samples;
    Evidence& evidence = canvas.evidence;
    ForEachRow(box, [&](const Vec3& row) {
      monitor_.Poll();
      const int64_t in = canvas.inner.Offset(row);
      const float* holes = canvas.holes + canvas.outer.Offset(row);
      const Rows<const float> missing =
          canvas.missing.count() > 0 ? From(canvas.missing, 0, in) : Rows<const float>{holes, 0};
      for (int64_t plane = 0, valid = 0; plane < source_.planes(); ++plane) {
        if (plane == 0 || missing.stride != 0) {
          valid = std::count(missing[plane], missing[plane] + width, 0.0F);
        }
        evidence.valid_samples += valid;
      }
      for (const int64_t plane : faint_) {
        const double centre = source_.scan().active[plane].centre;
        const double unit = source_.units()[plane];
        for (int64_t x = 0; x < width; ++x) {
          if (missing[plane][x] != 0) continue;
          const double sample = centre + unit * originals[plane][in + x];
          const double result = sample + unit * canvas.changes[plane][in + x];
          evidence.input_flux += sample;
          evidence.flux += result;
          evidence.rounded_flux += rounds_ ? std::rint(result) : result;
        }
      }
    });
  }

 private:
  const Source& source_;
  Monitor& monitor_;
  bool rounds_ = false;
  std::vector<int64_t> faint_;
};

}  // namespace

const StageKind kKeepFlux = KindOf<KeepFlux>("project");
const StageKind kCountFlux = KindOf<CountFlux>("check");

}  // namespace hdfilter::internal
