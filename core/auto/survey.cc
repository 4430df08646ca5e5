#include "core/auto/survey.h"

#include <algorithm>
#include <numeric>

#include "core/kernels/risk.h"
#include "core/low_rank/check.h"

namespace hdfilter::internal {
namespace {

// A neighbour at a distance d pulls a pixel by d k(d), which is largest near one sigma. In the
// units of Block::guide this is that distance, squared.
constexpr float kSelfGuidedLimit = 1.2F;
// Below so many budgets that limit leaves no outlier much harm to do, and a few rows tell enough.
constexpr double kHarmlessBudgets = 5000;
constexpr int64_t kSparseRowStep = 5;
// A square is large enough to be quick to read, and so large that few make up a wide window.
constexpr Vec3 kLeastSide = {8, 16, 32};
constexpr int64_t kLeastPixels = 512;
constexpr int64_t kSidesPerRadius = 2;

}  // namespace

Survey::Survey(const Scene& scene, const Target& target)
    : window_(scene.spec().window),
      most_detail_(scene.guide_holds_input() ? kSelfGuidedLimit : kLargestValue * kLargestValue) {
  const std::vector<double> scales = ErrorScales(scene);
  const auto channels = static_cast<double>(scales.size());
  for (const double scale : scales) {
    channel_weights_.push_back(static_cast<float>(scale * scale / channels));
  }
  const double squared_unit = std::reduce(channel_weights_.begin(), channel_weights_.end(), 0.0);
  limit_ = scene.guide_holds_input()
               ? std::clamp<double>(kSelfGuidedLimit * squared_unit / channels, kMinRisk, kMaxRisk)
               : kMaxRisk;
  is_harmless_ = limit_ < kHarmlessBudgets * target.budget();
  contrast_.mean.resize(scales.size());
}

void Survey::Begin(const Block& givers) {
  givers_ = &givers;
  row_step_ = is_harmless_ && !givers.has_holes ? kSparseRowStep : 1;
  const Vec3 size = Size(givers.layout.box);
  for (const int axis : {kZ, kY, kX}) {
    side_[axis] = std::max(kLeastSide[axis], window_[axis].MaxGivers(1) / 2 / kSidesPerRadius);
    if (axis != kX) side_[axis] = std::min(side_[axis], size[axis]);
  }
  side_[kX] = RoundUp(std::max(side_[kX], kLeastPixels / (side_[kZ] * side_[kY])), kLanes);
  masses_.assign(Tiling(givers.layout.box, side_).count(), -1);
  sums_.resize(masses_.size() * channel_weights_.size());
  box_ = {};
}

const Contrast& Survey::Around(const Box& box) {
  if (std::exchange(box_, box) == box) return contrast_;
  const Box& all = givers_->layout.box;
  const Tiling squares(all, side_);
  const Box givers = Givers(window_, box);
  Box indices;
  for (const int axis : {kZ, kY, kX}) {
    indices[axis] = {(givers[axis].begin - all[axis].begin) / side_[axis],
                     DivideUp(givers[axis].end - all[axis].begin, side_[axis])};
  }
  const size_t channels = channel_weights_.size();
  double mass = 0;
  int64_t pixels = 0;
  near_.clear();
  ForEachRow(indices, [&](Vec3 at) {
    for (; at[kX] < indices[kX].end; ++at[kX]) {
      const int64_t i = Ravel(at, squares.counts());
      const Box square = {squares.Along(kZ, at[kZ]), squares.Along(kY, at[kY]),
                          squares.Along(kX, at[kX])};
      if (masses_[i] < 0) {
        masses_[i] =
            SurveyBox(*givers_, square, row_step_, most_detail_, {&sums_[i * channels], channels});
      }
      pixels += square[kZ].size() * DivideUp(square[kY].size(), row_step_) * square[kX].size();
      mass += masses_[i];
      if (masses_[i] > 0) near_.push_back(i);
    }
  });

  double variance = 0;
  double detail = 0;
  for (size_t c = 0; c < channels && mass > 0; ++c) {
    const double origin = sums_[near_[0] * channels + c].origin;
    double sum = 0;
    double squares_sum = 0;
    for (const int64_t i : near_) {
      const ChannelSums& sums = sums_[i * channels + c];
      const double shift = sums.origin - origin;
      sum += sums.sum + shift * masses_[i];
      squares_sum += sums.squares + shift * (2.0 * sums.sum + shift * masses_[i]);
      detail += 1.0 * channel_weights_[c] * sums.detail;
    }
    contrast_.mean[c] = static_cast<float>(origin + sum / mass);
    variance += channel_weights_[c] * (squares_sum - sum * sum / mass);
  }
  const auto per_mass = [&](double sum) {
    return mass > 0 ? static_cast<float>(std::clamp<double>(sum / mass, 0, limit_)) : 0;
  };
  contrast_.variance = per_mass(variance);
  contrast_.detail = per_mass(detail);
  contrast_.mean_gives = static_cast<float>(mass / static_cast<double>(pixels));
  return contrast_;
}

}  // namespace hdfilter::internal
