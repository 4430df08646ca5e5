// Gives back the narrow lines of one pixel's spectrum, such as an absorption. Among hundreds of
// channels, they hardly lengthen the vector that was removed.

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/loops.h"

namespace hdfilter::internal {
namespace {

// The shape of a line that is a few channels wide. Its squares sum to 1.
constexpr std::array<float, 5> kLine = {0.2294F, 0.4588F, 0.6882F, 0.4588F, 0.2294F};
// In deviations, a line is kept from the first of these on, and whole from the second. Noise passes
// the first once in 70,000 times.
constexpr float kFaintest = 4.35F;
constexpr float kClearest = 5;

class KeepLines : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters || outline.channels < kManyChannels) return std::nullopt;
    return Needs{.sample_reach = Vec3{},
                 .work = 30 * static_cast<double>(outline.channels),
                 .per_column = 1};
  }

  KeepLines(const Treatment& treatment, Monitor& monitor)
      : monitor_(monitor),
        // The logarithm of speckle has a long tail.
        applies_(std::ranges::count(treatment.model.channels, NoiseModel::kSpeckle,
                                    &ChannelModel::law) == 0),
        caution_(treatment.caution()),
        kept_(treatment.outline.channels) {}

  void Run(const Box& box, Canvas& canvas) override {
    if (!applies_) return;
    const int64_t width = box[kX].size();
    peaks_.Resize(1, width);
    ForEachRow(box, [&](const Vec3& row) {
      monitor_.Poll();
      const Rows<float> changes = From(canvas.changes, 0, canvas.inner.Offset(row));
      const float* scale = canvas.scale + canvas.outer.Offset(row);
      FindPeaks(changes, std::ssize(kept_), width, kLine, peaks_[0]);
      for (int64_t x = 0; x < width; ++x) {
        const float noise = caution_ * scale[x];
        if (peaks_[0][x] > kFaintest * noise) Keep({changes.data + x, changes.stride}, noise);
      }
    });
  }

 private:
  // `changes` has a row for each channel of one pixel.
  void Keep(Rows<float> changes, float noise) {
    const auto share = [&](float size) {
      return std::clamp((std::abs(size) / noise - kFaintest) / (kClearest - kFaintest), 0.0F, 1.0F);
    };
    const Range all = {0, std::ssize(kept_)};
    for (int64_t c = 0; c < all.end; ++c) kept_[c] = share(*changes[c]);
    for (int64_t c = 0; c < all.end; ++c) {
      const Range line = Range{c, c + 1}.Grown(2).Within(all);
      float size = 0;
      for (int64_t i = line.begin; i < line.end; ++i) size += kLine.at(i - c + 2) * *changes[i];
      for (int64_t i = line.begin; i < line.end; ++i) kept_[i] = std::max(kept_[i], share(size));
    }
    for (int64_t c = 0; c < all.end; ++c) *changes[c] *= 1 - kept_[c];
  }

  Monitor& monitor_;
  bool applies_;
  float caution_;
  std::vector<float> kept_;
  Planes peaks_;
};

}  // namespace

const StageKind kKeepLines = KindOf<KeepLines>("project");

}  // namespace hdfilter::internal
