// Chooses the landmarks of a patch from its own pixels, by a randomly pivoted Cholesky
// factorisation.
//
// Colours that are only in the halo need none, since sums are exact at the landmarks and are only
// interpolated between them.

#ifndef CORE_AUTO_LANDMARKS_H_
#define CORE_AUTO_LANDMARKS_H_

#include <span>
#include <vector>

#include "core/auto/tile.h"
#include "core/kernels/landmarks.h"

namespace hdfilter::internal {

// When a patch has enough.
struct LandmarkGoal {
  // Pixels with a larger residual are repaired. About `spare` of those cost less than the landmarks
  // that would serve them.
  float threshold = 0;
  int64_t spare = 0;
  // For the other pixels.
  double mean_residual = 0;
  int64_t most = 0;
};

// Pixels go by their offsets in the patch, whose rows are padded. Holds scratch memory, so each
// thread needs its own.
class PatchLandmarks {
 public:
  explicit PatchLandmarks(Tile& tile);

  void Choose(const Box& patch, const LandmarkGoal& goal);

  const Layout& layout() const { return layout_; }
  int64_t count() const { return count_; }
  // The landmarks, and then the pixels to repair. Each kind is sorted.
  std::span<const int32_t> listed() const { return listed_; }
  int64_t repairs() const { return std::ssize(listed_) - count_; }
  Rows<const float> guide() const { return AsRows(all_.guide); }
  Rows<const float> features() const { return AsRows(all_.features); }
  float* residuals() { return all_.residuals[0]; }

  // Puts like pixels near each other, so that those which are summed together skip the same cells.
  void Sort(std::span<int32_t> pixels) const;

  // Writes the matrix that takes a row of kernels to the listed landmarks to a row of features.
  void Invert(Planes& out);

 private:
  struct Pixels {
    Planes guide;
    Planes features;
    Planes residuals;
    int64_t count = 0;
  };

  Factored ViewOf(Pixels& pixels) const;
  // Returns the number of pixels that receive.
  int64_t Load();
  // Copies those of `drawn_` to the candidates.
  void LoadCandidates();
  // Adds landmarks from the candidates, each of which stands for so many pixels.
  void Pivot(const LandmarkGoal& goal, double pixels_each);

  Tile& tile_;
  std::vector<float> luck_;
  Layout layout_;
  Pixels all_;
  Pixels candidates_;
  std::vector<int32_t> above_;
  std::vector<int32_t> drawn_;
  int64_t count_ = 0;
  std::vector<int32_t> pivots_;
  std::vector<int32_t> listed_;
  // See AddFeatures.
  Planes factor_;
  Planes inverse_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_LANDMARKS_H_
