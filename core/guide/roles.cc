#include "core/guide/roles.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

namespace hdfilter::internal {
namespace {

enum Plane { kGives, kLogGives, kReceives };

// The number of givers in each column before each row and slice. Any box's count follows from
// those.
class GiverCounts {
 public:
  explicit GiverCounts(const Block& block)
      : box_(block.layout.box),
        size_(Size(box_)),
        counts_(size_[kZ] * (size_[kY] + 1) * (size_[kX] + 1)) {
    const int64_t width = size_[kX];
    ForEachRow(box_, [&](const Vec3& start) {
      const float* logs = block.log_gives + block.layout.Offset(start);
      const uint32_t* above = &counts_[Index(start[kZ], start[kY])];
      uint32_t* row = &counts_[Index(start[kZ], start[kY] + 1)];
      for (int64_t x = 0; x < width; ++x) row[x + 1] = above[x + 1] + (logs[x] > kNoWeight ? 1 : 0);
    });
    const size_t slice = counts_.size() / size_[kZ];
    for (size_t i = slice; i < counts_.size(); ++i) counts_[i] += counts_[i - slice];
  }

  // Writes the number of givers in these slices and rows before each column, and before the end.
  void Before(const Range& slices, const Range& rows, std::vector<uint32_t>& line) const {
    line.resize(size_[kX] + 1);
    const uint32_t* top = &counts_[Index(slices.end - 1, rows.begin)];
    const uint32_t* bottom = &counts_[Index(slices.end - 1, rows.end)];
    for (size_t x = 0; x < line.size(); ++x) line[x] = bottom[x] - top[x];
    if (slices.begin != box_[kZ].begin) {
      top = &counts_[Index(slices.begin - 1, rows.begin)];
      bottom = &counts_[Index(slices.begin - 1, rows.end)];
      for (size_t x = 0; x < line.size(); ++x) line[x] -= bottom[x] - top[x];
    }
    uint32_t sum = 0;
#pragma GCC unroll 8
    for (uint32_t& count : line) count = sum += count;
  }

 private:
  // Of the counts up to and with slice `z`, and before row `y`.
  int64_t Index(int64_t z, int64_t y) const {
    return ((z - box_[kZ].begin) * (size_[kY] + 1) + y - box_[kY].begin) * (size_[kX] + 1);
  }

  Box box_;
  Vec3 size_;
  std::vector<uint32_t> counts_;
};

// Takes the weight from holes and marked pixels, and returns how many others give.
int32_t MarkRow(const float* guide, const float* marks, int64_t width, float* __restrict logs,
                float* __restrict gives) {
  for (int64_t x = 0; x < width; ++x) {
    const float by_guide = guide[x] == kFarAway ? kNoWeight : 0;
    const float by_mark = marks[x] != 0 ? kNoWeight : 0;
    const float log = logs[x] + by_guide + by_mark;
    logs[x] = log > kNoWeight ? log : kNoWeight;
  }
  for (int64_t x = 0; x < width; ++x) gives[x] = logs[x] > kNoWeight ? 1 : 0;
  int32_t givers = 0;
  for (int64_t x = 0; x < width; ++x) givers += static_cast<int32_t>(gives[x]);
  return givers;
}

// The planes hold 0 outside the block's pixels.
void ClearPlanes(Block& block) {
  block.weighing.Resize(kWeighingPlanes, block.layout.length() + block.layout.row_stride + kLanes);
  block.weighing.Fill(0);
}

}  // namespace

void MarkGivers(const std::optional<Confidence>& confidence, const Vec3& shape,
                const float* lacking, Block& block) {
  const Layout& layout = block.layout;
  const int64_t width = layout.box[kX].size();
  ClearPlanes(block);
  float* gives = block.weighing[kGives];
  float* logs = block.weighing[kLogGives];
  block.gives = gives;
  block.log_gives = logs;
  if (confidence) confidence->ReadLogs(layout, shape, logs);
  const float* guide = block.guide[0];
  const float* marks = lacking != nullptr ? lacking : block.weighing[kReceives];
  int64_t givers = 0;
  ForEachRow(layout.box, [&](const Vec3& start) {
    const int64_t first = layout.Offset(start);
    givers += MarkRow(guide + first, marks + first, width, logs + first, gives + first);
  });
  const auto pixels = static_cast<double>(Volume(Size(layout.box)));
  const auto share = static_cast<float>(static_cast<double>(givers) / pixels);
  block.giving = {share, share, share};
  if (!confidence) return;

  float largest = kNoWeight;
  ForEachRow(layout.box, [&](const Vec3& start) {
    const float* row = logs + layout.Offset(start);
    largest = std::max(largest, *std::max_element(row, row + width));
  });
  double sum = 0;
  double squares = 0;
  for (int64_t i = 0; i < layout.length(); ++i) {
    if (gives[i] != 0 && logs[i] != largest) gives[i] = std::exp2(logs[i] - largest);
    sum += gives[i];
    squares += gives[i] * gives[i];
  }
  block.giving = {share, static_cast<float>(sum / pixels), static_cast<float>(squares / pixels)};
}

void MarkReceivers(const Window& window, float least_mark, Block& block) {
  if (block.coarse) ClearPlanes(block);
  const Layout& layout = block.layout;
  const Box& givers = block.givers().layout.box;
  // The windows of pixels outside the tile are cut short, but nobody asks for those.
  const auto reach = [&](int axis, int64_t i) {
    const Range range = window[axis].Givers({i, i + 1}).Within(givers[axis]);
    return range.size() > 0 ? range : Range{givers[axis].begin, givers[axis].begin + 1};
  };
  // Neighbours mostly share the shift from their own column to both ends of their windows.
  struct Run {
    Range pixels;
    Range shifts;
  };
  std::vector<Run> runs;
  const int64_t width = layout.box[kX].size();
  for (int64_t x = 0; x < width; ++x) {
    const Range range = reach(kX, layout.box[kX].begin + x);
    const Range shifts = {range.begin - givers[kX].begin - x, range.end - givers[kX].begin - x};
    if (runs.empty() || runs.back().shifts != shifts) runs.push_back({{x, x}, shifts});
    ++runs.back().pixels.end;
  }
  const GiverCounts counts(block.givers());
  std::vector<uint32_t> before;
  // kFarAway for the pixels of a row that no giver reaches. Rows of an upsampled input share it.
  std::vector<float> unreached(width);
  std::array<Range, 2> reached{};
  float* receives = block.weighing[kReceives];
  block.receives = receives;
  ForEachRow(layout.box, [&](const Vec3& start) {
    const std::array now = {reach(kZ, start[kZ]), reach(kY, start[kY])};
    if (std::exchange(reached, now) != now) {
      counts.Before(now[0], now[1], before);
      const uint32_t* line = before.data();
      for (const auto [pixels, shifts] : runs) {
        for (int64_t x = pixels.begin; x < pixels.end; ++x) {
          unreached[x] = line[x + shifts.begin] == line[x + shifts.end] ? kFarAway : -kFarAway;
        }
      }
    }
    const int64_t first = layout.Offset(start);
    const float* guide = block.guide[0] + first;
    float* row = receives + first;
    for (int64_t x = 0; x < width; ++x) row[x] = guide[x] > unreached[x] ? guide[x] : unreached[x];
    if (least_mark == 0) return;
    const float* marks = block.lacking + first;
    for (int64_t x = 0; x < width; ++x) {
      const float mark = row[x];
      row[x] = marks[x] < least_mark ? kFarAway : mark;
    }
  });
}

}  // namespace hdfilter::internal
