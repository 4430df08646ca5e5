// Turns changes of the prepared samples into changes of the input, with the biases of clipping and
// of the curves undone.

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "core/denoise/stages/stage.h"

namespace hdfilter::internal {
namespace {

// In units of the noise. Noise is never larger, but the rounding error beside a huge outlier can
// be.
constexpr float kLargestChange = 8;

// Noise that was clipped at 0 has raised the mean to `mean` deviations. Returns by how much, to
// within 0.01: the inverse of t -> t Phi(t) + phi(t), taken from `mean`.
float ClippingBias(float mean) {
  constexpr float kAtZero = 0.399F;
  float fade = std::min(std::max(1 - (mean - kAtZero) * (1 / 3.75F), 0.0F), 1.0F);
  fade *= fade;
  fade *= fade;
  return kAtZero * fade * fade;
}

float Scaled(double value, double unit) {
  return static_cast<float>(std::clamp(value / unit, -1e20, 1e20));
}

// A row of one channel.
struct Row {
  const float* original;
  const float* prepared;
  const float* scale;
  std::span<float> changes;
};

class ChannelRestorer {
 public:
  // Samples are measured from the channel's mean in steps of `unit`.
  ChannelRestorer(const ChannelModel& channel, double unit)
      : curve_(channel, channel.mean, unit),
        noise_(HasNoise(channel, unit) ? Scaled(channel.noise, unit) : 0),
        is_clipped_(channel.floor > ChannelModel().floor ||
                    channel.ceiling < ChannelModel().ceiling),
        is_plain_(noise_ == 0 || (!is_clipped_ && channel.law == NoiseModel::kWhite)),
        limits_{Scaled(channel.floor - channel.mean, unit),
                Scaled(channel.ceiling - channel.mean, unit)},
        curved_limits_(limits_) {
    curve_.Apply(curved_limits_);
  }

  void Restore(const Row& row) const {
    const auto [original, prepared, scale, changes] = row;
    const int64_t count = std::ssize(changes);
    if (is_clipped_ && noise_ > 0) Unclip(row);
    for (int64_t x = 0; x < count; ++x) {
      const float most = kLargestChange * scale[x];
      changes[x] = std::min(std::max(changes[x], -most), most);
    }
    if (is_plain_) {
      for (int64_t x = 0; x < (prepared != original ? count : 0); ++x) {
        changes[x] += prepared[x] - original[x];
      }
      return;
    }
    for (int64_t x = 0; x < count; ++x) changes[x] += prepared[x];
    curve_.Restore(changes, scale);
    const auto [floor, ceiling] = limits_;
    for (int64_t x = 0; x < count; ++x) {
      // A sample beyond a level shows that it holds only where the model was learnt.
      const float sample = original[x];
      changes[x] =
          std::min(std::max(changes[x], std::min(floor, sample)), std::max(ceiling, sample)) -
          sample;
    }
  }

 private:
  void Unclip(const Row& row) const {
    // Members would be read again after every store.
    const auto [original, prepared, scale, changes] = row;
    const float typical = noise_;
    const auto [low, high] = curved_limits_;
    for (int64_t x = 0; x < std::ssize(changes); ++x) {
      const float biased = prepared[x] + changes[x];
      const float noise = typical * scale[x];
      const float inverse = 1 / noise;
      changes[x] += noise * (ClippingBias((high - biased) * inverse) -
                             ClippingBias((biased - low) * inverse));
    }
  }

  Curve curve_;
  // 0 if the channel is copied.
  float noise_;
  bool is_clipped_;
  // Whether there is no bias to undo.
  bool is_plain_;
  // The levels of clipping, before the curve and after it.
  std::array<float, 2> limits_;
  std::array<float, 2> curved_limits_;
};

class Restore : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    // It takes a patch to tell that a pixel is frozen. Shrinkage reaches further than that.
    return Needs{.reach = outline.filters ? Vec3{} : outline.sizes.patch,
                 .sample_reach = Vec3{},
                 .work = 150 * static_cast<double>(outline.channels)};
  }

  Restore(const Treatment& treatment, Monitor& monitor) : monitor_(monitor) {
    for (int64_t plane = 0; plane < treatment.source.planes(); ++plane) {
      channels_.emplace_back(treatment.model.channels[plane], treatment.source.units()[plane]);
    }
  }

  void Run(const Box& box, Canvas& canvas) override {
    const int64_t width = box[kX].size();
    const Planes& originals = canvas.originals.count() > 0 ? canvas.originals : canvas.samples;
    for (int64_t plane = 0; plane < std::ssize(channels_); ++plane) {
      monitor_.Poll();
      ForEachRow(box, [&](const Vec3& row) {
        const int64_t in = canvas.inner.Offset(row);
        const int64_t out = canvas.outer.Offset(row);
        float* changes = canvas.changes[plane] + in;
        channels_[plane].Restore({originals[plane] + in, canvas.samples[plane] + in,
                                  canvas.scale + out, std::span(changes, width)});
        const float* frozen = canvas.frozen + out;
        const float* missing = canvas.missing.count() > 0 ? canvas.missing[plane] + in : frozen;
        for (int64_t x = 0; x < width; ++x) {
          changes[x] = frozen[x] + missing[x] != 0 ? 0 : changes[x];
        }
      });
    }
  }

 private:
  Monitor& monitor_;
  std::vector<ChannelRestorer> channels_;
};

// Replaces each change by the noise's deviation at that sample.
class ShowNoise : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (outline.output != DenoiseOutput::kNoise) return std::nullopt;
    return Needs{.sample_reach = Vec3{}, .work = 100 * static_cast<double>(outline.channels)};
  }

  ShowNoise(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment), monitor_(monitor) {}

  void Run(const Box& box, Canvas& canvas) override {
    const Planes& originals = canvas.originals.count() > 0 ? canvas.originals : canvas.samples;
    for (int64_t plane = 0; plane < originals.count(); ++plane) {
      monitor_.Poll();
      const Curve& curve = treatment_.preparation.curves[plane];
      const float noise = treatment_.noise(plane);
      ForEachRow(box, [&](const Vec3& row) {
        const float* original = originals[plane] + canvas.inner.Offset(row);
        float* changes = canvas.changes[plane] + canvas.inner.Offset(row);
        const int64_t out = canvas.outer.Offset(row);
        for (int64_t x = 0; x < box[kX].size(); ++x) {
          const float level = noise * canvas.scale[out + x] * (1 - canvas.frozen[out + x]);
          changes[x] = level * curve.NoiseAt(original[x] + changes[x]);
        }
      });
    }
  }

 private:
  const Treatment& treatment_;
  Monitor& monitor_;
};

}  // namespace

const StageKind kRestore = KindOf<Restore>("project");
const StageKind kShowNoise = KindOf<ShowNoise>("project");

}  // namespace hdfilter::internal
