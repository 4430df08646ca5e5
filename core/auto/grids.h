// The grids on which the low-rank route may blur, and the tiles and landmarks that fit in memory.

#ifndef CORE_AUTO_GRIDS_H_
#define CORE_AUTO_GRIDS_H_

#include <cstdint>
#include <vector>

#include "core/low_rank/axis_blur.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

struct Grid {
  Steps steps{};
  // The largest GridError of its axes.
  double error = 0;
  // See LowRankEngine::Start.
  bool dithered = false;
};

struct LowRankPlan {
  // From the coarsest to the finest.
  std::vector<Grid> grids{};
  Vec3 tile{};
  int64_t max_landmarks = 0;
};

LowRankPlan MakeLowRankPlan(const Spec& spec);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_GRIDS_H_
