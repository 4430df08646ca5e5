#include "core/exact/giver_filter.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <utility>

#include "core/base/tiling.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kSide = 4;
// Givers are copied this many at a time, whether or not all are wanted, which saves branches.
constexpr int64_t kCopied = 4;
// Below this logarithm float32 starts to round away the spatial weights, which are all that tells
// equally unlike givers apart.
constexpr float kLeastPreciseLog = -256;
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

Vec3 SquareOf(const Vec3& tile) {
  return tile[kY] > 1 ? Vec3{1, kSide, kLanes / kSide} : Vec3{1, 1, kLanes};
}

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
  monitor_.Poll();
  const Range givers = window_[axis].Givers(centres);
  table.range = {givers.begin - box_[axis].begin, givers.end - box_[axis].begin};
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

void GiverFilter::FilterSquare(const Block& block, const Box& square, const Table& rows,
                               Changes& changes) {
  const int64_t channels = block.channels();
  lanes_.Resize(block.dims() + 2 * channels + 4, kLanes);
  const int64_t corner = block.layout.Offset(Absolute(square, {}));
  const int64_t height = square[kY].size();
  int64_t taken = 0;
  // Lanes beyond the tile get finite numbers, and no weight.
  const auto take = [&](const float* plane) {
    float* lanes = lanes_[taken++];
    for (int64_t i = 0; i < kLanes; i += kSide) {
      const int64_t shift =
          square_[kY] == 1 ? i : std::min(i / kSide, height - 1) * block.layout.row_stride;
      std::memcpy(lanes + i, plane + corner + shift, kSide * sizeof(float));
    }
    return lanes;
  };
  const float* receives = take(block.receives);
  for (const float* plane : block.guide) take(plane);
  for (const float* plane : block.values) take(plane);
  float* bias = lanes_[taken];
  const Receivers receivers = {.log_columns = columns_.logs.data(),
                               .log_rows = rows.logs.data(),
                               .first_column = columns_.range.begin * kLanes,
                               .first_row = rows.range.begin * kLanes,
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

  const int64_t out = changes.layout.Offset(Absolute(square, {}));
  for (int64_t c = 0; c < channels; ++c) {
    float* sums = receivers.sums + (c + 1) * kLanes;
    for (int64_t i = 0; i < kLanes; ++i) {
      const float change = sums[i] / receivers.sums[i];
      sums[i] = receives[i] == kFarAway ? 0 : change;
    }
    for (int64_t i = 0; i < height * square_[kX]; i += kSide) {
      const int64_t shift = square_[kY] == 1 ? i : i / kSide * changes.layout.row_stride;
      std::memcpy(changes.planes[c] + out + shift, sums + i, kSide * sizeof(float));
    }
  }
}

void GiverFilter::Sum(const Block& block, const Table& rows, Receivers receivers) {
  std::fill_n(receivers.top, kLanes, kNoGiver);
  std::fill_n(receivers.sums, (block.channels() + 1) * kLanes, 0.0F);
  for (int64_t z = slices_.range.begin; z < slices_.range.end; ++z) {
    receivers.log_slice = slices_.weights[z - slices_.range.begin];
    const int32_t* before = &strip_before_[(z - box_[kZ].begin) * box_[kY].size()];
    const int64_t end = before[rows.range.end];
    for (int64_t first = before[rows.range.begin]; first < end; first += kMaxGivers) {
      const int64_t count = std::min(kMaxGivers, end - first);
      AddGivers(block.givers(), std::span(strip_).subspan(first, count), receivers);
      unpolled_ += count * (block.dims() + block.channels());
      if (unpolled_ < kWorkPerPoll) continue;
      unpolled_ = 0;
      monitor_.Poll();
    }
  }
}

}  // namespace hdfilter::internal
