#include "core/auto/landmarks.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// A landmark with a smaller residual would add little but the rounding of its kernel.
constexpr float kLeastPivot = 2e-5F;
// The first candidates are one pixel in so many. Later ones are the pixels that those left out.
constexpr int64_t kPixelsPerCandidate = 16;
// Spare lanes repair pixels down to this share of the threshold, since that is free.
constexpr float kFreeShare = 0.4F;
// A cube has too many dimensions to try them all.
constexpr int64_t kMostSortedDims = 8;
// Steps of this share of a patch spread over it evenly.
constexpr double kGoldenShare = 0.6180339887;

// Colours are summed kLanes at a time, so repairs up to a multiple of that cost nothing more.
int64_t CheapRepairs(int64_t landmarks, int64_t spare) {
  return RoundUp(std::max<int64_t>(landmarks + spare, 1), kLanes) - landmarks;
}

}  // namespace

PatchLandmarks::PatchLandmarks(Tile& tile) : tile_(tile), luck_(2 * kMaxCandidates) {
  // The largest residual is a rare colour's. With this luck, a pixel's chance to be the next
  // landmark goes by the square of its residual, so common colours come first.
  Random random(tile.job.options.seed, -1);
  for (float& luck : luck_) {
    luck =
        1 / std::sqrt(-std::log(std::lerp(1e-6F, 1 - 1e-6F, static_cast<float>(random.Uniform()))));
  }
}

Factored PatchLandmarks::ViewOf(Pixels& pixels) const {
  return {.kernel = tile_.block.kernel,
          .guide = AsRows(pixels.guide),
          .dims = tile_.block.dims(),
          .pixels = pixels.count,
          .features = AsRows(pixels.features),
          .residuals = pixels.residuals[0]};
}

int64_t PatchLandmarks::Load() {
  const Block& block = tile_.block;
  all_.count = layout_.length();
  all_.guide.Resize(block.dims(), all_.count);
  all_.residuals.Resize(1, all_.count);
  all_.features.Resize(0, all_.count);
  int64_t valid = 0;
  ForEachSlice(layout_.box, [&](const Box& rows) {
    const int64_t from = block.layout.Offset(Absolute(rows, {}));
    const int64_t to = layout_.Offset(Absolute(rows, {}));
    const auto [depth, height, width] = Size(rows);
    for (int64_t d = 0; d < block.dims(); ++d) {
      CopyRows({block.guide[d] + from, block.layout.row_stride}, height, width,
               {all_.guide[d] + to, layout_.row_stride});
    }
    valid += StartResiduals({block.receivers() + from, block.layout.row_stride}, height, width,
                            residuals() + to);
  });
  return valid;
}

void PatchLandmarks::LoadCandidates() {
  const int64_t count = std::ssize(drawn_);
  candidates_.count = RoundUp(count, kLanes);
  const auto copy = [&](const Planes& from, Planes& to) {
    to.Resize(from.count(), candidates_.count);
    for (int64_t plane = 0; plane < from.count(); ++plane) {
      for (int64_t i = 0; i < count; ++i) to[plane][i] = from[plane][drawn_[i]];
      std::fill(to[plane] + count, to[plane] + candidates_.count, 0.0F);
    }
  };
  copy(all_.guide, candidates_.guide);
  copy(all_.features, candidates_.features);
  copy(all_.residuals, candidates_.residuals);
}

void PatchLandmarks::Pivot(const LandmarkGoal& goal, double pixels_each) {
  const int64_t dims = tile_.block.dims();
  const float* left = candidates_.residuals[0];
  for (const int64_t first = count_; count_ < goal.most; ++count_) {
    const auto [sum, above, next] = FindLeftover(left, &luck_[tile_.random.Below(kMaxCandidates)],
                                                 candidates_.count, goal.threshold);
    const bool enough = above * pixels_each <= CheapRepairs(count_, goal.spare) &&
                        (first > 0 || sum <= goal.mean_residual * std::ssize(drawn_));
    if ((enough && count_ > first) || left[next] < kLeastPivot) return;
    pivots_.push_back(drawn_[next]);
    factor_.Extend(count_ + 1);
    float* row = factor_[count_];
    for (int64_t d = 0; d < dims; ++d) row[d] = candidates_.guide[d][next];
    for (int64_t k = 0; k < count_; ++k) row[dims + k] = candidates_.features[k][next];
    row[dims + count_] = 1 / std::sqrt(left[next]);
    candidates_.features.Extend(count_ + 1);
    AddFeatures(ViewOf(candidates_), AsRows(factor_), {count_, count_ + 1});
  }
}

