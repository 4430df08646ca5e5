#include "core/tiles/run_tiles.h"

#include <algorithm>
#include <limits>
#include <map>
#include <mutex>
#include <vector>

#include "core/base/parallel.h"
#include "core/base/subnormals.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

// Adds tallies in the tiles' order, whichever finishes first, and so knows which rows are final.
class Ledger {
 public:
  Ledger(const Tiling& tiling, int64_t pixel_bytes) : tiling_(tiling), pixel_bytes_(pixel_bytes) {}

  Progress Finish(int64_t index, const Tally& tally) {
    const std::lock_guard lock(mutex_);
    early_.emplace(index, tally);
    for (; !early_.empty() && early_.begin()->first == next_; ++next_) {
      total_ += early_.extract(early_.begin()).mapped();
    }
    return {static_cast<double>(next_ + early_.size()) / static_cast<double>(tiling_.count()),
            static_cast<size_t>(tiling_.PixelsBefore(next_) * pixel_bytes_)};
  }

  const Tally& total() const { return total_; }

 private:
  const Tiling& tiling_;
  int64_t pixel_bytes_;
  std::mutex mutex_;
  std::map<int64_t, Tally> early_;
  int64_t next_ = 0;
  Tally total_;
};

}  // namespace

Tally RunTiles(const Tiling& tiling, int64_t planes, const TileFilterFactory& make_filter,
               const Sink& sink, Monitor& monitor, StageClock& clock) {
  struct Worker {
    std::unique_ptr<TileFilter> filter;
    Changes changes;
  };
  std::vector<Worker> workers(Workers(tiling.count()));
  std::vector<StageClock> clocks(workers.size());
  Ledger ledger(tiling, sink.pixel_bytes());
  ParallelFor(tiling.count(), [&](int64_t index, int id) {
    auto& [filter, changes] = workers[id];
    if (filter == nullptr) filter = make_filter();
    changes.Reset(tiling[index], planes);
    Tally tally;
    if (planes > 0) {
      const FlushSubnormals flush;
      tally = filter->Filter(index, changes, clocks[id]);
    }
    sink.Write(changes);
    monitor.Advance(ledger.Finish(index, tally));
    clocks[id].Lap("output");
  });
  workers.clear();
  clock.Lap(clocks);
  return ledger.total();
}

int64_t CountValid(const Block& block, const Box& tile) {
  int64_t valid = Volume(Size(tile));
  if (!block.has_holes && !block.weighted()) return valid;
  ForEachRow(tile, [&](const Vec3& row) {
    const float* first = block.receivers() + block.layout.Offset(row);
    valid -= std::count(first, first + tile[kX].size(), kFarAway);
  });
  return valid;
}

void CloseFilling(const Block& block, Changes& changes, Tally& tally) {
  if (block.lacking == nullptr) return;
  changes.fills = true;
  const int64_t width = changes.layout.box[kX].size();
  ForEachRow(changes.layout.box, [&](const Vec3& start) {
    const float* receives = block.receives + block.layout.Offset(start);
    const float* marks = block.lacking + block.layout.Offset(start);
    float* results = changes.planes[0] + changes.layout.Offset(start);
    for (int64_t c = 0; c < block.channels(); ++c) {
      float* row = results + c * changes.planes.stride();
      Blend(row, 1, block.values[c] + block.layout.Offset(start), 1, width, row);
    }
    int32_t missing = 0;
    int32_t left = 0;
    for (int64_t x = 0; x < width; ++x) {
      const bool idle = receives[x] == kFarAway;
      const int32_t is_missing = marks[x] == kMissing ? 1 : 0;
      missing += is_missing;
      left += idle ? is_missing : 0;
      results[x] = idle ? std::numeric_limits<float>::quiet_NaN() : results[x];
    }
    tally.filled_pixels += missing - left;
    tally.unfilled_pixels += left;
  });
}

}  // namespace hdfilter::internal
