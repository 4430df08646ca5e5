// What a thread of "auto" is working on. A tile is loaded and checked as a whole, and each of its
// parts takes a route of its own.

#ifndef CORE_AUTO_TILE_H_
#define CORE_AUTO_TILE_H_

#include <span>
#include <vector>

#include "core/auto/survey.h"
#include "core/auto/target.h"
#include "core/base/random.h"
#include "core/exact/exact.h"
#include "core/kernels/risk.h"
#include "core/tiles/job.h"

namespace hdfilter::internal {

struct Part {
  const Layout& layout() const { return changes->layout; }
  const Box& box() const { return changes->layout.box; }

  // Where a route writes. The risks have the same layout.
  Changes* changes = nullptr;
  float* risks = nullptr;
  // The pixels that receive a result.
  int64_t valid = 0;
  // That of the last result here, or until it has been `tried` that of the part before.
  Movement movement{};
  bool tried = false;
  // 1 at first. Each failure lowers it, and a route then aims at this share of its usual error.
  double caution = 1;
};

// Holds scratch memory, which is kept from one tile to the next.
struct Tile {
  Tile(const Job& job, const Target& target);

  // Starts on tile `index`. If it `unfolds`, the block has the border as pixels.
  void Load(int64_t index, const Box& tile, bool unfolds, StageClock& stage_clock);

  const Spec& spec() const { return job.scene.spec(); }

  // Draws `count` pixels of a part that receive. It must have one.
  std::vector<Vec3> Draw(const Part& part, int64_t count);

  // Of the changes that a route has just written.
  Movement FindMovement(const Part& part);

  // The same beforehand, from the exact filter at up to so many pixels.
  Movement Foresee(const Part& part, double pixels);

  // Some rows of one slice of a part, for the kernels that rate them.
  RatedRows RowsOf(const Part& part, const Box& rows) const;

  // Filters exactly the pixels whose risk is above `threshold`, and returns their number.
  int64_t Repair(Part& part, float threshold);

  // The mean square of `difference(channel)`, in the units of a tolerance.
  template <class Difference>
  double Square(const Difference& difference) const {
    double sum = 0;
    for (int64_t c = 0; c < block.channels(); ++c) {
      const double each = difference(c);
      sum += survey.channel_weights()[c] * each * each;
    }
    return sum;
  }

  const Job& job;
  const Target& target;
  ExactFilter exact;
  StageClock* clock = nullptr;
  Random random{0, 0};
  Box box{};
  Frame frame;
  Block block;
  Survey survey;
  // For one exact pixel.
  double pixel_price = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TILE_H_
