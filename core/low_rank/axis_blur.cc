#include "core/low_rank/axis_blur.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// Nodes closer than this cost as much as pixels, and make the fit ill-conditioned.
constexpr double kLeastStep = 1.5;
// Up to this radius a matrix along x is faster than running sums, which cannot use vectors there.
constexpr int64_t kLargestMatrixBox = 8;

using Table = std::vector<std::vector<float>>;

// Fits tents by least squares to vectors that are given pixel by pixel.
class TentFit {
 public:
  TentFit(const Tents& tents, int64_t length)
      : tents_(tents),
        diagonal_(tents.nodes() + 1),
        beside_(tents.nodes()),
        sums_(tents.nodes() + 1, std::vector<float>(length)) {}

  // The pixel's vector is `values` from element `first` on, and 0 elsewhere.
  void Add(int64_t pixel, int64_t first, const std::vector<float>& values) {
    const int64_t node = tents_.cell_of[pixel];
    const float upper = tents_.upper[pixel];
    const float lower = 1 - upper;
    diagonal_[node] += lower * lower;
    diagonal_[node + 1] += upper * upper;
    beside_[node] += lower * upper;
    AddScaled(lower, values, &sums_[node][first]);
    AddScaled(upper, values, &sums_[node + 1][first]);
  }

  // Returns a vector for each node. The normal equations are tridiagonal.
  Table Solve() && {
    sums_.pop_back();
    for (int64_t node = 1; node < tents_.nodes(); ++node) {
      const float factor = beside_[node - 1] / diagonal_[node - 1];
      diagonal_[node] -= factor * beside_[node - 1];
      AddScaled(-factor, sums_[node - 1], sums_[node].data());
    }
    for (int64_t node = tents_.nodes() - 1; node >= 0; --node) {
      if (node + 1 < tents_.nodes()) AddScaled(-beside_[node], sums_[node + 1], sums_[node].data());
      const float scale = 1 / diagonal_[node];
      for (float& value : sums_[node]) value *= scale;
    }
    return std::move(sums_);
  }

 private:
  static void AddScaled(float scale, const std::vector<float>& from, float* to) {
    if (scale == 0) return;
    for (size_t i = 0; i < from.size(); ++i) to[i] += scale * from[i];
  }

  const Tents& tents_;
  std::vector<float> diagonal_;
  std::vector<float> beside_;
  Table sums_;
};

Table Transposed(const Table& table) {
  Table result(table[0].size(), std::vector<float>(table.size()));
  for (size_t i = 0; i < table.size(); ++i) {
    for (size_t j = 0; j < table[i].size(); ++j) result[j][i] = table[i][j];
  }
  return result;
}

// Returns the weight of each gathered node for each of the tile's.
Table FitWindow(const AxisWindow& window, const Range& tile, const Tents& gather,
                const Tents& spread) {
  const Range sources = window.Sources(tile);
  TentFit over_tile(spread, sources.size());
  Taps taps;
  // A dozen pixels a cell pin a line down well enough.
  const int64_t stride = std::max<int64_t>(1, tile.size() / (12 * spread.nodes()));
  for (int64_t pixel = stride / 2; pixel < tile.size(); pixel += stride) {
    window.GetTaps(tile.begin + pixel, taps);
    const auto scale = static_cast<float>(1 / window.total());
    for (float& weight : taps.weights) weight *= scale;
    over_tile.Add(pixel, taps.range.begin - sources.begin, taps.weights);
  }
  Table by_node = std::move(over_tile).Solve();
  if (gather.nodes() == gather.pixels()) return by_node;
  TentFit over_sources(gather, spread.nodes());
  std::vector<float> column(spread.nodes());
  for (int64_t pixel = 0; pixel < sources.size(); ++pixel) {
    for (int64_t node = 0; node < spread.nodes(); ++node) column[node] = by_node[node][pixel];
    over_sources.Add(pixel, 0, column);
  }
  return Transposed(std::move(over_sources).Solve());
}

// Zeroes the ends of each row that are below `share` of its largest, keeping its sum, and returns
// what is left of each group of `group` rows. Both ends ascend.
std::vector<Range> TrimToBands(Table& table, float share, int64_t group) {
  std::vector<Range> bands(DivideUp(std::ssize(table), group), {std::ssize(table[0]), 0});
  for (int64_t i = 0; i < std::ssize(table); ++i) {
    std::vector<float>& row = table[i];
    const float negligible = share * std::ranges::max(row);
    Range kept = {0, std::ssize(row)};
    for (; kept.size() > 1 && std::abs(row[kept.begin]) <= negligible; ++kept.begin) {
      row[kept.begin + 1] += std::exchange(row[kept.begin], 0);
    }
    for (; kept.size() > 1 && std::abs(row[kept.end - 1]) <= negligible; --kept.end) {
      row[kept.end - 2] += std::exchange(row[kept.end - 1], 0);
    }
    Range& band = bands[i / group];
    band = {std::min(band.begin, kept.begin), std::max(band.end, kept.end)};
  }
  for (size_t i = 1; i < bands.size(); ++i) {
    bands[i].end = std::max(bands[i].end, bands[i - 1].end);
    Range& earlier = bands[bands.size() - 1 - i];
    earlier.begin = std::min(earlier.begin, bands[bands.size() - i].begin);
  }
  return bands;
}

