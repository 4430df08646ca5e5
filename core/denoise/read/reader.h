// Reads the samples that Denoise learns from and filters, with the faults that are no random noise
// taken out, and the noise made even.

#ifndef CORE_DENOISE_READ_READER_H_
#define CORE_DENOISE_READ_READER_H_

#include <vector>

#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "core/denoise/model/curve.h"
#include "core/denoise/model/stripes.h"
#include "core/io/source.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Every `spacing`th pixel along y and x, from (y, x) on. They make an image of their own.
struct Lattice {
  int64_t spacing = 1;
  int64_t y = 0;
  int64_t x = 0;

  // Its pixels that lie in `box` of the whole image, in its own coordinates.
  Box Within(const Box& box) const {
    const auto within = [&](const Range& range, int64_t first) {
      return Range{DivideUp(range.begin - first, spacing), DivideUp(range.end - first, spacing)};
    };
    return {box[kZ], within(box[kY], y), within(box[kX], x)};
  }
  Vec3 ShapeIn(const Vec3& shape) const {
    return Size(Within({Range{0, shape[kZ]}, Range{0, shape[kY]}, Range{0, shape[kX]}}));
  }
  Vec3 InImage(const Vec3& at) const {
    return {at[kZ], y + at[kY] * spacing, x + at[kX] * spacing};
  }
};

// The steps in their order. Each is left out if it is empty. The vectors go by plane.
struct Preparation {
  const Stripes* stripes = nullptr;
  std::vector<Curve> curves{};
  // The noise from which a spike has to stand out, in the source's units.
  std::vector<float> spike_noise{};
  // If set, a pixel that lacks only some of its samples is no hole. Those samples are its gaps.
  bool allows_gaps = false;

  bool alters_samples() const;
};

// Whether a pixel of the scanned tensor may lack some samples and have others.
bool MayHaveGaps(const ChannelScan& scan);

// Holds scratch memory, so each thread needs its own.
class SampleReader {
 public:
  SampleReader(const Source& source, const Preparation& preparation, Monitor& monitor);

  // `box` must lie inside the lattice.
  void Read(const Box& box, const Lattice& lattice = {});

  // The planes of the last box, from the pixel `at` on. Whole vectors may be read from them.
  Rows<const float> original(const Vec3& at) const { return From(original_, at); }
  Rows<const float> prepared(const Vec3& at) const {
    return From(alters_samples_ ? prepared_ : original_, at);
  }
  const float* holes(const Vec3& at) const { return original(at)[source_.planes()]; }
  // 1 at each sample that is a gap or in a hole.
  Rows<const float> missing(const Vec3& at) const {
    return has_gaps_ ? From(missing_, at) : Rows<const float>{holes(at), 0};
  }
  // Whether the last box, or what was read around it, has any gap.
  bool has_gaps() const { return has_gaps_; }

 private:
  Rows<const float> From(const Planes& planes, const Vec3& at) const {
    return {planes[0] + layout_.Offset(at), planes.stride()};
  }

  void ReadOriginal(const Lattice& lattice);
  // Sets missing_, and takes the pixels that have a valid sample out of the holes.
  void FindGaps(const Lattice& lattice);

  const Source& source_;
  const Preparation& preparation_;
  Monitor& monitor_;
  Vec3 shape_;
  // How far around a box the steps look.
  Vec3 margin_{};
  bool alters_samples_;

  Layout layout_{};
  // One more plane marks the holes.
  Planes original_;
  Planes prepared_;
  Planes missing_;
  bool has_gaps_ = false;
  // A whole row of the image, of which a lattice takes some pixels.
  Planes row_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_READ_READER_H_
