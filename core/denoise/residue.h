// What a subspace misses is mostly noise, and is dropped. This finds the part that is not: a rare
// material in one pixel, or a faint plume over many.

#ifndef CORE_DENOISE_RESIDUE_H_
#define CORE_DENOISE_RESIDUE_H_

#include "core/base/monitor.h"
#include "core/base/planes.h"
#include "core/denoise/projection.h"
#include "core/io/sink.h"

namespace hdfilter::internal {

// Holds scratch memory, so each thread needs its own.
class Residue {
 public:
  // `pool` is the radius over which faint signal is gathered.
  Residue(const Vec3& pool, Monitor& monitor) : pool_(pool), monitor_(monitor) {}

  // Prepares for a tile of an image with `planes`.
  void Reset(const Box& tile, int64_t planes);

  // The pixels that count.
  const Box& box() const { return layout_.box; }

  // Records `width` pixels of a row from `at` on, given the group's channels and components there.
  void Record(const Projection& projection, const Vec3& at, int64_t width,
              Rows<const float> channels, Rows<const float> components, const float* holes);

  // Adds what is kept to the group's planes of `changes`.
  void Keep(const Projection& projection, Changes& changes);

 private:
  // A pixel that stands out alone keeps its own residue, and stays out of its neighbours' pools.
  void KeepAlone(const Projection& projection, Changes& changes);
  // Marks the pools that noise cannot explain, and returns whether there are any.
  bool FindPools(const Projection& projection);
  void KeepPooled(const Projection& projection, Changes& changes);

  void AddTo(Changes& changes, int64_t plane, const float* shares, const float* values);

  // Sets `sums` to the sum of `plane` over the pool around each pixel, but for the layout's rim.
  void Pool(const float* plane, float* sums);

  Vec3 pool_;
  Monitor& monitor_;
  Box tile_{};
  Layout layout_{};
  Planes missed_;
  Planes scratch_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_RESIDUE_H_