// Adds empty bands for the columns that pad a row to kLanes.
void PadBands(std::vector<Range>& bands) {
  const int64_t end = bands.back().end;
  bands.resize(RoundUp(std::ssize(bands), kLanes / kBandColumns), {end, end});
}

Planes ToPlanes(const Table& table) {
  Planes planes;
  planes.Resize(std::ssize(table), std::ssize(table[0]));
  for (int64_t i = 0; i < planes.count(); ++i) std::ranges::copy(table[i], planes[i]);
  return planes;
}

// Folding gives a pixel at the border a weight unlike its neighbour's, which no tent can follow.
Tents GatherTents(const AxisWindow& window, const Range& tile, double step, int axis) {
  const Range sources = window.Sources(tile);
  const Range reach = tile.Grown(window.radius());
  Range evenly = {0, sources.size()};
  if (window.Folds(tile) && sources.size() > 2) {
    evenly.begin += sources.begin > reach.begin ? 1 : 0;
    evenly.end -= sources.end < reach.end ? 1 : 0;
  }
  return {sources.size(), evenly, axis == kX ? 1 : step, axis};
}

}  // namespace

Tents::Tents(int64_t pixels, const Range& evenly, double step, int axis) {
  const int64_t even_nodes = CountNodes(evenly.size(), step, axis);
  const int64_t span = std::max<int64_t>(evenly.size() - 1, 1);
  cells.resize(pixels - evenly.size() + even_nodes);
  for (int64_t pixel = 0; pixel < pixels; ++pixel) {
    const int64_t within = std::clamp(pixel, evenly.begin, evenly.end - 1) - evenly.begin;
    const int64_t position = within * (even_nodes - 1);
    cell_of.push_back(pixel - within + position / span);
    upper.push_back(static_cast<float>(position % span) / static_cast<float>(span));
    Range& cell = cells[cell_of.back()];
    cell = {cell.size() == 0 ? pixel : cell.begin, pixel + 1};
  }
}

int64_t CountNodes(int64_t pixels, double step, int axis) {
  const auto span = static_cast<double>(pixels - 1);
  const int64_t needed = static_cast<int64_t>(std::ceil(span / step)) + 1;
  const int64_t most = static_cast<int64_t>(span / kLeastStep) + 1;
  if (needed > most) return pixels;
  return axis == kX ? std::min(RoundUp(needed, kLanes), most) : needed;
}

AxisBlur::AxisBlur(const AxisWindow& window, const Range& tile, double step, int axis)
    : gather_(GatherTents(window, tile, step, axis)),
      spread_(tile.size(), {0, tile.size()}, step, axis),
      is_identity_(window.radius() == 0) {
  if (window.is_box() && step == 1 && !window.Folds(tile) &&
      window.radius() > (axis == kX ? kLargestMatrixBox : 1)) {
    const int64_t first = window.Sources(tile).begin;
    for (int64_t pixel = tile.begin; pixel < tile.end; ++pixel) {
      const Range reach = window.Sources({pixel, pixel + 1});
      box_.push_back({reach.begin - first, reach.end - first});
    }
    box_weight_ = static_cast<float>(1 / window.total());
    return;
  }
  Table table = FitWindow(window, tile, gather_, spread_);
  // The fit rings, by much less than the error that the grid has anyway.
  const auto negligible = static_cast<float>(std::max(3e-4, 0.2 * GridError(window, step)));
  bands_ = TrimToBands(table, negligible, axis == kX ? kBandColumns : 1);
  if (axis == kX) PadBands(bands_);
  matrix_ = ToPlanes(axis == kX ? Transposed(table) : table);
  if (axis != kX || spread_.nodes() == spread_.pixels()) return;

  expansion_.Resize(spread_.nodes() + 1, tile.size());
  for (int64_t pixel = 0; pixel < tile.size(); ++pixel) {
    const int64_t node = spread_.cell_of[pixel];
    expansion_[node][pixel] = 1 - spread_.upper[pixel];
    expansion_[node + 1][pixel] = spread_.upper[pixel];
    if (pixel % kBandColumns == 0) expansion_bands_.push_back({node, 0});
    expansion_bands_.back().end = std::min(node + 2, spread_.nodes());
  }
  PadBands(expansion_bands_);
}

int64_t AxisBlur::bytes() const {
  // A pixel has a cell, a weight and up to two ranges, in vectors that may be half empty.
  constexpr int64_t kBytesPerPixel = 2 * (sizeof(int64_t) + sizeof(float) + 2 * sizeof(Range));
  const int64_t floats =
      matrix_.count() * matrix_.stride() + expansion_.count() * expansion_.stride();
  return floats * int64_t{sizeof(float)} + kBytesPerPixel * (gather_.pixels() + spread_.pixels());
}

