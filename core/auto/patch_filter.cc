#include "core/auto/patch_filter.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

int64_t CountNodes(const PatchMaps& maps) {
  return maps[kZ]->nodes() * maps[kY]->nodes() * maps[kX]->nodes();
}

}  // namespace

void PatchFilter::Filter(const NearCells& cells, const PatchMaps& maps, const CellRisk& risk,
                         int64_t fewest, Part& part) {
  cells_ = &cells;
  maps_ = &maps;
  sums_.Resize(cells.format.sums, landmarks_.layout().length());
  SumAndRepair(landmarks_.listed(), landmarks_.count());
  const int64_t above = Finish(risk, part);

  if (above < fewest) return;
  listed_.clear();
  ForEachRow(landmarks_.layout().box, [&](const Vec3& row) {
    const float* risks = part.risks + part.layout().Offset(row);
    const int64_t first = landmarks_.layout().Offset(row);
    for (int64_t x = 0; x < landmarks_.layout().row_stride; ++x) {
      if (risks[x] > risk.worst && landmarks_.residuals()[first + x] > 0)
        listed_.push_back(first + x);
    }
  });
  if (std::ssize(listed_) < fewest) return;
  landmarks_.Sort(listed_);
  SumAndRepair(listed_, -1);
  Finish(risk, part);
}

void PatchFilter::SumAndRepair(std::span<const int32_t> pixels, int64_t first) {
  const int64_t dims = cells_->format.dims;
  const int64_t count = std::ssize(pixels);
  const int64_t columns = RoundUp(std::max<int64_t>(first, 1), kLanes);
  points_.Resize(dims, kLanes);
  at_nodes_.Resize(CountNodes(*maps_) * cells_->format.sums, columns);
  for (int64_t begin = 0; begin == 0 || begin < count; begin += columns) {
    const int64_t end = std::min(begin + columns, count);
    for (int64_t group = begin; group < end; group += kLanes) {
      tile_.job.monitor.Poll();
      for (int64_t d = 0; d < dims; ++d) {
        for (int64_t i = 0; i < kLanes; ++i)
          points_[d][i] = landmarks_.guide()[d][pixels[std::min(group + i, end - 1)]];
      }
      SumAtNodes(*cells_, *maps_, AsRows(points_), std::min(kLanes, end - group), gathering_,
                 {at_nodes_[0] + (group - begin), at_nodes_.stride()});
    }
    if (begin == 0 && first >= 0) InterpolateLandmarks();
    for (int64_t i = std::max(begin, first); i < end; ++i) Repair(pixels[i], i - begin);
  }
}

void PatchFilter::Repair(int32_t pixel, int64_t column) {
  const Layout& layout = landmarks_.layout();
  const Vec3 at = Unravel(pixel, {1, layout.box[kY].size(), layout.row_stride});
  const int64_t sums = cells_->format.sums;
  for (int64_t c = 0; c < sums; ++c) sums_[c][pixel] = 0;
  for (int corner = 0; corner < ((*maps_)[kZ]->nodes() > 1 ? 8 : 4); ++corner) {
    float weight = 1;
    int64_t node = 0;
    for (const int axis : {kZ, kY, kX}) {
      const AxisMap& map = *(*maps_)[axis];
      const bool next = (corner >> (kX - axis) & 1) != 0;
      const int64_t lower = map.lower[at[axis]];
      weight *= next ? map.upper[at[axis]] : 1 - map.upper[at[axis]];
      node = node * map.nodes() + (next ? map.Next(lower) : lower);
    }
    for (int64_t c = 0; c < sums; ++c)
      sums_[c][pixel] += weight * at_nodes_[node * sums + c][column];
  }
  landmarks_.residuals()[pixel] = 0;
}

void PatchFilter::InterpolateLandmarks() {
  const int64_t count = landmarks_.count();
  const int64_t columns = RoundUp(count, kLanes);
  landmarks_.Invert(inverse_);
  mixed_.Resize(at_nodes_.count(), columns);
  Multiply(
      {at_nodes_.count(), count, columns, AsRows(at_nodes_), AsRows(inverse_), AsRows(mixed_)});
  Interpolate(*maps_, AsRows(mixed_), landmarks_.features(), count, cells_->format.sums,
              interpolating_, AsRows(sums_));
}

int64_t PatchFilter::Finish(const CellRisk& risk, Part& part) {
  int64_t above = 0;
  ForEachSlice(landmarks_.layout().box, [&](const Box& rows) {
    const int64_t first = landmarks_.layout().Offset(Absolute(rows, {}));
    above += FinishCellSums(tile_.RowsOf(part, rows), {sums_[0] + first, sums_.stride()},
                            landmarks_.residuals() + first, risk);
  });
  return above;
}

}  // namespace hdfilter::internal
