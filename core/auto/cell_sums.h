// Sums the cells for the pixels of a part of a tile.
//
// Pixels are taken in batches that are alike, so that most cells are too far from a whole batch.

#ifndef CORE_AUTO_CELL_SUMS_H_
#define CORE_AUTO_CELL_SUMS_H_

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "core/auto/cells.h"

namespace hdfilter::internal {

// The most dimensions of a guide. In more, hardly two pixels share a cell.
inline constexpr int64_t kMostCellDims = 8;

// Enough for a picture with few colours. In others the cells that this skips add up.
inline constexpr float kFirstLogShare = -10;

// What a typical giver of the block gives at a distance of 0.
float TypicalGives(const Block& block);

// Holds scratch memory, so each thread needs its own.
class CellSums {
 public:
  // Its offsets.
  struct Pixel {
    int32_t in_block = 0;
    int32_t in_tile = 0;
  };
  // Gets a batch of pixels, and rows of their sums as AddCells leaves them.
  using Visit = std::function<void(std::span<const Pixel>, Rows<const float>)>;

  // A cell counts if it can give a pixel more than 2^least_log_share of what that gets in all.
  CellSums(const Tile& tile, const Cells& cells, float least_log_share = kFirstLogShare)
      : tile_(tile), cells_(cells), least_log_share_(least_log_share) {}

  // Visits the receivers of `part`, and returns how many cells were summed for its batches in all.
  int64_t Sum(const Box& part, const Visit& visit);

 private:
  struct Point {
    std::array<float, 3 + kMostCellDims> at{};
    Pixel pixel{};
  };

  // Halves `points` across their widest extent until they fit a batch.
  int64_t Split(std::span<Point> points, const Visit& visit);
  // Adds those of the `found` cells whose logarithms are in a range, and returns their number.
  int64_t Add(int64_t found, float least_log, float most_log);

  const Tile& tile_;
  const Cells& cells_;
  float least_log_share_;
  std::vector<Point> points_;
  std::vector<float> lanes_;
  std::vector<float> sums_;
  std::vector<int32_t> found_;
  std::vector<float> logs_;
  std::vector<int32_t> chosen_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELL_SUMS_H_
