// The filter as it is defined, or with the short cuts of Rough, for whole tiles and single pixels.

#ifndef CORE_EXACT_EXACT_H_
#define CORE_EXACT_EXACT_H_

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/exact/giver_filter.h"
#include "core/io/sink.h"
#include "core/kernels/exact.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// Whether FilterTile uses each weight for both of its pixels. With many channels, a small window or
// a small tile that would save nothing.
bool SharesWeights(const Window& window, int64_t channels, const Vec3& tile);

// Holds scratch memory, so each thread needs its own.
class ExactFilter {
 public:
  ExactFilter(const Window& window, Monitor& monitor)
      : window_(window), monitor_(monitor), givers_(window, monitor) {}

  // The box that FilterTile needs. Pixels in a vector share their taps, so unlike Sources it
  // crosses the border along x.
  Box TileSources(const Box& tile) const;

  // Fills `changes`, which has been reset to the tile.
  void FilterTile(const Block& block, Changes& changes, std::optional<Rough> rough = {});

  // The changes of one pixel that receives, whose Sources the block covers. They last until the
  // next call.
  std::span<const double> FilterPixel(const Block& block, const Vec3& pixel,
                                      std::optional<Rough> rough = {});

  // The sum of that pixel's weights, if its block is not weighted.
  double last_weight() const { return pixel_sums_[0]; }

  // Writes those to `changes`.
  void Repair(const Block& block, const Vec3& pixel, Changes& changes,
              std::optional<Rough> rough = {});

 private:
  // FilterPixel by way of givers_.
  std::span<const double> FilterByGivers(const Block& block, const Vec3& pixel);

  // Lists the neighbours of the row at `start`, and of the next if `both`.
  void ListRows(const Layout& layout, const Vec3& start, bool both);

  // Exchanges sums between the two rows at `start` and the later rows of the tile. Takes those, and
  // the earlier ones that did the same, out of unshared_.
  void ShareRows(const Block& block, const Box& tile, const Vec3& start);
  Rows<float> SumsOf(const Block& block, const Box& tile, const Vec3& row);

  // Calls `add(part)` on parts of the window that are small enough for float32 sums and for
  // prompt cancellation.
  template <class Add>
  void InParts(int64_t first, std::span<const NeighbourRow> rows, std::span<const float> log_taps,
               int64_t width, std::optional<Rough> rough, const Add& add);

  const Window& window_;
  Monitor& monitor_;
  GiverFilter givers_;
  Changes single_;
  Taps z_taps_;
  std::array<Taps, 2> y_taps_;
  // These are kept from one call to the next while their keys stay the same.
  using RowsKey = std::array<int64_t, 5>;
  std::optional<RowsKey> rows_key_;
  std::vector<NeighbourRow> rows_;
  std::optional<int64_t> x_key_;
  Taps x_taps_;
  int64_t x_reach_ = 0;

  uint32_t parts_ = 0;
  std::vector<NeighbourRow> unshared_;
  Planes weights_;
  Planes sums_;
  std::vector<double> pixel_sums_;
};

}  // namespace hdfilter::internal

#endif  // CORE_EXACT_EXACT_H_
