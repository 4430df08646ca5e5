#include "core/auto/cell_sums.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// What the cells give that can each give more than 2 to this power, times a typical giver's weight,
// is taken for all.
constexpr float kHeavyLog = 2;

}  // namespace

float TypicalGives(const Block& block) {
  const Block::Giving& giving = block.givers().giving;
  return giving.mean_square / giving.mean;
}

int64_t CellSums::Sum(const Box& part, const Visit& visit) {
  const Block& block = tile_.block;
  const int first_axis = cells_.first_axis();
  const std::array scales = {cells_.along(kZ).scale(), cells_.along(kY).scale(),
                             cells_.along(kX).scale()};
  points_.clear();
  ForEachRow(part, [&](Vec3 pixel) {
    for (; pixel[kX] < part[kX].end; ++pixel[kX]) {
      const int64_t offset = block.layout.Offset(pixel);
      if (!block.Receives(offset)) continue;
      Point& point = points_.emplace_back();
      point.pixel = {static_cast<int32_t>(offset),
                     static_cast<int32_t>(tile_.layout().Offset(pixel))};
      float* at = point.at.data();
      for (int axis = first_axis; axis <= kX; ++axis) {
        *at++ = static_cast<float>(static_cast<double>(pixel[axis] - tile_.box()[axis].begin) *
                                   scales[axis]);
      }
      for (const float* plane : block.guide) *at++ = plane[offset];
    }
  });
  return points_.empty() ? 0 : Split(points_, visit);
}

int64_t CellSums::Split(std::span<Point> points, const Visit& visit) {
  const CellTable& table = cells_.table();
  auto low = points[0].at;
  auto high = low;
  for (const Point& point : points) {
    for (size_t dim = 0; dim < low.size(); ++dim) {
      low[dim] = std::min(low[dim], point.at[dim]);
      high[dim] = std::max(high[dim], point.at[dim]);
    }
  }
  decltype(low) middle, half_size, reach;
  for (size_t dim = 0; dim < low.size(); ++dim) {
    middle[dim] = (low[dim] + high[dim]) / 2;
    half_size[dim] = (high[dim] - low[dim]) / 2;
    reach[dim] = kFarAway;
  }
  const int64_t count = std::ssize(points);
  if (count > kCellPixels) {
    const int64_t widest = std::ranges::max_element(half_size) - half_size.begin();
    const int64_t half = RoundUp(count / 2, kCellPixels);
    std::ranges::nth_element(points, points.begin() + half, {},
                             [widest](const Point& point) { return point.at[widest]; });
    return Split(points.first(half), visit) + Split(points.subspan(half), visit);
  }

  tile_.job.monitor.Poll();
  for (int axis = cells_.first_axis(); axis <= kX; ++axis) {
    const CellAxis& along = cells_.along(axis);
    reach[axis - cells_.first_axis()] =
        static_cast<float>((static_cast<double>(along.radius()) + 0.5) * along.scale());
  }
  std::array<Pixel, kCellPixels> pixels;
  lanes_.resize(table.dims * kCellPixels);
  for (int64_t i = 0; i < kCellPixels; ++i) {
    const Point& point = points[std::min(i, count - 1)];
    pixels[i] = point.pixel;
    for (int64_t dim = 0; dim < table.dims; ++dim) lanes_[dim * kCellPixels + i] = point.at[dim];
  }
  sums_.assign((table.channels + 1) * kCellPixels, 0);
  const float typical = TypicalGives(tile_.block);
  found_.resize(table.count + kLanes);
  logs_.resize(found_.size());
  const int64_t found = ChooseCells(
      table, {middle.data(), half_size.data(), reach.data(), least_log_share_ + std::log2(typical)},
      found_.data(), logs_.data());
  const float heavy = kHeavyLog + std::log2(typical);
  int64_t summed = Add(found, heavy, -kNoWeight);
  const float least = *std::min_element(sums_.begin(), sums_.begin() + kCellPixels);
  summed += Add(found, least_log_share_ + std::log2(std::max(least, typical)), heavy);
  visit(std::span(pixels).first(count), {sums_.data(), kCellPixels});
  return summed;
}

int64_t CellSums::Add(int64_t found, float least_log, float most_log) {
  const CellTable& table = cells_.table();
  chosen_.resize(found_.size());
  int64_t count = 0;
  for (int64_t i = 0; i < found; ++i) {
    chosen_[count] = found_[i];
    count += (logs_[i] >= least_log) & (logs_[i] < most_log) ? 1 : 0;
  }
  for (int64_t first = 0; first < count; first += kMaxCells) {
    AddCells(table, std::span(chosen_).subspan(first, std::min(kMaxCells, count - first)),
             lanes_.data(), sums_.data());
  }
  return count;
}

}  // namespace hdfilter::internal
