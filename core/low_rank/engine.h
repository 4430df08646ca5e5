// Filters a tile with a kernel of low rank.
//
// With b(x) the range kernel between pixel x and K landmarks, the kernel between two pixels is
// taken to be features(b(x))' mix b(y). The sum over y then no longer depends on the guide at x:
// it is K (C + 1) plain blurs, which a coarse grid or running sums make at a cost that does not
// grow with the window.

#ifndef CORE_LOW_RANK_ENGINE_H_
#define CORE_LOW_RANK_ENGINE_H_

#include <array>
#include <cstdint>

#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/kernels/low_rank.h"
#include "core/low_rank/axis_blur.h"

namespace hdfilter::internal {

// What a method does to each row of a tile.
class RowMethod {
 public:
  virtual ~RowMethod() = default;

  // Returns the features of the row that starts at `start`, given a row of `kernels` for each
  // landmark. It may return `kernels`.
  virtual Rows<const float> Features(const Vec3& start, Rows<const float> kernels) = 0;

  // Takes the row's C + 1 sums, as kernels/taps.h defines them, for a window that sums to 1. It
  // may overwrite them. Those of a hole mean nothing.
  virtual void Finish(const Vec3& start, Rows<const float> features, Rows<float> sums) = 0;
};

// A square matrix over the landmarks, with Product::left_bands if it has zeros to skip.
struct Mix {
  Rows<const float> matrix{};
  const Range* bands = nullptr;
};

// Holds scratch memory, so each thread needs its own.
class LowRankEngine {
 public:
  explicit LowRankEngine(Monitor& monitor) : monitor_(monitor) {}

  // Begins a tile. `block` holds exactly its Sources, and must outlive the calls that follow.
  void Start(const Block& block, const Box& tile, const TileBlur& blur);

  // Calls `method` on each row of the tile. A later call may have more landmarks after the same
  // first ones, whose blurs are kept.
  void Filter(const Landmarks& landmarks, const Mix& mix, RowMethod& method);

 private:
  void Gather(const Landmarks& group);
  void GatherSlice(int64_t z, const Landmarks& group, Planes& nodes);
  void Blur(const float* nodes, float* out);
  void FilterSlice(int64_t z, const float* mixed, const Landmarks& landmarks, RowMethod& method);

  Monitor& monitor_;
  const Block* block_ = nullptr;
  Box tile_{};
  TileBlur blur_{};
  int64_t sums_ = 0;          // C + 1.
  int64_t source_width_ = 0;  // These three are padded.
  int64_t node_width_ = 0;
  int64_t width_ = 0;
  int64_t blurred_count_ = 0;

  Planes kernels_;
  Planes gathered_;        // For each landmark of a group: [z node][y node][sum][source x].
  Planes gathered_slice_;  // The same for one slice.
  Planes halfway_;
  Planes blurred_;  // For each landmark, on the tile's grid: [z][y][sum][x].
  Planes mixed_;    // For each z node, and one for a slice between two: [y][feature][sum][x].
  std::array<Planes, 2> expanded_;
  Planes row_sums_;
};

}  // namespace hdfilter::internal

#endif  // CORE_LOW_RANK_ENGINE_H_
