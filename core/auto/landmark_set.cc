#include "core/auto/landmark_set.h"

#include <algorithm>
#include <cmath>

#include "core/kernels/risk.h"

namespace hdfilter::internal {
namespace {

// Added to A's diagonal. It bounds L^-1, and with it the growth of float32 rounding.
constexpr float kRidge = 1e-5F;
// A landmark that keeps less than this share of its seed's residual is too near an earlier one, and
// would make L ill-conditioned.
constexpr float kLeastNovelty = 0.05F;

void ListPlanes(const Planes& planes, std::vector<const float*>& list) {
  list.resize(planes.count());
  for (int64_t i = 0; i < planes.count(); ++i) list[i] = planes[i];
}

}  // namespace

void LandmarkSet::Reset(const Block& block, int64_t capacity) {
  block_ = &block;
  count_ = 0;
  points_.Resize(0, block.dims());
  points_by_dim_.Resize(block.dims(), capacity);
  ListPlanes(points_by_dim_, point_planes_);
  inverse_.Resize(0, capacity);
  inverse_transposed_.Resize(0, capacity);
  own_.Resize(2, capacity);
  bands_.clear();
}

void LandmarkSet::ToFeatures(Rows<const float> kernels, int64_t pixels,
                             Rows<float> features) const {
  Multiply({.rows = count_,
            .depth = count_,
            .columns = pixels,
            .left = AsRows(inverse_),
            .right = kernels,
            .out = features,
            .left_bands = bands_.data()});
}

void LandmarkSet::SetCandidates(std::span<const int64_t> pixels) {
  const int64_t size = std::ssize(pixels);
  candidates_.Resize(block_->dims(), size);
  ListPlanes(candidates_, candidate_planes_);
  for (int64_t dim = 0; dim < block_->dims(); ++dim) {
    const float* plane = block_->guide[dim];
    std::ranges::transform(pixels, candidates_[dim], [plane](int64_t at) { return plane[at]; });
  }
  kernels_.Resize(count_, size);
  features_.Resize(std::max<int64_t>(count_, 1), size);
  ones_.resize(size, 1);
  residuals_ = ones_;
  mean_kernel_ = 0;
  residual_sum_ = static_cast<float>(size);
  pull_.resize(size);

  EvaluateKernel(block_->kernel, candidate_planes_, 0, size, landmarks(), AsRows(kernels_));
  ToFeatures(AsRows(kernels_), size, AsRows(features_));
  for (int64_t k = 0; k < count_; ++k) Account(features_[k]);
}

void LandmarkSet::Account(const float* feature) {
  const int64_t size = std::ssize(residuals_);
  residual_sum_ = SubtractSquares(feature, size, residuals_.data());
  const float mean = Dot(feature, ones_.data(), size) / static_cast<float>(size);
  mean_kernel_ += mean * mean;
}

float LandmarkSet::Try() {
  const Landmarks point = {{points_[count_], 0}, 1};
  const int64_t padded = RoundUp(count_, kLanes);
  float* row = inverse_[count_];
  EvaluateKernel(block_->kernel, point_planes_, 0, count_, point, {own_[0], 0});
  Multiply({1, count_, padded, {own_[0], 0}, AsRows(inverse_transposed_), {own_[1], 0}});
  Multiply({1, count_, padded, {own_[1], 0}, AsRows(inverse_), {row, 0}});
  const float residual = 1 + kRidge - Dot(own_[1], own_[1], padded);
  const float scale = 1 / std::sqrt(std::max(residual, 2 * kRidge));
  Blend(row, -scale, row, 0, padded, row);
  row[count_] = scale;

  const int64_t size = std::ssize(residuals_);
  EvaluateKernel(block_->kernel, candidate_planes_, 0, size, point, {kernels_[count_], 0});
  Multiply({1, count_ + 1, size, {row, 0}, AsRows(kernels_), AsRows(features_)});
  return residual;
}

void LandmarkSet::Add(int64_t seed, const float* weights) {
  for (Planes* planes : {&points_, &kernels_, &inverse_, &inverse_transposed_}) {
    planes->Extend(count_ + 1);
  }
  std::fill_n(inverse_[count_], inverse_.stride(), 0.0F);
  std::fill_n(inverse_transposed_[count_], inverse_.stride(), 0.0F);
  const int64_t dims = block_->dims();
  const int64_t size = std::ssize(residuals_);
  float* point = points_[count_];
  const auto try_seed = [&] {
    for (int64_t dim = 0; dim < dims; ++dim) point[dim] = candidates_[dim][seed];
    Try();
  };
  const auto gain = [&] { return WeighSquares(weights, features_[0], size, pull_.data()); };

  // A seed is an extreme. The centre of what it explains is usually better, and has less noise.
  try_seed();
  if (const float seed_gain = gain(); seed_gain > 0) {
    for (int64_t dim = 0; dim < dims; ++dim) {
      point[dim] = Dot(pull_.data(), candidates_[dim], size) / seed_gain;
    }
    if (Try() < kLeastNovelty * residuals_[seed] || gain() < seed_gain) try_seed();
  }

  Account(features_[0]);
  for (int64_t dim = 0; dim < dims; ++dim) points_by_dim_[dim][count_] = point[dim];
  for (int64_t k = 0; k <= count_; ++k) inverse_transposed_[k][count_] = inverse_[count_][k];
  bands_.push_back({0, ++count_});
}

}  // namespace hdfilter::internal
