// The givers of a tile, reduced to cells. Each small block of them is sorted once, when a patch
// first needs it.

#ifndef CORE_AUTO_CELLS_H_
#define CORE_AUTO_CELLS_H_

#include <algorithm>
#include <optional>
#include <vector>

#include "core/auto/tile.h"
#include "core/kernels/landmarks.h"

namespace hdfilter::internal {

// How finely the route with cells works. Each level halves the error of the one before.
struct Fineness {
  // The most pixels from one node to the next, and the givers in a block.
  Vec3 step{};
  Vec3 block{};
  // See SortIntoCells.
  float radius = 0;
  // The RMS error of the window, which that of the cells is made to match.
  double error = 0;
};

inline constexpr int kLevels = 10;

Fineness FinenessOf(const Spec& spec, double target_psnr_db, int level);

// The blocks along one axis.
struct BlockAxis {
  // Where each starts, and where the last ends.
  std::vector<int64_t> edges{};

  int64_t count() const { return std::ssize(edges) - 1; }
  Range operator[](int64_t index) const { return {edges[index], edges[index + 1]}; }
  // The indices of those that hold any of `givers`.
  Range Covering(const Range& givers) const {
    return {std::ranges::upper_bound(edges, givers.begin) - edges.begin() - 1,
            std::ranges::lower_bound(edges, givers.end) - edges.begin()};
  }
};

// The most memory that Cells and the sums over them take for a tile of this size.
double CellBytes(const Spec& spec, const Vec3& tile);

// Holds scratch memory, so each thread needs its own.
class Cells {
 public:
  explicit Cells(Tile& tile) : tile_(tile) {}

  // Forgets all cells.
  void Clear();

  // What follows is for this level.
  void Use(int level, const Fineness& fineness);
  const std::array<BlockAxis, 3>& axes() const { return grid_->axes; }

  // The mean number of cells in a few of the blocks under `box`.
  double Sample(const Box& box);

  // Lists the cells that reach `patch`, until the next call. Nothing if they are too many.
  std::optional<NearCells> Near(const Box& patch);
  int64_t listed() const { return before_.back(); }

 private:
  // Where the records of a block start, and their number, which is -1 until it is sorted.
  struct Entry {
    int32_t start = 0;
    int32_t count = -1;
  };
  struct Grid {
    std::array<BlockAxis, 3> axes{};
    Vec3 counts{};
    CellShape shape{};
    std::vector<Entry> entries{};
  };

  Box BlocksNear(const Box& box) const;
  // False if there is no room.
  bool Sort(const Vec3& block, Entry& entry);
  bool List(const Box& blocks);
  void Forget();

  Tile& tile_;
  std::array<Grid, kLevels> grids_;
  Grid* grid_ = nullptr;
  SortingTable table_;
  Planes records_;
  int64_t room_ = 0;
  int64_t used_ = 0;
  int64_t unpolled_ = 0;
  std::vector<int32_t> starts_;
  std::vector<int32_t> before_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELLS_H_
