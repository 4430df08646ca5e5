// The filter as it is defined, for whole tiles and single pixels.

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
#include "core/kernels/row_pairs.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// With more planes than this, a tile's rows go in pairs, which share their loads.
inline constexpr int64_t kMostListedPlanes = 6;

// Holds scratch memory, so each thread needs its own.
class ExactFilter {
 public:
  ExactFilter(const Window& window, Monitor& monitor)
      : window_(window), monitor_(monitor), givers_(window, monitor) {}

  // The box that FilterTile needs. Pixels in a vector share their taps, so unlike Sources it
  // crosses the border along x.
  Box TileSources(const Box& tile) const;

  // Fills `changes`, which has been reset to the tile.
  void FilterTile(const Block& block, Changes& changes);

  // The changes of one pixel that receives, whose Sources the block covers. They last until the
  // next call.
  std::span<const double> FilterPixel(const Block& block, const Vec3& pixel);

  // The same for many pixels, as a row for each with the sum of its weights and then its changes.
  // That sum means nothing in a weighted block. Large windows are read from memory once for all.
  Rows<const double> FilterPixels(const Block& block, std::span<const Vec3> pixels);

  // Writes one pixel's changes to `changes`.
  void Repair(const Block& block, const Vec3& pixel, Changes& changes);

 private:
  // Sets rows_, x_taps_ and x_reach_ to a single pixel's window.
  void ListTaps(const Layout& layout, const Vec3& pixel);
  // Adds the sums of some pixels to their rows of `sums`, a band of the block at a time.
  void AddInBands(const Block& block, std::span<const Vec3> pixels, int64_t band,
                  Rows<double> sums);
  // Turns a pixel's sums into its changes.
  void Divide(const Block& block, const Vec3& pixel, double* sums);

  // The two ways of FilterTile, for few planes and for many.
  void FilterRows(const Block& block, Changes& changes);
  void FilterRowPairs(const Block& block, Changes& changes);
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
               int64_t width, const Add& add);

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
  std::optional<RowsKey> taps_key_;
  std::vector<Tap> taps_;
  std::optional<int64_t> x_key_;
  Taps x_taps_;
  int64_t x_reach_ = 0;

  uint32_t parts_ = 0;
  std::vector<NeighbourRow> unshared_;
  Planes weights_;
  Planes sums_;
  std::vector<double> pixel_sums_;
  std::vector<double> all_sums_;
};

}  // namespace hdfilter::internal

#endif  // CORE_EXACT_EXACT_H_
