// Replaces the pixels that give to a tile by cells of pixels that are close in position and guide.
//
// A cell gives as one Gaussian at its centroid, which is widened by its own spread.

#ifndef CORE_AUTO_CELLS_H_
#define CORE_AUTO_CELLS_H_

#include <array>
#include <cstdint>
#include <vector>

#include "core/auto/tile.h"
#include "core/kernels/cells.h"

namespace hdfilter::internal {

// One axis of the window, whether or not the input is upsampled. Distances count the output's
// pixels.
class CellAxis {
 public:
  CellAxis(const Spec& spec, int axis);

  int64_t radius() const { return radius_; }
  double sigma() const { return sigma_; }
  // The distance between two givers.
  double pitch() const { return coarse_ ? coarse_->ratio() : 1; }
  // What turns a distance into the units of CellTable. Along an axis that is not filtered, each
  // position has cells of its own and is too far from the next to get any weight.
  double scale() const;

  // The givers of `centres` in the extended input, where they lie, and which pixel each repeats.
  Range Reach(const Range& centres) const;
  double Position(int64_t giver) const { return coarse_ ? coarse_->Centre(giver) : giver; }
  int64_t Source(int64_t giver, const Range& loaded) const;

 private:
  const std::optional<CoarseWindow>& coarse_;
  int64_t extent_;
  int64_t radius_;
  double sigma_;
  Border border_;
};

// Holds scratch memory, so each thread needs its own.
class Cells {
 public:
  // Makes cells whose sides are `side` sigmas, unless they come to more than `most`. Their
  // positions count from the tile's corner, and their values from `means`.
  bool Make(const Tile& tile, double side, int64_t most, std::span<const float> means);

  // Its first dimensions are the axes from first_axis() on, and the others are the guide's. Its
  // last channel is the Tile::Square of the others.
  const CellTable& table() const { return table_; }
  int first_axis() const { return first_axis_; }
  const CellAxis& along(int axis) const { return axes_[axis]; }

 private:
  // Adds the cells of one box of givers.
  void AddBox(const Tile& tile, const Box& box, double side, std::span<const float> means);
  // The sums of the cell with this key, which starts at `point` if it is new.
  double* SumsOf(uint64_t key, const std::vector<double>& point);
  void AddRecord(const double* sums, std::span<const float> channel_weights);

  std::vector<CellAxis> axes_;
  int first_axis_ = kZ;
  CellTable table_;
  // A hash table of the cells of one box, with open addressing.
  struct Slot {
    uint64_t key = 0;
    int64_t cell = -1;
  };
  std::vector<Slot> slots_;
  std::vector<size_t> taken_;
  // For each of those: its weight, then for each dimension its first pixel's coordinate and the
  // first and second moment around that, then each channel's sum.
  std::vector<double> sums_;
  std::vector<float> records_;
  Planes outlines_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELLS_H_
