// What the routes share that use each weight for both of its pixels: planes with wide margins, and
// the way from their sums to a tile's changes.

#ifndef CORE_AUTO_PAIR_SUMS_H_
#define CORE_AUTO_PAIR_SUMS_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/auto/route.h"
#include "core/kernels/pairs.h"

namespace hdfilter::internal {

// The pixels on each side of a tile's rows.
int64_t PairMargin(const Spec& spec);

// The memory of so many planes.
double PairBytes(const Spec& spec, const Vec3& tile, int64_t planes);

// The mean of each plane over `pixels`.
std::vector<float> MeansOf(std::span<const float* const> planes, std::span<const int64_t> pixels);

// The base of those routes. They see the border as pixels, and not as weights that are folded.
class PairSums : public Route {
 public:
  Box Needs(const Tile& tile) const override;

 protected:
  // Lays out the planes for a tile, and clears the sums of so many channels. Weights are rough if
  // the target allows it and no check has failed.
  void Begin(Tile& tile, const Attempt& attempt, int64_t channels);

  // Calls `visit(from, to)` with the offsets of each row of `box` in the block and in the planes.
  // It leaves out the rows that the border clips.
  template <class Visit>
  void ForEachSourceRow(const Tile& tile, const Box& box, const Visit& visit) const {
    ForEachRow(box, [&](const Vec3& row) {
      if (row[kY] % 16 == 0) tile.job.monitor.Poll();
      if (!tile.job.scene.spec().Clips(row))
        visit(tile.block.layout.Offset(row), layout_.Offset(row));
    });
  }

  // Sets norms_ from the block's guide, and lists in imprecise_ the pixels of the tile whose norms
  // are too large. It also packs the guide, if it is given somewhere to put it.
  void TakeNorms(const Tile& tile, std::span<const float> means, Planes* packed = nullptr);

  // Sums all pairs. `planes` needs only its features and values.
  void AddAllPairs(const Tile& tile, PairPlanes planes);

  // The divided sums of the tile's row at `start`. See DividePairSums.
  Rows<float> Divide(const Tile& tile, const Vec3& start, int64_t first_plane = 0);

  // Writes a row's changes from those and its first, `shares`. The sums are of the values less
  // `means`.
  static void WriteChanges(Tile& tile, const Vec3& start, Rows<const float> sums,
                           const float* shares, std::span<const float> means);

  Layout layout_;
  Planes sums_;
  Planes norms_;
  std::vector<int64_t> imprecise_;
  bool rough_ = false;

 private:
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PAIR_SUMS_H_
