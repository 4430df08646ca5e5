// One run of the low-rank engine over a tile, which writes its changes and their risks.

#ifndef CORE_AUTO_LOW_RANK_PASS_H_
#define CORE_AUTO_LOW_RANK_PASS_H_

#include "core/auto/grids.h"
#include "core/auto/landmark_set.h"
#include "core/auto/risk_model.h"
#include "core/auto/tile.h"
#include "core/low_rank/engine.h"

namespace hdfilter::internal {

// Holds scratch memory, so each thread needs its own.
class LowRankPass : private RowMethod {
 public:
  LowRankPass(BlurCache& blurs, Monitor& monitor) : blurs_(blurs), engine_(monitor) {}

  // Begins a tile, or the same tile on another grid. Its block holds exactly its Sources.
  void Start(Tile& tile, const Grid& grid);

  // A later run may have more landmarks after the same first ones, whose blurs are kept.
  void Run(const LandmarkSet& set, const RiskConstants& constants = {});

 private:
  Rows<const float> Features(const Vec3& start, Rows<const float> kernels) override;
  void Finish(const Vec3& start, Rows<const float> features, Rows<float> sums) override;

  BlurCache& blurs_;
  LowRankEngine engine_;
  Tile* tile_ = nullptr;
  Grid grid_;
  const LandmarkSet* set_ = nullptr;
  RiskModel model_;
  Planes features_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_LOW_RANK_PASS_H_
