#include "core/auto/cells.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/base/tiling.h"
#include "core/kernels/risk.h"

namespace hdfilter::internal {
namespace {

// The variance of the kernel 2^-distance^2.
constexpr double kKernelVariance = std::numbers::log2e / 2;
// At this distance a weight is 0.
constexpr double kApart = 16;
// A box has at most this many cells. More could never be worth their price.
constexpr size_t kSlots = 1 << 12;
constexpr uint64_t kHashFactor = 0x9e3779b97f4a7c15;

}  // namespace

CellAxis::CellAxis(const Spec& spec, int axis)
    : coarse_(spec.window[axis].coarse()),
      extent_(coarse_ ? coarse_->coarse_extent() : spec.shape[axis]),
      radius_(coarse_ ? coarse_->radius() : spec.window[axis].radius()),
      sigma_(coarse_ ? coarse_->sigma() : spec.window[axis].sigma()),
      border_(spec.border) {}

double CellAxis::scale() const {
  return radius_ == 0 ? kApart : std::sqrt(kKernelVariance) / sigma_;
}

Range CellAxis::Reach(const Range& centres) const {
  const Range reach = coarse_ ? coarse_->Reach(centres) : centres.Grown(radius_);
  return border_ == Border::kClip ? reach.Within({0, extent_}) : reach;
}

int64_t CellAxis::Source(int64_t giver, const Range& loaded) const {
  return loaded.contains(giver) ? giver : Extend(giver, extent_, border_);
}

bool Cells::Make(const Tile& tile, double side, int64_t most, std::span<const float> means) {
  const Block& givers = tile.block.givers();
  axes_.clear();
  Box reach;
  Vec3 size;
  for (const int axis : {kZ, kY, kX}) {
    const CellAxis& along = axes_.emplace_back(tile.job.scene.spec(), axis);
    reach[axis] = along.Reach(tile.box()[axis]);
    size[axis] =
        along.radius() == 0 ? 1 : std::max(1L, std::lround(side * along.sigma() / along.pitch()));
  }
  const Vec3& shape = tile.job.scene.spec().shape;
  first_axis_ = shape[kZ] > 1 ? kZ : shape[kY] > 1 ? kY : kX;
  table_ = {.dims = 3 - first_axis_ + givers.dims(), .channels = givers.channels() + 1};
  const int64_t stride = 1 + 2 * table_.dims + table_.channels;
  slots_.assign(kSlots, {});
  records_.clear();
  const Tiling boxes(reach, size);
  for (int64_t i = 0; i < boxes.count(); ++i) {
    AddBox(tile, boxes[i], side, means);
    if (taken_.size() == kSlots / 2 || table_.count > most) return false;
  }
  table_.records = {records_.data(), stride};
  outlines_.Resize(1 + table_.dims, table_.count);
  for (int64_t cell = 0; cell < table_.count; ++cell) {
    const float* record = table_.records[cell];
    outlines_[0][cell] = record[0];
    for (int64_t dim = 0; dim < table_.dims; ++dim) {
      outlines_[dim + 1][cell] = record[2 + 2 * dim] / record[1 + 2 * dim];
    }
  }
  table_.outlines = AsRows(outlines_);
  return true;
}

void Cells::AddBox(const Tile& tile, const Box& box, double side, std::span<const float> means) {
  const Block& givers = tile.block.givers();
  const int64_t dims = table_.dims;
  const int64_t axes = 3 - first_axis_;
  const double per_side = 1 / (side * std::sqrt(kKernelVariance));
  const auto source = [&](int axis, int64_t i) {
    return axes_[axis].Source(i, givers.layout.box[axis]);
  };
  const auto place = [&](int axis, int64_t i) {
    return (axes_[axis].Position(i) - static_cast<double>(tile.box()[axis].begin)) *
           axes_[axis].scale();
  };
  std::vector<std::pair<int64_t, double>> columns;
  for (int64_t x = box[kX].begin; x < box[kX].end; ++x)
    columns.emplace_back(source(kX, x), place(kX, x));
  std::vector<double> point(dims);
  taken_.clear();
  sums_.clear();
  ForEachRow(box, [&](const Vec3& row) {
    if (row[kY] % 16 == 0) tile.job.monitor.Poll();
    const int64_t origin = givers.layout.Offset({source(kZ, row[kZ]), source(kY, row[kY]), 0});
    for (int axis = first_axis_; axis < kX; ++axis)
      point[axis - first_axis_] = place(axis, row[axis]);
    for (const auto& [column, position] : columns) {
      const int64_t at = origin + column;
      const double weight = givers.gives != nullptr ? givers.gives[at] : givers.IsHole(at) ? 0 : 1;
      if (weight == 0 || taken_.size() == kSlots / 2) continue;
      point[axes - 1] = position;
      uint64_t key = 0;
      for (int64_t dim = axes; dim < dims; ++dim) {
        point[dim] = givers.guide[dim - axes][at];
        const double steps = point[dim] * per_side;
        key =
            std::rotl((key + static_cast<int64_t>(steps) - (steps < 0 ? 1 : 0)) * kHashFactor, 32);
      }
      double* sums = SumsOf(key, point);
      *sums++ += weight;
      for (int64_t dim = 0; dim < dims; ++dim, sums += 3) {
        const double offset = point[dim] - sums[0];
        sums[1] += weight * offset;
        sums[2] += weight * offset * offset;
      }
      for (int64_t c = 0; c < givers.channels(); ++c)
        sums[c] += weight * (givers.values[c][at] - means[c]);
    }
  });
  for (const size_t slot : taken_) {
    AddRecord(&sums_[std::exchange(slots_[slot].cell, -1)], tile.contrast.channel_weights());
  }
}

double* Cells::SumsOf(uint64_t key, const std::vector<double>& point) {
  size_t slot = key % kSlots;
  while (slots_[slot].cell >= 0 && slots_[slot].key != key) slot = (slot + 1) % kSlots;
  if (slots_[slot].cell < 0) {
    slots_[slot] = {key, std::ssize(sums_)};
    taken_.push_back(slot);
    sums_.push_back(0);
    for (const double coordinate : point) sums_.insert(sums_.end(), {coordinate, 0, 0});
    sums_.resize(sums_.size() + table_.channels);
  }
  return &sums_[slots_[slot].cell];
}

void Cells::AddRecord(const double* sums, std::span<const float> channel_weights) {
  const double weight = *sums++;
  const size_t first = records_.size();
  records_.push_back(0);
  double height = weight;
  for (int64_t dim = 0; dim < table_.dims; ++dim, sums += 3) {
    const double mean = sums[1] / weight;
    const double variance = std::max(sums[2] / weight - mean * mean, 0.0);
    const double scale = std::sqrt(kKernelVariance / (kKernelVariance + variance));
    height *= scale;
    records_.push_back(static_cast<float>(scale));
    records_.push_back(static_cast<float>(scale * (sums[0] + mean)));
  }
  records_[first] = static_cast<float>(std::log2(height));
  double square = 0;
  for (const float channel_weight : channel_weights) {
    const double mean = *sums++ / weight;
    records_.push_back(static_cast<float>(mean));
    square += channel_weight * mean * mean;
  }
  records_.push_back(static_cast<float>(std::min<double>(square, kMaxRisk)));
  ++table_.count;
}

}  // namespace hdfilter::internal
