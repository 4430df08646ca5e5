// The planes of one tile, which the stages hand on to each other.

#ifndef CORE_DENOISE_STAGES_CANVAS_H_
#define CORE_DENOISE_STAGES_CANVAS_H_

#include "core/base/planes.h"
#include "core/denoise/read/reader.h"
#include "core/denoise/stages/evidence.h"
#include "core/io/sink.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// All positions are those of the lattice.
struct Canvas {
  Lattice lattice{};
  Vec3 shape{};
  Box tile{};

  // The components, whose noise is `scale`, over all that the stages read. Past the border there is
  // room for a window, and the pixels there are holes. Rows end in a whole vector of padding.
  Layout outer{};
  // One more plane is 1 where a pixel has a value. Holes near valid pixels are given one.
  Planes noisy{};
  Planes pilots{};
  float* holes = nullptr;
  // The pixels that are missing, or in a flat area such as a mask, which has no noise.
  float* frozen = nullptr;
  // The noise at each pixel, over the model's.
  float* scale = nullptr;
  // What filtering adds to each of `noisy`. It has a layout of its own.
  Changes steps{};

  // The channels in the source's units, over the smaller box in which the stages need them.
  Layout inner{};
  // As the reader prepared them, with their gaps filled.
  Planes samples{};
  // Only if the outline has altered samples, and only if it has gaps. See SampleReader.
  Planes originals{};
  Planes missing{};
  // What is to be added to `samples`. From the stage Restore on, it is added to the input.
  Planes changes{};

  Evidence evidence{};

  const float* known() const { return noisy[noisy.count() - 1]; }

  // The part of the image within `reach` of `box`.
  Box Around(const Box& box, const Vec3& reach) const {
    Box around = Grown(box, reach);
    for (const int axis : {kZ, kY, kX}) around[axis] = around[axis].Within({0, shape[axis]});
    return around;
  }
};

// The rows of `planes` from `plane` on, each from `offset` on.
inline Rows<float> From(Planes& planes, int64_t plane, int64_t offset) {
  return {planes[plane] + offset, planes.stride()};
}

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_CANVAS_H_