void PatchLandmarks::Choose(const Box& patch, const LandmarkGoal& goal) {
  layout_ = Layout::Padded(patch);
  int64_t above = Load();
  const int64_t pixels = all_.count;
  count_ = 0;
  pivots_.clear();
  factor_.Resize(0, tile_.block.dims() + goal.most);
  const auto list_above = [&](float threshold) {
    above_.resize(std::max<size_t>(above_.size(), pixels + kLanes));
    return ListAbove(residuals(), pixels, threshold, above_.data());
  };
  while (above > CheapRepairs(count_, goal.spare) && count_ < goal.most) {
    tile_.job.monitor.Poll();
    const int64_t wanted =
        std::min({above, kMaxCandidates, RoundUp(pixels / kPixelsPerCandidate + 1, 4 * kLanes)});
    const bool listed = above < pixels;
    if (listed) list_above(goal.threshold);
    drawn_.resize(wanted);
    // One from each of so many equal stretches.
    double phase = tile_.random.Uniform();
    for (int64_t i = 0; i < wanted;
         ++i, phase += phase < 1 - kGoldenShare ? kGoldenShare : kGoldenShare - 1) {
      const auto at = std::min<int64_t>((i + phase) * above / wanted, above - 1);
      drawn_[i] = listed ? above_[at] : static_cast<int32_t>(at);
    }
    LoadCandidates();
    const int64_t before = count_;
    Pivot(goal, 1.0 * above / wanted);
    all_.features.Extend(count_);
    AddFeatures(ViewOf(all_), AsRows(factor_), {before, count_});
    above = TakeCensus(residuals(), pixels, goal.threshold).above;
    if (count_ == before) break;
  }

  const int64_t room = RoundUp(count_ + above, kLanes) - count_;
  float threshold = goal.threshold;
  if (room > 2 * above && TakeCensus(residuals(), pixels, threshold * kFreeShare).above <= room)
    threshold *= kFreeShare;
  const int64_t repairs = list_above(threshold);
  listed_ = pivots_;
  listed_.insert(listed_.end(), above_.begin(), above_.begin() + repairs);
  Sort(std::span(listed_).first(count_));
  Sort(std::span(listed_).subspan(count_));
}

void PatchLandmarks::Sort(std::span<int32_t> pixels) const {
  if (std::ssize(pixels) <= kLanes) return;
  // They are halved along the dimension in which they spread most.
  const float* widest = nullptr;
  float most = -1;
  for (int64_t d = 0; d < std::min(tile_.block.dims(), kMostSortedDims); ++d) {
    const float* plane = all_.guide[d];
    const auto [low, high] = std::ranges::minmax(pixels, {}, [&](int32_t i) { return plane[i]; });
    if (plane[high] - plane[low] <= most) continue;
    most = plane[high] - plane[low];
    widest = plane;
  }
  const int64_t half = RoundUp(std::ssize(pixels) / 2, kLanes);
  std::ranges::nth_element(pixels, pixels.begin() + half, {},
                           [&](int32_t i) { return std::pair(widest[i], i); });
  Sort(pixels.first(half));
  Sort(pixels.subspan(half));
}

void PatchLandmarks::Invert(Planes& out) {
  // Rows are taken from each other in whole vectors of this many floats.
  constexpr int64_t kRun = 4;
  const int64_t columns = RoundUp(count_, kLanes);
  inverse_.Resize(count_, columns);
  out.Resize(count_, columns);
  out.Fill(0);
  for (int64_t k = 0; k < count_; ++k) {
    const float* factor = factor_[k] + tile_.block.dims();
    float* __restrict row = inverse_[k];
    std::fill_n(row, columns, 0.0F);
    row[k] = factor[k];
    for (int64_t j = 0; j < k; ++j) {
      const float scale = factor[k] * factor[j];
      const float* earlier = inverse_[j];
      for (int64_t i = 0; i < RoundUp(j + 1, kRun); ++i) row[i] -= scale * earlier[i];
    }
  }
  for (int64_t i = 0; i < count_; ++i) {
    const int64_t j = std::ranges::find(pivots_, listed_[i]) - pivots_.begin();
    for (int64_t k = j; k < count_; ++k) out[i][k] = inverse_[k][j];
  }
}

}  // namespace hdfilter::internal
