#include "core/low_rank/engine.h"

#include <algorithm>

namespace hdfilter::internal {
namespace {

// The pixels whose kernels are held at once, so that they stay in the first-level cache.
constexpr int64_t kPixelsPerPass = 2048;

}  // namespace

void LowRankEngine::Start(const Block& block, const Box& tile, const TileBlur& blur) {
  block_ = &block;
  tile_ = tile;
  blur_ = blur;
  sums_ = block.channels() + 1;
  source_width_ = RoundUp(blur[kX]->gather().pixels(), kLanes);
  node_width_ = RoundUp(blur[kX]->spread().nodes(), kLanes);
  width_ = RoundUp(tile[kX].size(), kLanes);
  blurred_count_ = 0;
  blurred_.Resize(0, blur[kZ]->spread().nodes() * blur[kY]->spread().nodes() * sums_ * node_width_);
  row_sums_.Resize(sums_, width_);
}

void LowRankEngine::GatherSlice(int64_t z, const Landmarks& group, Planes& nodes) {
  const Layout& layout = block_->layout;
  const Tents& tents = blur_[kY]->gather();
  const int64_t node_row = sums_ * source_width_;
  const int64_t rows_per_pass = std::max<int64_t>(1, kPixelsPerPass / layout.row_stride);
  kernels_.Resize(group.count, rows_per_pass * layout.row_stride);
  // The last cell writes to a node past the end.
  nodes.Resize(group.count, (tents.nodes() + 1) * node_row);
  for (int64_t k = 0; k < group.count; ++k) std::fill_n(nodes[k], node_row, 0.0F);
  for (int64_t node = 0; node < tents.nodes(); ++node) {
    const Range cell = tents.cells[node];
    for (int64_t y = cell.begin; y < cell.end; y += rows_per_pass) {
      if (y % 64 < rows_per_pass) monitor_.Poll();
      const int64_t rows = std::min(rows_per_pass, cell.end - y);
      const int64_t first = z * layout.slice_stride + y * layout.row_stride;
      const int64_t pixels = (rows - 1) * layout.row_stride + source_width_;
      EvaluateKernel(block_->kernel, block_->guide, first, pixels, group, AsRows(kernels_));
      GatherCell({.kernels = AsRows(kernels_),
                  .landmarks = group.count,
                  .values = block_->values,
                  .first = first,
                  .row_stride = layout.row_stride,
                  .width = source_width_,
                  .upper = std::span(tents.upper).subspan(y, rows)},
                 y > cell.begin, {nodes[0] + node * node_row, nodes.stride()});
    }
  }
}

void LowRankEngine::Gather(const Landmarks& group) {
  const Tents& tents = blur_[kZ]->gather();
  if (tents.pixels() == 1) return GatherSlice(0, group, gathered_);
  const int64_t slice = blur_[kY]->gather().nodes() * sums_ * source_width_;
  gathered_.Resize(group.count, tents.nodes() * slice);
  gathered_.Fill(0);
  for (int64_t z = 0; z < tents.pixels(); ++z) {
    GatherSlice(z, group, gathered_slice_);
    const float upper = tents.upper[z];
    for (int64_t k = 0; k < group.count; ++k) {
      float* node = gathered_[k] + tents.cell_of[z] * slice;
      Blend(node, 1, gathered_slice_[k], 1 - upper, slice, node);
      if (upper > 0) Blend(node + slice, 1, gathered_slice_[k], upper, slice, node + slice);
    }
  }
}

void LowRankEngine::Blur(const float* nodes, float* out) {
  const int64_t row = sums_ * source_width_;
  const int64_t slice = blur_[kY]->gather().nodes() * row;
  const int64_t slices = blur_[kZ]->spread().nodes();
  const int64_t rows = blur_[kY]->spread().nodes() * sums_;
  const bool blurs_z = !blur_[kZ]->is_identity();
  halfway_.Resize(1 + (blurs_z ? slices : 0), std::max(slice, rows * source_width_));
  Rows<const float> in = {nodes, slice};
  if (blurs_z) {
    const Rows<float> along_z = {halfway_[1], halfway_.stride()};
    blur_[kZ]->BlurColumns(in, slice, along_z);
    in = along_z;
  }
  for (int64_t z = 0; z < slices; ++z) {
    monitor_.Poll();
    blur_[kY]->BlurColumns({in[z], row}, row, {halfway_[0], row});
    blur_[kX]->BlurRows({halfway_[0], source_width_}, rows,
                        {out + z * rows * node_width_, node_width_});
  }
}

void LowRankEngine::Filter(const Landmarks& landmarks, const Mix& mix, RowMethod& method) {
  blurred_.Extend(landmarks.count);
  while (blurred_count_ < landmarks.count) {
    const Landmarks group = {{landmarks.points[blurred_count_], landmarks.points.stride},
                             std::min<int64_t>(kLandmarkGroup, landmarks.count - blurred_count_)};
    Gather(group);
    for (int64_t k = 0; k < group.count; ++k) Blur(gathered_[k], blurred_[blurred_count_++]);
  }

  const Tents& tents = blur_[kZ]->spread();
  const int64_t rows = blur_[kY]->spread().nodes();
  const int64_t row = sums_ * node_width_;
  const int64_t slice = rows * landmarks.count * row;
  mixed_.Resize(tents.nodes() == 1 ? 1 : 3, slice);
  const auto mix_slice = [&](int64_t node) {
    for (int64_t y = 0; y < rows; ++y) {
      if (y % 16 == 0) monitor_.Poll();
      Multiply({.rows = landmarks.count,
                .depth = landmarks.count,
                .columns = row,
                .left = mix.matrix,
                .right = {blurred_[0] + (node * rows + y) * row, blurred_.stride()},
                .out = {mixed_[node % 2] + y * landmarks.count * row, row},
                .left_bands = mix.bands});
    }
  };
  mix_slice(0);
  for (int64_t node = 0; node < tents.nodes(); ++node) {
    if (node + 1 < tents.nodes()) mix_slice(node + 1);
    for (int64_t z = tents.cells[node].begin; z < tents.cells[node].end; ++z) {
      const float upper = tents.upper[z];
      if (upper > 0)
        Blend(mixed_[node % 2], 1 - upper, mixed_[1 - node % 2], upper, slice, mixed_[2]);
      FilterSlice(tile_[kZ].begin + z, mixed_[upper > 0 ? 2 : node % 2], landmarks, method);
    }
  }
}

void LowRankEngine::FilterSlice(int64_t z, const float* mixed, const Landmarks& landmarks,
                                RowMethod& method) {
  const Tents& tents = blur_[kY]->spread();
  const int64_t planes = landmarks.count * sums_;
  kernels_.Resize(landmarks.count, width_);
  const auto expand = [&](int64_t node) -> Rows<const float> {
    const Rows<const float> nodes = {mixed + node * planes * node_width_, node_width_};
    if (blur_[kX]->spread().nodes() == tile_[kX].size()) return nodes;
    Planes& out = expanded_[node % 2];
    out.Resize(planes, width_);
    blur_[kX]->ExpandRows(nodes, planes, AsRows(out));
    return AsRows(out);
  };
  Rows<const float> upper = expand(0);
  for (int64_t node = 0; node < tents.nodes(); ++node) {
    const Rows<const float> lower = upper;
    if (node + 1 < tents.nodes()) upper = expand(node + 1);
    for (int64_t y = tents.cells[node].begin; y < tents.cells[node].end; ++y) {
      if (y % 16 == 0) monitor_.Poll();
      const Vec3 start = {z, tile_[kY].begin + y, tile_[kX].begin};
      const int64_t first = block_->layout.Offset(start);
      EvaluateKernel(block_->kernel, block_->guide, first, width_, landmarks, AsRows(kernels_));
      const Rows<const float> features = method.Features(start, AsRows(kernels_));
      SumFeatures({.features = features,
                   .count = landmarks.count,
                   .lower = lower,
                   .upper = upper,
                   .upper_weight = tents.upper[y],
                   .values = block_->values,
                   .first = first,
                   .width = width_},
                  AsRows(row_sums_));
      method.Finish(start, features, AsRows(row_sums_));
    }
  }
}

}  // namespace hdfilter::internal
