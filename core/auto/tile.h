// The tile that a thread of "auto" is working on, as its routes and its check see it.

#ifndef CORE_AUTO_TILE_H_
#define CORE_AUTO_TILE_H_

#include <cstdint>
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

  // Starts on tile `index`, whose box `changes` has, and loads `sources`.
  void Begin(int64_t index, const Box& sources, Changes& changes, StageClock& clock);

  // Makes `block` cover exactly `sources`.
  void Load(const Box& sources);

  // Draws `count` valid pixels, as offsets in the block: half from the tile, and half from the
  // tile and its near surroundings. The tile must have one.
  void Draw(int64_t count, std::vector<int64_t>& pixels);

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
  // The pixels that are not holes.
  int64_t valid = 0;
  Contrast contrast;
  // The mean squared error that the target allows here. It is the budget until changes are known.
  double tolerance = 0;
  // A route's guess at the squared error of each of its changes, as ErrorCheck takes it.
  Planes risks;

 private:
  // Offsets of valid pixels, which stand for the tile.
  std::vector<int64_t> sample_;
  std::vector<int64_t> probes_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TILE_H_
