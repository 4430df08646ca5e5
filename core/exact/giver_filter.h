// The exact filter for a weighted block. Its work follows the pixels that give and those that
// receive, however few they are.
//
// A vector holds a square of receivers, whose windows overlap more than those of a row do. The
// squares of one column share a list of the givers that can reach it.

#ifndef CORE_EXACT_GIVER_FILTER_H_
#define CORE_EXACT_GIVER_FILTER_H_

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/io/sink.h"
#include "core/kernels/givers.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// The shape of the receivers in a vector, within a tile of this size.
Vec3 SquareOf(const Vec3& tile);

// The squares of `tile` that hold a receiver.
int64_t CountSquares(const Block& block, const Box& tile);

// Holds scratch memory, so each thread needs its own.
class GiverFilter {
 public:
  GiverFilter(const Window& window, Monitor& monitor) : window_(window), monitor_(monitor) {}

  // Fills `changes`, which has been reset to the tile. `block` covers its Sources.
  void Filter(const Block& block, Changes& changes);

 private:
  // The spatial logarithms along one axis, for the lanes of a square.
  struct Table {
    // The givers' positions, from the corner of box_.
    Range range;
    // They are kept while the key stays the same.
    std::vector<float> logs;
    std::array<int64_t, 3> key{};
  };

  void ListGivers(const Block& givers);
  // Lists those of columns_.
  void ListStrip();
  void Tabulate(int axis, const Range& centres, Table& table);
  void FilterSquare(const Block& block, const Box& box, const Table& rows, Changes& changes);
  void FilterAnySquare(const Block& block, const Square& square, const Table& rows,
                       Changes& changes);
  void Sum(const Block& block, const Table& rows, Receivers receivers);
  // Those of the strip that can reach `rows` in slice `z`.
  std::span<const Giver> GiversIn(int64_t z, const Table& rows) const;
  void CountWork(const Block& block, int64_t givers);

  const Window& window_;
  Monitor& monitor_;
  // The box of the tile's givers, and the shape of its squares.
  Box box_{};
  Vec3 square_{};
  // In C order, and how many come before each pixel of box_.
  std::vector<Giver> givers_;
  std::vector<int32_t> before_;
  std::vector<int32_t> found_;
  // The same for a column of squares, and each row of box_.
  std::vector<Giver> strip_;
  std::vector<int32_t> strip_before_;
  Table columns_;
  std::vector<Table> rows_;
  Taps slices_;
  Taps taps_;
  Planes lanes_;
  int64_t unpolled_ = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_EXACT_GIVER_FILTER_H_
