// Landmarks for one tile, added one at a time where they explain most.
//
// With A the kernel between landmarks, A = L L', and b(x) the kernel between a pixel and them,
// the features L^-1 b(x) are orthonormal, so a new landmark adds a feature and changes no other.
// The residual r(x) = 1 - |L^-1 b(x)|^2 is the share of a pixel's kernel that they miss: 0 at a
// landmark, near 1 far from all. The kernel's error between two pixels is at most sqrt(r(x) r(y)).

#ifndef CORE_AUTO_LANDMARK_SET_H_
#define CORE_AUTO_LANDMARK_SET_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/base/block.h"
#include "core/kernels/low_rank.h"
#include "core/low_rank/engine.h"

namespace hdfilter::internal {

class LandmarkSet {
 public:
  // Empties the set.
  void Reset(const Block& block, int64_t capacity);

  // Sets the pixels that the next landmarks are to serve: offsets of valid pixels in the block, a
  // multiple of kLanes in number.
  void SetCandidates(std::span<const int64_t> pixels);

  // Adds a landmark near the candidate `seed`, placed to lower the sum of weight x residual.
  void Add(int64_t seed, const float* weights);

  int64_t count() const { return count_; }
  Landmarks landmarks() const { return {AsRows(points_), count_}; }
  // L^-1.
  Mix mix() const { return {AsRows(inverse_), bands_.data()}; }

  // Writes the features of `pixels` pixels, given their kernels.
  void ToFeatures(Rows<const float> kernels, int64_t pixels, Rows<float> features) const;

  // Of the candidates.
  std::span<const float> residuals() const { return residuals_; }
  float mean_residual() const { return residual_sum_ / static_cast<float>(residuals_.size()); }
  // The mean kernel between two of them, as far as the landmarks know it.
  float mean_kernel() const { return mean_kernel_; }

 private:
  // Takes a feature, given at the candidates, into their statistics.
  void Account(const float* feature);

  // Works out what the point in the next free row would add: its row of L^-1, and its kernel and
  // feature at the candidates. Returns its own residual.
  float Try();

  const Block* block_ = nullptr;
  int64_t count_ = 0;
  Planes points_;
  Planes points_by_dim_;
  std::vector<const float*> point_planes_;
  Planes inverse_;
  Planes inverse_transposed_;
  std::vector<Range> bands_;
  Planes own_;  // A point's kernel and features.

  Planes candidates_;
  std::vector<const float*> candidate_planes_;
  Planes kernels_;
  Planes features_;
  std::vector<float> residuals_;
  std::vector<float> ones_;
  float residual_sum_ = 0;
  float mean_kernel_ = 0;
  std::vector<float> pull_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_LANDMARK_SET_H_
