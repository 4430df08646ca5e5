// The tile that a thread of "auto" is working on, as its routes and its check see it.

#ifndef CORE_AUTO_TILE_H_
#define CORE_AUTO_TILE_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/auto/contrast.h"
#include "core/auto/target.h"
#include "core/base/random.h"
#include "core/exact/exact.h"
#include "core/tiles/job.h"

namespace hdfilter::internal {

// Holds scratch memory, which is kept from one tile to the next.
struct Tile {
  Tile(const Job& job, const Target& target);

  // Starts on tile `index`, whose box `changes` has. Until it is loaded, every pixel counts as
  // valid.
  void Begin(int64_t index, Changes& changes, StageClock& clock);

  // Makes `block` cover exactly `sources`.
  void Load(const Box& sources);

  // Brings `contrast` up to date, as an approximate route must before it starts.
  void Survey();

  // Fills `pilot`, and sets `tolerance` from it. A route can then choose its settings by their
  // error there, before it runs.
  void RunPilot();

  // Draws `count` valid pixels, as offsets in the block: half from the tile, and half from the
  // tile and its near surroundings. The tile must have one.
  std::vector<int64_t> Draw(int64_t count);

  // Lists the pixels whose risk is above `threshold`, as offsets in the tile.
  void ListRisky(float threshold, std::vector<int64_t>& pixels) const;
  // Filters such pixels exactly, and what that costs.
  void Repair(std::span<const int64_t> pixels);
  double RepairsPrice(std::span<const int64_t> pixels) const;

  // The mean square of `difference(channel)`, in the units of a tolerance.
  template <class Difference>
  double Square(const Difference& difference) const {
    double sum = 0;
    for (int64_t c = 0; c < block.channels(); ++c) {
      const double each = difference(c);
      sum += contrast.channel_weights()[c] * each * each;
    }
    return sum;
  }

  // Sets `tolerance` from the changes that a route has just written.
  void UpdateTolerance();

  const Layout& layout() const { return changes->layout; }
  const Box& box() const { return changes->layout.box; }

  const Job& job;
  const Target& target;
  ExactFilter exact;

  Changes* changes = nullptr;
  StageClock* clock = nullptr;
  Random random{0, 0};
  Frame frame;
  Block block;
  bool loaded = false;
  // The pixels that receive a result.
  int64_t valid = 0;
  Contrast contrast;
  // The mean squared error that the target allows here. It is the budget until changes are known.
  double tolerance = 0;
  // Whether the error of the route at hand may have a pattern that shows in a smooth surface.
  bool ripples = true;
  // A route's guess at the squared error of each of its changes, as ErrorCheck takes it.
  Planes risks;

  // The exact filter at a few pixels. `weight` is the sum of their weights.
  struct PilotPixel {
    Vec3 position;
    std::vector<double> changes;
    double weight;
  };
  std::vector<PilotPixel> pilot;

 private:
  // Fills sample_ with givers that are spread evenly over their block, in pairs of neighbours.
  void DrawGivers();
  // Fills sample_ with valid pixels, and probes_ if it is empty.
  void DrawProbes();
  // Pixels for the pilot, where few receive.
  std::vector<int64_t> DrawReceivers();
  void SetTolerance(std::span<double> squared_changes);

  bool surveyed_ = false;
  // Offsets of givers in their block, and of valid pixels in the tile, which stand for the rest.
  std::vector<int64_t> sample_;
  std::vector<int64_t> probes_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TILE_H_
