#include "core/auto/low_rank_pass.h"

namespace hdfilter::internal {

void LowRankPass::Start(Tile& tile, const Grid& grid) {
  tile_ = &tile;
  grid_ = grid;
  engine_.Start(tile.block, tile.box(), blurs_.Get(tile.box(), grid.steps), grid.dithered);
}

void LowRankPass::Run(const LandmarkSet& set, const RiskConstants& constants) {
  set_ = &set;
  model_ = LowRankRisks(*tile_, constants).Model(set.mean_residual(), grid_);
  features_.Resize(set.count(), tile_->layout().row_stride);
  engine_.Filter(set.landmarks(), set.mix(), *this);
}

Rows<const float> LowRankPass::Features(const Vec3& /*start*/, Rows<const float> kernels) {
  set_->ToFeatures(kernels, tile_->layout().row_stride, AsRows(features_));
  return AsRows(features_);
}

void LowRankPass::Finish(const Vec3& start, Rows<const float> features, Rows<float> sums) {
  const Block& block = tile_->block;
  Planes& changes = tile_->changes->planes;
  const int64_t offset = tile_->layout().Offset(start);
  FinishRow({.features = features,
             .count = set_->count(),
             .sums = sums,
             .block = &block,
             .first = block.layout.Offset(start),
             .width = tile_->box()[kX].size(),
             .exposure = tile_->contrast.Exposure(start)},
            model_, {changes[0] + offset, changes.stride()}, tile_->risks[0] + offset);
}

}  // namespace hdfilter::internal
