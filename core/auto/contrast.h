// How much the values in and around a tile differ. An error in a weight becomes an error in the
// result in proportion to that.

#ifndef CORE_AUTO_CONTRAST_H_
#define CORE_AUTO_CONTRAST_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/base/block.h"
#include "core/guide/scene.h"

namespace hdfilter::internal {

// All figures are squares, in units of the working peak and averaged over the channels. Holds
// scratch memory, so each thread needs its own.
class Contrast {
 public:
  explicit Contrast(const Scene& scene);

  // Takes the mean and the variance from `sample`, the offsets of some givers. Unless those are
  // coarse it then reads all, since a sample misses the rare ones that can hold all the error.
  void Survey(const Block& block, const Layout& tile, std::span<const int64_t> sample);

  // Forgets the outliers of the last tile.
  void Clear() { largest_outlier_ = 0; }

  // These turn the squares of the value planes into such figures.
  std::span<const float> channel_weights() const { return channel_weights_; }
  std::span<const float> mean() const { return mean_; }
  float variance() const { return variance_; }
  // Where the input is part of its own guide, neighbours that differ by much more get no weight.
  float limit() const { return limit_; }

  // The largest deviation from the mean, if outliers add much to the variance, and else 0.
  float largest_outlier() const { return largest_outlier_; }
  // What outliers add to the variance around each pixel, for the tile's row that starts at `start`.
  const float* Exposure(const Vec3& start) const;

 private:
  void TakeMoments(const Block& block, std::span<const int64_t> sample);
  // Spreads excess_ over the windows that hold each outlier, as far as `tile` needs it.
  void SpreadExcess(const Box& tile);

  const Window& window_;
  std::vector<float> channel_weights_;
  float limit_ = 0;
  std::vector<float> mean_;
  float variance_ = 0;
  float largest_outlier_ = 0;
  Layout layout_;
  Planes excess_;
  std::vector<float> zeros_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CONTRAST_H_
