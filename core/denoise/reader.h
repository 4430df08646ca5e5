// Reads the samples that Denoise learns from and filters, with the faults that are no random noise
// taken out, and the noise made even.

#ifndef CORE_DENOISE_READER_H_
#define CORE_DENOISE_READER_H_

#include <vector>

#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "core/denoise/curve.h"
#include "core/denoise/stripes.h"
#include "core/io/source.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// The steps in their order. Each is left out if it is empty. The vectors go by plane.
struct Preparation {
  const Stripes* stripes = nullptr;
  std::vector<Curve> curves{};
  // The noise from which a spike has to stand out, in the source's units.
  std::vector<float> spike_noise{};
};

// Holds scratch memory, so each thread needs its own.
class SampleReader {
 public:
  SampleReader(const Source& source, const Preparation& preparation, Monitor& monitor);

  // `box` must lie inside the image.
  void Read(const Box& box);

  // The planes of the last box, from the pixel `at` on. Whole vectors may be read from them.
  Rows<const float> original(const Vec3& at) const { return From(original_, at); }
  Rows<const float> prepared(const Vec3& at) const {
    return From(changes_samples_ ? prepared_ : original_, at);
  }
  const float* holes(const Vec3& at) const { return original(at)[source_.planes()]; }

 private:
  Rows<const float> From(const Planes& planes, const Vec3& at) const {
    return {planes[0] + layout_.Offset(at), planes.stride()};
  }

  const Source& source_;
  const Preparation& preparation_;
  Monitor& monitor_;
  Vec3 shape_;
  // How far around a box the steps look.
  Vec3 margin_{};
  bool changes_samples_;

  Layout layout_{};
  // One more plane marks the holes.
  Planes original_;
  Planes prepared_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_READER_H_
