// Reads boxes of a tensor as planes of centred and scaled floats.

#ifndef CORE_IO_SOURCE_H_
#define CORE_IO_SOURCE_H_

#include <span>
#include <vector>

#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "core/kernels/convert.h"
#include "core/scan/channels.h"

namespace hdfilter::internal {

// For each plane, the value that becomes 0. Empty stands for the scan's own centres.
using Centres = std::vector<double>;

// Thread-safe. The tensor's bytes must outlive it.
class Source {
 public:
  // Plane i holds (sample - centre) / units[i] of the scan's ith active channel.
  //
  // Rounding loses the detail of a sample that is further than reaches[i] from the centre. Without
  // `reaches` one centre serves every sample.
  Source(TensorView tensor, ChannelScan scan, std::vector<double> units, Border border,
         std::vector<double> reaches = {});

  // From now on the tensor has this shape, which is no smaller: each pixel repeats the stored one
  // that it lies in.
  void Enlarge(const Vec3& shape) { shape_ = shape; }

  const TensorView& tensor() const { return tensor_; }
  const ChannelScan& scan() const { return scan_; }
  const std::vector<double>& units() const { return units_; }
  int64_t planes() const { return std::ssize(units_); }

  // Whether kernels/rgb.h can take its samples.
  bool is_rgb() const {
    const TensorInfo& info = tensor_.info;
    return info.type == DataType::kUint8 && info.channels == 3 && planes() == 3 && !scan_.has_holes;
  }

  // Whether some samples are out of reach of any one centre.
  bool has_far_samples() const { return !limited_.empty(); }
  // Centres that serve most of `box`, and all of it if it is one pixel.
  Centres CentresOf(const Box& box) const;
  // Whether all samples of a pixel are within reach.
  bool Resolves(const Centres& centres, const Vec3& pixel) const;

  // Writes the pixels of `layout.box` to `out`, whose planes are `plane_stride` apart. The box may
  // cross the border, but along x by no more than a window around a pixel inside would.
  //
  // Missing samples become 0, and their pixels' entries in `holes` kMissing. Its other entries stay
  // as they are. It may be null if the scan found no holes.
  void Read(const Layout& layout, float* out, int64_t plane_stride, float* holes, Monitor& monitor,
            const Centres& centres = {}) const;

  // Asks the caches for such pixels, if the image has that row.
  void Prefetch(const Vec3& start, int64_t count) const;

  // The samples of `count` pixels of a row, from `start` on. An enlarged row is made in `buffer`.
  const std::byte* Pixels(const Vec3& start, int64_t count, std::vector<std::byte>& buffer) const;

 private:
  Decoding MakeDecoding(const Centres& centres) const;
  void MarkTransparent(const std::byte* pixels, int64_t count, float* holes) const;

  TensorView tensor_;
  ChannelScan scan_;
  std::vector<double> units_;
  std::vector<double> reaches_;
  std::vector<int64_t> limited_;  // The planes whose reach is finite.
  Border border_;
  Vec3 stored_shape_;
  Vec3 shape_;
  Decoding decoding_;
};

// The processor does not foresee the short rows of a tile, so they are asked for this far ahead.
inline constexpr int64_t kRowsAhead = 3;
void Prefetch(const std::byte* row, int64_t bytes);

// Repeats one value per channel into a Pattern.
template <class T>
Pattern<T> Repeat(const std::vector<double>& per_channel) {
  Pattern<T> pattern;
  for (int64_t pixel = 0; pixel < RunPixels(std::ssize(per_channel)); ++pixel) {
    pattern.insert(pattern.end(), per_channel.begin(), per_channel.end());
  }
  return pattern;
}

}  // namespace hdfilter::internal

#endif  // CORE_IO_SOURCE_H_
