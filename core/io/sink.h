// Writes filtered tiles to the output tensor.

#ifndef CORE_IO_SINK_H_
#define CORE_IO_SINK_H_

#include <cstddef>
#include <optional>
#include <span>

#include "core/base/planes.h"
#include "core/io/source.h"
#include "core/kernels/convert.h"

namespace hdfilter::internal {

// What filtering adds to each pixel of a tile, in the planes and units of the input's Source.
// Carrying changes, not results, keeps every digit of a float64 or a large offset.
struct Changes {
  Layout layout{};
  Planes planes{};
  // If set, the planes hold results and not changes. The first has NaN for each pixel that is to
  // stay as it is.
  bool fills = false;

  void Reset(const Box& tile, int64_t count) {
    layout = Layout::Padded(tile);
    planes.Resize(count, layout.length());
    fills = false;
  }

  // Copies those of a box within this one, which starts at a whole vector.
  void Paste(const Changes& part);
};

// Thread-safe for tiles that do not overlap.
class Sink {
 public:
  // `bytes` is the tensor `output`, which covers `region` of the input. If `clamp`, no result
  // leaves the range of its input channel.
  Sink(const Source& input, const Box& region, const TensorInfo& output, std::span<std::byte> bytes,
       bool clamp = true);

  // Missing pixels must have changes of 0, unless the changes fill them.
  void Write(const Changes& changes) const;

  // Says that the input has been written, so that changes that fill need not write the rest.
  void KeepUnfilled() { keeps_unfilled_ = true; }

  const Box& region() const { return region_; }
  int64_t pixel_bytes() const { return pixel_bytes_; }

 private:
  // Writes the input, with `changes` added to it unless they fill.
  void Add(const Changes& changes) const;
  void Fill(const Changes& results) const;
  // Where the pixel at `at` starts in the output.
  std::byte* Place(const Vec3& at) const;

  // Moves valid samples that were converted to nodata one step aside.
  void AvoidNodata(const std::byte* samples, const double* exact, int64_t count,
                   std::byte* out) const;

  const Source& input_;
  Box region_;
  std::span<std::byte> bytes_;
  int64_t pixel_bytes_;
  std::optional<double> nodata_;
  Encoding encoding_;
  bool keeps_unfilled_ = false;
};

}  // namespace hdfilter::internal

#endif  // CORE_IO_SINK_H_
