// The spatial window along one axis of a tile, as an operator between two coarse grids.
//
// Pixels are gathered onto nodes with tent weights, a matrix maps those nodes to the tile's own,
// and linear interpolation returns to pixels. The matrix is the least-squares fit to the true
// window, so it takes in any radius and border rule. With a step of 1 it is the window itself.
// Weights are scaled to sum to 1.

#ifndef CORE_LOW_RANK_AXIS_BLUR_H_
#define CORE_LOW_RANK_AXIS_BLUR_H_

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <tuple>
#include <vector>

#include "core/base/planes.h"
#include "core/kernels/matrix.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// Nodes from the first of some pixels to the last.
struct Tents {
  // Spaces nodes evenly over `evenly`. Each other pixel gets a node of its own.
  Tents(int64_t pixels, const Range& evenly, double step, int axis);

  int64_t pixels() const { return std::ssize(upper); }
  int64_t nodes() const { return std::ssize(cells); }

  // The pixels from each node up to the next. The last node has only its own.
  std::vector<Range> cells;
  // For each pixel, its cell and the weight of the node after it.
  std::vector<int64_t> cell_of;
  std::vector<float> upper;
};

// The nodes for `pixels` pixels at a step of at most `step`. Along x they fill whole vectors.
int64_t CountNodes(int64_t pixels, double step, int axis);

class AxisBlur {
 public:
  AxisBlur(const AxisWindow& window, const Range& tile, double step, int axis);

  // Over the window's sources. Along x each pixel is a node, as vectors run that way.
  const Tents& gather() const { return gather_; }
  // Over the tile.
  const Tents& spread() const { return spread_; }

  bool is_identity() const { return is_identity_; }
  // About the memory that it holds.
  int64_t bytes() const;

  // For z and y: `in` has a row for each node of gather(), and `out` for each of spread().
  void BlurColumns(Rows<const float> in, int64_t columns, Rows<float> out) const;

  // For x: the same within each of `rows` rows.
  void BlurRows(Rows<const float> in, int64_t rows, Rows<float> out) const;

  // For x: interpolates each row from the nodes of spread() to its pixels, which are more.
  void ExpandRows(Rows<const float> in, int64_t rows, Rows<float> out) const;

 private:
  Tents gather_;
  Tents spread_;
  bool is_identity_;
  // A box is applied by running sums, between these sources for each pixel.
  std::vector<Range> box_;
  float box_weight_ = 0;
  Planes matrix_;
  std::vector<Range> bands_;
  Planes expansion_;
  std::vector<Range> expansion_bands_;
};

// The relative L2 error of the window when it is interpolated from nodes `step` apart.
double GridError(const AxisWindow& window, double step);

// The grid's step along each axis.
using Steps = std::array<double, 3>;

// The largest steps whose GridError is within `tolerance`. 0.02 gives 0.8 sigma for a Gaussian.
Steps ChooseSteps(const Window& window, double tolerance);

using TileBlur = std::array<std::shared_ptr<const AxisBlur>, 3>;

// Shares operators between tiles: all but those at a border are alike. Thread-safe.
class BlurCache {
 public:
  // Beyond this the operator of a tile at a border lives only as long as that tile.
  static constexpr int64_t kMostBorderBytes = 4 << 20;

  explicit BlurCache(const Window& window) : window_(window) {}

  TileBlur Get(const Box& tile, const Steps& steps);

 private:
  const Window& window_;
  std::mutex mutex_;
  std::map<std::tuple<int, Range, double>, std::shared_ptr<const AxisBlur>> blurs_;
  int64_t border_bytes_ = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_LOW_RANK_AXIS_BLUR_H_
