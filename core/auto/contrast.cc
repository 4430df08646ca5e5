#include "core/auto/contrast.h"

#include <algorithm>
#include <cmath>

#include "core/kernels/risk.h"
#include "core/low_rank/check.h"

namespace hdfilter::internal {
namespace {

// A neighbour at a distance d pulls a pixel by d k(d), which is largest near one sigma. In the
// units of Block::guide this is that distance, squared.
constexpr double kSelfGuidedLimit = 1.2;
// A neighbour that is further off than this many limits can gain no weight even by an error.
constexpr float kLimitsThatCount = 8;
// A pixel is an outlier beyond four standard deviations.
constexpr float kOutlierVariances = 16;
// Outliers are ignored while they add less than this share to the block's variance.
constexpr float kLeastOutlierShare = 0.5F;
// An outlier's exposure falls by a factor of e over this share of the window's radius. That is
// wider than a Gaussian window, so that it also covers the taps that a thin window lacks.
constexpr double kDecayRadii = 0.5;

float Decay(const AxisWindow& window) {
  return static_cast<float>(std::exp(-1 / (kDecayRadii * static_cast<double>(window.radius()))));
}

// Smooths `count` rows across each other with a two-sided exponential, as far as those from `first`
// on need it. It only ever adds positive numbers, so a huge outlier leaves no rounding error
// behind.
void SmoothAcross(Rows<float> rows, int64_t count, int64_t length, int64_t first, float decay) {
  for (int64_t i = 1; i < count; ++i)
    Blend(rows[i - 1], decay, rows[i], 1 - decay, length, rows[i]);
  for (int64_t i = count - 2; i >= first; --i) {
    Blend(rows[i + 1], decay, rows[i], 1 - decay, length, rows[i]);
  }
}

void SmoothAlong(float* row, int64_t count, int64_t first, float decay) {
  for (int64_t x = 1; x < count; ++x) row[x] = decay * row[x - 1] + (1 - decay) * row[x];
  for (int64_t x = count - 2; x >= first; --x) {
    row[x] = decay * row[x + 1] + (1 - decay) * row[x];
  }
}

}  // namespace

Contrast::Contrast(const Scene& scene)
    : window_(scene.spec().window), mean_(scene.input().planes()) {
  const auto channels = static_cast<double>(mean_.size());
  double squared_unit = 0;
  for (const double scale : ErrorScales(scene)) {
    channel_weights_.push_back(static_cast<float>(scale * scale / channels));
    squared_unit += channel_weights_.back();
  }
  const double limit = kSelfGuidedLimit * squared_unit / channels;
  limit_ = scene.guide_holds_input() ? std::clamp<double>(limit, kMinRisk, kMaxRisk) : kMaxRisk;
}

void Contrast::TakeMoments(const Block& block, std::span<const int64_t> sample) {
  const auto count = static_cast<double>(sample.size());
  double variance = 0;
  for (size_t c = 0; c < mean_.size(); ++c) {
    double sum = 0;
    double squares = 0;
    for (const int64_t pixel : sample) {
      const double value = block.values[c][pixel];
      sum += value;
      squares += value * value;
    }
    mean_[c] = static_cast<float>(sum / count);
    variance += channel_weights_[c] * (squares - sum * sum / count) / count;
  }
  variance_ = static_cast<float>(std::clamp<double>(variance, 0, kMaxRisk));
}

void Contrast::Survey(const Block& block, const Layout& tile, std::span<const int64_t> sample) {
  TakeMoments(block.givers(), sample);
  zeros_.resize(std::max<size_t>(zeros_.size(), tile.row_stride));
  if (block.coarse) return;
  layout_ = Layout::Padded(block.layout.box);
  excess_.Resize(1, layout_.length());
  const Excess excess = FindExcess(block,
                                   {.channel_weights = channel_weights_,
                                    .mean = mean_,
                                    .least = kOutlierVariances * variance_,
                                    .most = std::min(kLimitsThatCount * limit_, kMaxRisk)},
                                   excess_[0]);
  const auto pixels = static_cast<float>(Volume(Size(layout_.box)));
  largest_outlier_ = excess.sum > kLeastOutlierShare * variance_ * pixels ? excess.largest : 0;
  if (largest_outlier_ > 0) SpreadExcess(tile.box);
}

void Contrast::SpreadExcess(const Box& tile) {
  const Vec3 size = Size(layout_.box);
  const auto wanted = [&](int axis) {
    return Range{tile[axis].begin - layout_.box[axis].begin,
                 tile[axis].end - layout_.box[axis].begin};
  };
  const Rows<float> slices = {excess_[0], layout_.slice_stride};
  SmoothAcross(slices, size[kZ], slices.stride, wanted(kZ).begin, Decay(window_[kZ]));
  const float decay_x = Decay(window_[kX]);
  for (int64_t z = wanted(kZ).begin; z < wanted(kZ).end; ++z) {
    const Rows<float> rows = {slices[z], layout_.row_stride};
    SmoothAcross(rows, size[kY], rows.stride, wanted(kY).begin, Decay(window_[kY]));
    for (int64_t y = wanted(kY).begin; y < wanted(kY).end; ++y) {
      SmoothAlong(rows[y], size[kX], wanted(kX).begin, decay_x);
    }
  }
}

const float* Contrast::Exposure(const Vec3& start) const {
  return largest_outlier_ > 0 ? excess_[0] + layout_.Offset(start) : zeros_.data();
}

}  // namespace hdfilter::internal
