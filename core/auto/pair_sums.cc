#include "core/auto/pair_sums.h"

#include <algorithm>

namespace hdfilter::internal {
namespace {

// The kernels read a row before the first, and pair whole groups of rows.
constexpr int64_t kRowsBefore = 1;
constexpr int64_t kRowsAfter = kPairRows;

Box PlanesBox(const Spec& spec, const Box& tile) {
  Box box;
  for (const int axis : {kZ, kY})
    box[axis] = tile[axis].Grown(spec.window[axis].radius() + spec.patch[axis]);
  box[kY] = {box[kY].begin - kRowsBefore, box[kY].end + kRowsAfter};
  // Copying a row in whole vectors writes up to one more.
  const int64_t end = tile[kX].begin + RoundUp(tile[kX].size(), kLanes) + kLanes;
  box[kX] = Range{tile[kX].begin, end}.Grown(PairMargin(spec));
  return box;
}

}  // namespace

int64_t PairMargin(const Spec& spec) {
  return RoundUp(spec.window[kX].radius() + spec.patch[kX], kLanes);
}

double PairBytes(const Spec& spec, const Vec3& tile, int64_t planes) {
  const Vec3 size =
      Size(PlanesBox(spec, {Range{0, tile[kZ]}, Range{0, tile[kY]}, Range{0, tile[kX]}}));
  // A block that is not folded is no larger than such planes.
  const auto all = static_cast<double>(planes + spec.stored_planes + 2);
  return sizeof(float) * all * size[kZ] * size[kY] * size[kX];
}

std::vector<float> MeansOf(std::span<const float* const> planes, std::span<const int64_t> pixels) {
  std::vector<float> means;
  means.reserve(planes.size());
  for (const float* plane : planes) {
    double sum = 0;
    for (const int64_t pixel : pixels) sum += plane[pixel];
    means.push_back(static_cast<float>(sum / static_cast<double>(pixels.size())));
  }
  return means;
}

Box PairSums::Needs(const Tile& tile) const {
  return Grown(tile.box(), Radii(tile.job.scene.spec().window));
}

void PairSums::Begin(Tile& tile, const Attempt& attempt, int64_t channels) {
  rough_ = attempt.failures == 0 && AllowsRoughWeights(tile.job.options.target_psnr_db);
  layout_ = Layout::Padded(PlanesBox(tile.job.scene.spec(), tile.box()));
  sums_.Resize(channels + 1, layout_.length());
  sums_.Fill(0);
}

void PairSums::TakeNorms(const Tile& tile, std::span<const float> means, Planes* packed) {
  const Block& block = tile.block;
  const int64_t width = block.layout.box[kX].size();
  norms_.Resize(1, layout_.length());
  norms_.Fill(kNoWeight);
  ForEachSourceRow(tile, block.layout.box, [&](int64_t from, int64_t to) {
    if (packed == nullptr) return FindNorms(block.guide, from, means, width, norms_[0] + to);
    PackFeatures(block.guide, from, means, width, {(*packed)[0] + to, packed->stride()},
                 norms_[0] + to);
  });
  imprecise_.clear();
  ForEachRow(tile.box(), [&](const Vec3& row) {
    const std::span<const float> norms(norms_[0] + layout_.Offset(row), tile.box()[kX].size());
    const auto is_far = [](float norm) { return norm < -kLargestNorm; };
    if (std::ranges::count_if(norms, is_far) == 0) return;
    for (size_t x = 0; x < norms.size(); ++x) {
      if (!is_far(norms[x]) || block.IsHole(block.layout.Offset(row) + x)) continue;
      imprecise_.push_back(tile.layout().Offset(row) + x);
    }
  });
}

void PairSums::AddAllPairs(const Tile& tile, PairPlanes planes) {
  planes.norms = norms_[0];
  planes.sums = AsRows(sums_);
  planes.row_stride = layout_.row_stride;
  planes.rough = rough_;
  const Window& window = tile.job.scene.spec().window;
  const Box& box = tile.box();
  const Box& all = tile.block.layout.box;
  const int64_t radius = window[kY].radius();
  const int64_t reach = window[kX].radius();
  // The logarithms by the distance between rows, with room for those outside the window.
  std::vector<float> logs(2 * (radius + kPairRows) + 1, kNoWeight);
  float* const log_rows = &logs[radius + kPairRows];

  // Pairs the rows from `y` of slice `z` with `others`, which are `dz` slices further.
  const auto add = [&](int64_t z, int64_t y, int64_t dz, Range others, Range shifts) {
    const bool inside = box[kZ].contains(z) && Range{y, y + kPairRows}.Within(box[kY]).size() > 0;
    if (!inside && !box[kZ].contains(z + dz)) return;
    others = others.Within(inside ? all[kY] : box[kY]);
    if (others.size() <= 0) return;
    tile.job.monitor.Poll();
    AddPairs(planes, {.own = layout_.Offset({z, y, box[kX].begin}),
                      .neighbours = layout_.Offset({z + dz, others.begin, box[kX].begin}),
                      .count = others.size(),
                      .width = box[kX].size(),
                      .shifts = shifts,
                      .log_rows = log_rows + (others.begin - y),
                      .log_taps = &window[kX].log_weights()[reach]});
  };
  const Range every_shift = {-reach, reach + 1};
  for (int64_t z = all[kZ].begin; z < box[kZ].end; ++z) {
    for (int64_t y = all[kY].begin; y < all[kY].end; y += kPairRows) {
      for (int64_t dz = window[kZ].radius(); dz >= 0; --dz) {
        const float log_z = window[kZ].log_weights()[window[kZ].radius() + dz];
        std::ranges::transform(window[kY].log_weights(), log_rows - radius,
                               [=](float log) { return log + log_z; });
        add(z, y, dz, {dz > 0 ? y - radius : y + kPairRows, y + kPairRows + radius}, every_shift);
      }
      // Within the group, each pair is taken from its left pixel, or else from its upper one.
      add(z, y, 0, {y, y + kPairRows}, {1, reach + 1});
      std::fill(log_rows - radius, log_rows + 1, kNoWeight);
      add(z, y, 0, {y + 1, y + kPairRows}, {0, 1});
    }
  }
}

Rows<float> PairSums::Divide(const Tile& tile, const Vec3& start, int64_t first_plane) {
  const Rows<float> sums = {sums_[first_plane] + layout_.Offset(start), sums_.stride()};
  DividePairSums(rough_, sums_.count() - first_plane - 1, tile.layout().row_stride, sums);
  return sums;
}

void PairSums::WriteChanges(Tile& tile, const Vec3& start, Rows<const float> sums,
                            const float* shares, std::span<const float> means) {
  Planes& changes = tile.changes->planes;
  SubtractOwnShare({.sums = sums,
                    .shares = shares,
                    .values = tile.block.values,
                    .means = means,
                    .receivers = tile.block.receivers(),
                    .first = tile.block.layout.Offset(start),
                    .width = tile.box()[kX].size()},
                   {changes[0] + tile.layout().Offset(start), changes.stride()});
}

}  // namespace hdfilter::internal
