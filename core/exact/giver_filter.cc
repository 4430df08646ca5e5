#include "core/exact/giver_filter.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <utility>

#include "core/base/tiling.h"

namespace hdfilter::internal {
namespace {

// Stands for any position whose window does not meet the border.
constexpr int64_t kInside = -1;
// Givers are copied this many at a time, whether or not all are wanted, which saves branches.
constexpr int64_t kCopied = 4;
// Below this logarithm float32 starts to round away the spatial weights, which are all that tells
// equally unlike givers apart.
constexpr float kLeastPreciseLog = -256;
// More would lose digits in one float32 sum.
constexpr int64_t kMostUsualGivers = 4096;
// The givers times planes that take about a millisecond.
constexpr int64_t kWorkPerPoll = 1 << 18;

bool HasReceiver(const Block& block, const Box& square) {
  const float* row = block.receives + block.layout.Offset(Absolute(square, {}));
  for (int64_t y = 0; y < square[kY].size(); ++y, row += block.layout.row_stride) {
    if (std::any_of(row, row + square[kX].size(), [](float mark) { return mark != kFarAway; }))
      return true;
  }
  return false;
}

}  // namespace

Vec3 SquareOf(const Vec3& tile) { return tile[kY] > 1 ? Vec3{1, 2, kRun} : Vec3{1, 1, kLanes}; }

int64_t CountSquares(const Block& block, const Box& tile) {
  const Tiling squares(tile, SquareOf(Size(tile)));
  int64_t count = 0;
  for (int64_t z = 0; z < squares.counts()[kZ]; ++z) {
    for (int64_t y = 0; y < squares.counts()[kY]; ++y) {
      for (int64_t x = 0; x < squares.counts()[kX]; ++x) {
        count +=
            HasReceiver(block, {squares.Along(kZ, z), squares.Along(kY, y), squares.Along(kX, x)});
      }
    }
  }
  return count;
}

void GiverFilter::Filter(const Block& block, Changes& changes) {
  const Box& tile = changes.layout.box;
  changes.planes.Fill(0);
  box_ = Givers(window_, tile);
  square_ = SquareOf(Size(tile));
  const Tiling squares(tile, square_);
  ListGivers(block.givers());
  rows_.resize(squares.counts()[kY]);
  for (size_t y = 0; y < rows_.size(); ++y) Tabulate(kY, squares.Along(kY, y), rows_[y]);

  for (int64_t x = 0; x < squares.counts()[kX]; ++x) {
    bool listed = false;
    for (int64_t z = 0; z < squares.counts()[kZ]; ++z) {
      window_[kZ].GetGiverTaps(tile[kZ].begin + z, slices_);
      for (size_t y = 0; y < rows_.size(); ++y) {
        const Box square = {squares.Along(kZ, z), squares.Along(kY, y), squares.Along(kX, x)};
        if (!HasReceiver(block, square)) continue;
        if (!std::exchange(listed, true)) {
          Tabulate(kX, square[kX], columns_);
          ListStrip();
        }
        FilterSquare(block, square, rows_[y], changes);
      }
    }
  }
}

void GiverFilter::ListGivers(const Block& givers) {
  const int64_t width = box_[kX].size();
  const int64_t pixels = Volume(Size(box_));
  before_.resize(pixels + 1);
  found_.resize(width + 1);
  givers_.clear();
  int32_t* before = before_.data();
  ForEachRow(box_, [&](const Vec3& start) {
    if (start[kY] % 32 == 0) monitor_.Poll();
    const auto first = static_cast<int32_t>(givers.layout.Offset(start));
    const float* logs = givers.log_gives + first;
    const auto earlier = static_cast<int32_t>(givers_.size());
    int32_t* found = found_.data();
    int32_t count = 0;
    for (int32_t x = 0; x < width; ++x) {
      *before++ = earlier + count;
      found[count] = x;
      count += logs[x] > kNoWeight ? 1 : 0;
    }
    const auto row = static_cast<int32_t>((start[kY] - box_[kY].begin) * kLanes);
    for (const int32_t x : std::span(found, count))
      givers_.push_back({first + x, x * int32_t{kLanes}, row, logs[x]});
  });
  *before = static_cast<int32_t>(givers_.size());
  givers_.resize(givers_.size() + kCopied);
}

void GiverFilter::ListStrip() {
  const Vec3 size = Size(box_);
  const int64_t rows = size[kZ] * size[kY];
  const Range columns = columns_.range;
  const int64_t most = rows * columns.size() + kCopied;
  if (std::ssize(strip_) < most) strip_.resize(most);
  strip_before_.resize(rows + 1);
  int32_t count = 0;
  for (int64_t row = 0; row < rows; ++row) {
    const int32_t first = before_[row * size[kX] + columns.begin];
    const int32_t found = before_[row * size[kX] + columns.end] - first;
    strip_before_[row] = count;
    int32_t copied = 0;
    do {
      std::memcpy(&strip_[count + copied], &givers_[first + copied], kCopied * sizeof(Giver));
    } while ((copied += kCopied) < found);
    count += found;
  }
  strip_before_[rows] = count;
}

void GiverFilter::Tabulate(int axis, const Range& centres, Table& table) {
  const Range givers = window_[axis].Givers(centres);
  table.range = {givers.begin - box_[axis].begin, givers.end - box_[axis].begin};
  const bool inside = !window_[axis].coarse() && !window_[axis].MeetsBorder(centres);
  const std::array key = {inside ? kInside : centres.begin, centres.size(), square_[kX]};
  if (std::exchange(table.key, key) == key) return;
  monitor_.Poll();
  table.logs.assign(givers.size() * kLanes, kNoWeight);
  // The lanes of one centre are this far apart, and the first of the next is so much further on.
  const int64_t step = axis == kX ? square_[kX] : 1;
  const int64_t next = axis == kX ? 1 : square_[kX];
  const int64_t lanes = kLanes / square_[axis];
  for (int64_t i = 0; i < centres.size(); ++i) {
    window_[axis].GetGiverTaps(centres.begin + i, taps_);
    float* entry = &table.logs[(taps_.range.begin - givers.begin) * kLanes + i * next];
    for (const float log : taps_.weights) {
      for (int64_t lane = 0; lane < lanes; ++lane) entry[lane * step] = log;
      entry += kLanes;
    }
  }
}

void GiverFilter::FilterSquare(const Block& block, const Box& box, const Table& rows,
                               Changes& changes) {
  // Lanes beyond the tile get finite numbers, and no weight.
  const auto runs = [&](const Layout& layout) {
    const int64_t first = layout.Offset(Absolute(box, {}));
    return std::array{first,
                      first + (square_[kY] == 1 ? kRun : (box[kY].size() - 1) * layout.row_stride)};
  };
  const Square square = {.spatial = {.log_columns = columns_.logs.data(),
                                     .log_rows = rows.logs.data(),
                                     .first_column = columns_.range.begin * kLanes,
                                     .first_row = rows.range.begin * kLanes},
                         .runs = runs(block.layout),
                         .results = runs(changes.layout)};
  // Within one slice, its weight cancels.
  const std::span<const Giver> givers = GiversIn(slices_.range.begin, rows);
  if (slices_.range.size() == 1 && std::ssize(givers) <= kMostUsualGivers &&
      FilterUsualSquare(block, givers, square, AsRows(changes.planes))) {
    return CountWork(block, std::ssize(givers));
  }
  FilterAnySquare(block, square, rows, changes);
}

void GiverFilter::FilterAnySquare(const Block& block, const Square& square, const Table& rows,
                                  Changes& changes) {
  const int64_t channels = block.channels();
  lanes_.Resize(block.dims() + 2 * channels + 4, kLanes);
  int64_t taken = 0;
  const auto take = [&](const float* plane) {
    float* lanes = lanes_[taken++];
    for (const int run : {0, 1}) std::copy_n(plane + square.runs[run], kRun, lanes + run * kRun);
    return lanes;
  };
  const float* receives = take(block.receives);
  for (const float* plane : block.guide) take(plane);
  for (const float* plane : block.values) take(plane);
  float* bias = lanes_[taken];
  const Receivers receivers = {.spatial = square.spatial,
                               .guide = lanes_[1],
                               .values = lanes_[1 + block.dims()],
                               .bias = bias,
                               .top = lanes_[taken + 1],
                               .sums = lanes_[taken + 2]};
  std::fill_n(bias, kLanes, 0.0F);
  Sum(block, rows, receivers);
  int imprecise = 0;
  for (int64_t i = 0; i < kLanes; ++i) {
    const float top = receivers.top[i];
    const bool low = (receives[i] != kFarAway) & (top < kLeastPreciseLog) & (top > kNoWeight / 2);
    bias[i] = low ? -top : 0;
    imprecise |= low ? 1 : 0;
  }
  if (imprecise != 0) Sum(block, rows, receivers);

  for (int64_t c = 0; c < channels; ++c) {
    float* sums = receivers.sums + (c + 1) * kLanes;
    for (int64_t i = 0; i < kLanes; ++i) {
      const float change = sums[i] / receivers.sums[i];
      sums[i] = receives[i] == kFarAway ? 0 : change;
    }
    for (const int run : {1, 0}) {
      std::copy_n(sums + run * kRun, kRun, changes.planes[c] + square.results[run]);
    }
  }
}

void GiverFilter::Sum(const Block& block, const Table& rows, Receivers receivers) {
  std::fill_n(receivers.top, kLanes, kNoGiver);
  std::fill_n(receivers.sums, (block.channels() + 1) * kLanes, 0.0F);
  for (int64_t z = slices_.range.begin; z < slices_.range.end; ++z) {
    receivers.spatial.log_slice = slices_.weights[z - slices_.range.begin];
    for (std::span<const Giver> left = GiversIn(z, rows); !left.empty();) {
      const int64_t count = std::min<int64_t>(kMaxGivers, std::ssize(left));
      AddGivers(block.givers(), left.first(count), receivers);
      CountWork(block, count);
      left = left.subspan(count);
    }
  }
}

std::span<const Giver> GiverFilter::GiversIn(int64_t z, const Table& rows) const {
  const int32_t* before = &strip_before_[(z - box_[kZ].begin) * box_[kY].size()];
  return {strip_.data() + before[rows.range.begin], strip_.data() + before[rows.range.end]};
}

void GiverFilter::CountWork(const Block& block, int64_t givers) {
  unpolled_ += givers * (block.dims() + block.channels());
  if (unpolled_ < kWorkPerPoll) return;
  unpolled_ = 0;
  monitor_.Poll();
}

}  // namespace hdfilter::internal
