#include "core/auto/axis_maps.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace hdfilter::internal {
namespace {

// The fit looks at up to this many pixels between two nodes.
constexpr int64_t kFittedPerSpan = 4;
// A weight is dropped below this share of the largest, times the error of the level.
constexpr double kNegligible = 0.05;

void PlaceNodes(int64_t pixels, int64_t step, AxisMap& map) {
  const int64_t nodes = CountNodes(pixels, step);
  map.bands.resize(nodes);
  map.spans.resize(std::max<int64_t>(nodes - 1, 1));
  map.tents.Resize(nodes, pixels);
  map.tents.Fill(0);
  for (int64_t i = 0; i < pixels; ++i) {
    const double place = 1.0 * i * (nodes - 1) / std::max<int64_t>(pixels - 1, 1);
    const auto node = std::min<int64_t>(place, std::ssize(map.spans) - 1);
    map.lower.push_back(static_cast<int32_t>(node));
    map.upper.push_back(static_cast<float>(place - node));
    map.spans[node] = {map.spans[node].size() > 0 ? map.spans[node].begin : i, i + 1};
    map.tents[node][i] = 1 - map.upper[i];
    map.tents[map.Next(node)][i] += map.upper[i];
  }
}

// The level and the slope of the line that fits a pixel's weights best over a block.
std::array<double, 2> FitLine(const Taps& taps, const Range& block) {
  const Range shared = block.Within(taps.range);
  const double size = block.size();
  const double middle = block.begin + (size - 1) / 2;
  double sum = 0;
  double moment = 0;
  for (int64_t i = shared.begin; i < shared.end; ++i) {
    sum += taps.weights[i - taps.range.begin];
    moment += taps.weights[i - taps.range.begin] * (i - middle);
  }
  return {sum / size, size > 1 ? moment * 12 / (size * (size * size - 1)) : 0};
}

AxisMap Fit(const AxisWindow& window, const Range& pixels, const BlockAxis& axis, int64_t step,
            double error, Monitor& monitor) {
  const Range blocks = axis.Covering(window.Givers(pixels));
  AxisMap map = {.blocks = blocks.size()};
  PlaceNodes(pixels.size(), step, map);
  const int64_t nodes = map.nodes();
  const int64_t columns = 2 * map.blocks;

  // The normal equations, whose matrix has a diagonal and entries beside it.
  std::vector<double> diagonal(nodes);
  std::vector<double> beside(nodes);
  std::vector<double> rows(nodes * columns);
  Taps taps;
  for (int64_t node = 0; node < std::ssize(map.spans); ++node) {
    monitor.Poll();
    const Range span = map.spans[node];
    const int64_t count = std::min(span.size(), kFittedPerSpan);
    for (int64_t sample = 0; sample < count; ++sample) {
      const int64_t i = span.begin + span.size() * (2 * sample + 1) / (2 * count);
      if (window.coarse()) {
        window.GetGiverTaps(pixels.begin + i, taps);
        for (float& weight : taps.weights) weight = std::exp2(weight);
      } else {
        window.GetTaps(pixels.begin + i, taps);
      }
      const double upper = map.upper[i];
      diagonal[node] += (1 - upper) * (1 - upper);
      diagonal[map.Next(node)] += upper * upper;
      beside[node] += (1 - upper) * upper;
      for (int64_t block = 0; block < map.blocks; ++block) {
        const std::array<double, 2> line = FitLine(taps, axis[blocks.begin + block]);
        for (const int m : {0, 1}) {
          rows[node * columns + 2 * block + m] += (1 - upper) * line[m];
          rows[map.Next(node) * columns + 2 * block + m] += upper * line[m];
        }
      }
    }
  }
  for (int64_t node = 1; node < nodes; ++node) {
    const double factor = beside[node - 1] / diagonal[node - 1];
    diagonal[node] -= factor * beside[node - 1];
    for (int64_t i = node * columns; i < (node + 1) * columns; ++i)
      rows[i] -= factor * rows[i - columns];
  }
  map.weights.resize(nodes * map.blocks);
  for (int64_t node = nodes - 1; node >= 0; --node) {
    double* row = &rows[node * columns];
    for (int64_t i = 0; i < columns; ++i) {
      row[i] = (row[i] - (node + 1 < nodes ? beside[node] * row[i + columns] : 0)) / diagonal[node];
      map.weights[node * map.blocks + i / 2][i % 2] =
          static_cast<float>(row[i] / window.GiversTotal());
    }
    const double least = kNegligible * error * *std::max_element(row, row + columns);
    Range& band = map.bands[node] = {0, map.blocks};
    while (band.size() > 1 && std::abs(row[2 * band.begin]) <= least) ++band.begin;
    while (band.size() > 1 && std::abs(row[2 * band.end - 2]) <= least) --band.end;
  }
  for (int64_t node = 1; node < nodes; ++node) {
    map.bands[node].end = std::max(map.bands[node].end, map.bands[node - 1].end);
    Range& earlier = map.bands[nodes - 1 - node];
    earlier.begin = std::min(earlier.begin, map.bands[nodes - node].begin);
  }
  return map;
}

}  // namespace

int64_t CountNodes(int64_t pixels, int64_t step) {
  return std::min(pixels, DivideUp(pixels, step) + 1);
}

PatchMaps AxisMaps::Get(const Box& patch, const std::array<BlockAxis, 3>& blocks,
                        const Fineness& fineness) {
  if (floats_ > kMostFloats) {
    maps_.clear();
    floats_ = 0;
  }
  PatchMaps maps;
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = window_[axis];
    const Range pixels = patch[axis];
    const Range near = blocks[axis].Covering(window.Givers(pixels));
    const Range first = blocks[axis][near.begin];
    const Range last = blocks[axis][near.end - 1];
    const bool shifts = !window.coarse() && !window.MeetsBorder(pixels);
    const auto [entry, is_new] =
        maps_.try_emplace({axis, shifts ? -1 : pixels.begin, pixels.size(), fineness.step[axis],
                           fineness.block[axis], near.size(), first.begin - pixels.begin,
                           first.end - pixels.begin, last.begin - pixels.begin,
                           last.end - pixels.begin, std::bit_cast<int64_t>(fineness.error)});
    AxisMap& map = entry->second;
    if (is_new) {
      map = Fit(window, pixels, blocks[axis], fineness.step[axis], fineness.error, monitor_);
      // With the entry and its vectors.
      constexpr int64_t kFloatsPerMap = 256;
      floats_ += kFloatsPerMap + (map.nodes() + 2) * (2 * map.blocks + map.tents.stride());
    }
    maps[axis] = &map;
  }
  return maps;
}

}  // namespace hdfilter::internal