void AxisBlur::BlurColumns(Rows<const float> in, int64_t columns, Rows<float> out) const {
  if (box_.empty()) {
    Multiply({.rows = spread_.nodes(),
              .depth = gather_.nodes(),
              .columns = columns,
              .left = AsRows(matrix_),
              .right = in,
              .out = out,
              .left_bands = bands_.data()});
    return;
  }
  std::fill_n(out[0], columns, 0.0F);
  Range held = {0, 0};
  for (int64_t row = 0; row < spread_.nodes(); ++row) {
    const float* sum = out[std::max<int64_t>(row - 1, 0)];
    const auto add = [&](int64_t source, float weight) {
      Blend(std::exchange(sum, out[row]), 1, in[source], weight, columns, out[row]);
    };
    while (held.end < box_[row].end) add(held.end++, box_weight_);
    while (held.begin < box_[row].begin) add(held.begin++, -box_weight_);
    if (sum != out[row]) std::copy_n(sum, columns, out[row]);
  }
}

void AxisBlur::BlurRows(Rows<const float> in, int64_t rows, Rows<float> out) const {
  const int64_t columns = RoundUp(spread_.nodes(), kLanes);
  if (box_.empty()) {
    Multiply({.rows = rows,
              .depth = gather_.nodes(),
              .columns = columns,
              .left = in,
              .right = AsRows(matrix_),
              .out = out,
              .right_bands = bands_.data()});
    return;
  }
  // Four rows at a time hide the latency of the additions.
  for (int64_t first = 0; first < rows; first += 4) {
    std::array<const float*, 4> from{};
    std::array<float*, 4> to{};
    for (int i = 0; i < 4; ++i) {
      from[i] = in[std::min(first + i, rows - 1)];
      to[i] = out[std::min(first + i, rows - 1)];
      std::fill(to[i] + spread_.nodes(), to[i] + columns, 0.0F);
    }
    std::array<float, 4> sums{};
    Range held = {0, 0};
    for (int64_t x = 0; x < spread_.nodes(); ++x) {
      for (; held.end < box_[x].end; ++held.end) {
        for (int i = 0; i < 4; ++i) sums[i] += from[i][held.end];
      }
      for (; held.begin < box_[x].begin; ++held.begin) {
        for (int i = 0; i < 4; ++i) sums[i] -= from[i][held.begin];
      }
      for (int i = 0; i < 4; ++i) to[i][x] = sums[i] * box_weight_;
    }
  }
}

void AxisBlur::ExpandRows(Rows<const float> in, int64_t rows, Rows<float> out) const {
  Multiply({.rows = rows,
            .depth = spread_.nodes(),
            .columns = RoundUp(spread_.pixels(), kLanes),
            .left = in,
            .right = AsRows(expansion_),
            .out = out,
            .right_bands = expansion_bands_.data()});
}

double GridError(const AxisWindow& window, double step) {
  if (step < kLeastStep || window.radius() == 0) return 0;
  // A line fitted to a parabola misses it by step^2 w'' / sqrt(720), and for a Gaussian the mean
  // square of w'' is 3 / (4 sigma^4) of that of w.
  const double curve = window.is_box() ? 0 : std::pow(step / window.sigma(), 4) * 0.75 / 720;
  // Each end of the window is a jump, which tents smear over a cell.
  const double jump = window.weights().front();
  const double energy = window.is_box() ? window.total() : window.total() / std::sqrt(2.0);
  return std::sqrt(curve + 2 * jump * jump * 0.1 * step / energy);
}

Steps ChooseSteps(const Window& window, double tolerance) {
  Steps steps{};
  for (const int axis : {kZ, kY, kX}) {
    auto step = static_cast<double>(window[axis].radius());
    while (GridError(window[axis], step) > tolerance) step *= 0.97;
    steps[axis] = step < kLeastStep ? 1 : step;
  }
  return steps;
}

TileBlur BlurCache::Get(const Box& tile, const Steps& steps) {
  TileBlur blur{};
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = window_[axis];
    const bool at_border = window.MeetsBorder(tile[axis]);
    const std::tuple key = {axis, at_border ? tile[axis] : Range{-tile[axis].size(), 0},
                            steps[axis]};
    std::unique_lock lock(mutex_);
    if (const auto found = blurs_.find(key); found != blurs_.end()) {
      blur[axis] = found->second;
      continue;
    }
    lock.unlock();
    blur[axis] = std::make_shared<AxisBlur>(window, tile[axis], steps[axis], axis);
    lock.lock();
    const int64_t bytes = at_border ? blur[axis]->bytes() : 0;
    if (border_bytes_ + bytes <= kMostBorderBytes && blurs_.emplace(key, blur[axis]).second) {
      border_bytes_ += bytes;
    }
  }
  return blur;
}

}  // namespace hdfilter::internal
