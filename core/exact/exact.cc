#include "core/exact/exact.h"

#include <algorithm>
#include <utility>

namespace hdfilter::internal {
namespace {

// Stands for any position whose window does not meet the border: their taps are all alike.
constexpr int64_t kInside = -1;
// A band of rows fits the second-level cache, but has at least the rows that a kernel takes at
// once.
constexpr int64_t kBandFloats = 1 << 17;
constexpr int64_t kFewestBandRows = 4;
// The pixels that go through the bands together. Each holds a list of its taps.
constexpr size_t kBatchPixels = 48;

// Whether each weight can serve both of its pixels. With many channels, a small window or a small
// tile that would save nothing.
bool SharesWeights(const Window& window, int64_t channels, const Vec3& tile) {
  const int64_t radius = window[kX].radius();
  return channels <= kFewChannels && radius > 3 && 2 * radius <= tile[kX] &&
         2 * radius < kMaxRowTaps && window[kY].radius() > 3 && window[kY].radius() <= tile[kY];
}

}  // namespace

Box ExactFilter::TileSources(const Box& tile) const {
  Box sources = Sources(window_, tile);
  sources[kX] = tile[kX].Grown(window_[kX].radius());
  return sources;
}

void ExactFilter::ListRows(const Layout& layout, const Vec3& start, bool both) {
  const auto place = [&](int axis, int64_t count) {
    return window_[axis].MeetsBorder({start[axis], start[axis] + count}) ? start[axis] : kInside;
  };
  const RowsKey key = {place(kZ, 1), place(kY, both ? 2 : 1), both, layout.row_stride,
                       layout.slice_stride};
  if (std::exchange(rows_key_, key) == key) return;

  window_[kZ].GetLogTaps(start[kZ], z_taps_);
  window_[kY].GetLogTaps(start[kY], y_taps_[0]);
  y_taps_[1].range = {};
  if (both) window_[kY].GetLogTaps(start[kY] + 1, y_taps_[1]);
  const Range columns = {y_taps_[0].range.begin, y_taps_[both ? 1 : 0].range.end};
  rows_.resize(z_taps_.range.size() * columns.size());
  auto row = rows_.begin();
  for (int64_t z = z_taps_.range.begin; z < z_taps_.range.end; ++z) {
    const float log_z = z_taps_.weights[z - z_taps_.range.begin];
    for (int64_t y = columns.begin; y < columns.end; ++y, ++row) {
      row->offset = (z - start[kZ]) * layout.slice_stride + (y - start[kY]) * layout.row_stride;
      for (const int side : {0, 1}) {
        const Taps& taps = y_taps_[side];
        row->log_weights[side] =
            taps.range.contains(y) ? log_z + taps.weights[y - taps.range.begin] : kNoWeight;
      }
    }
  }
}

template <class Add>
void ExactFilter::InParts(int64_t first, std::span<const NeighbourRow> rows,
                          std::span<const float> log_taps, int64_t width, const Add& add) {
  for (size_t tap = 0; tap < log_taps.size(); tap += kMaxRowTaps) {
    const auto taps = log_taps.subspan(tap, std::min<size_t>(kMaxRowTaps, log_taps.size() - tap));
    const size_t step = kMaxTaps / taps.size();
    for (size_t row = 0; row < rows.size(); row += step) {
      // Single pixels with small windows are too quick to read the clock for each.
      if (row > 0 || ++parts_ % 16 == 0 || width > 1) monitor_.Poll();
      add(WindowPart{first + static_cast<int64_t>(tap),
                     rows.subspan(row, std::min(step, rows.size() - row)), taps});
    }
  }
}

void ExactFilter::ShareRows(const Block& block, const Box& tile, const Vec3& start) {
  // Folding at the border makes weights one-sided.
  const auto shares = [&](const Vec3& row) {
    const int64_t y = row[kY] - ((row[kY] - tile[kY].begin) & 1);
    return tile[kZ].contains(row[kZ]) && y >= tile[kY].begin && y + 2 <= tile[kY].end &&
           !window_[kZ].MeetsBorder({row[kZ], row[kZ] + 1}) && !window_[kY].MeetsBorder({y, y + 2});
  };
  if (!shares(start)) return;
  const int64_t upper = block.layout.Offset(start);
  const std::array<int64_t, 2> centres = {upper, upper + block.layout.row_stride};
  std::erase_if(unshared_, [&](const NeighbourRow& row) {
    const Vec3 neighbour = block.layout.Position(upper + row.offset);
    if (row.offset == 0 || upper + row.offset == centres[1] || !shares(neighbour)) return false;
    // An earlier row has already given its share.
    if (row.offset < 0) return true;
    monitor_.Poll();
    AddMutualSums(block, centres, tile[kX].size(), row, window_[kX].log_weights(),
                  SumsOf(block, tile, start), SumsOf(block, tile, neighbour), weights_);
    return true;
  });
}

Rows<float> ExactFilter::SumsOf(const Block& block, const Box& tile, const Vec3& row) {
  const int64_t index = (row[kZ] - tile[kZ].begin) * tile[kY].size() + row[kY] - tile[kY].begin;
  return {sums_[index * (block.channels() + 1)], sums_.stride()};
}

void ExactFilter::FilterTile(const Block& block, Changes& changes) {
  if (block.weighted()) return givers_.Filter(block, changes);
  const int64_t planes = block.dims() + (block.self_guided() ? 0 : block.channels());
  const double taps = static_cast<double>(window_[kZ].MaxSources(1) * window_[kY].MaxSources(1)) *
                      static_cast<double>(window_[kX].weights().size());
  planes <= kMostListedPlanes&& taps <= kMostListedTaps ? FilterRows(block, changes)
                                                        : FilterRowPairs(block, changes);
}

void ExactFilter::FilterRows(const Block& block, Changes& changes) {
  const Box& tile = changes.layout.box;
  const std::vector<float>& log_taps = window_[kX].log_weights();
  sums_.Resize(block.channels() + 1, tile[kX].size());
  ForEachRow(tile, [&](const Vec3& start) {
    ListRows(block.layout, start, false);
    if (std::exchange(taps_key_, rows_key_) != rows_key_) {
      taps_.clear();
      for (const NeighbourRow& row : rows_) {
        auto offset = static_cast<int32_t>(row.offset - window_[kX].radius());
        for (const float log : log_taps) taps_.push_back({offset++, row.log_weights[0] + log});
      }
    }
    const int64_t first = block.layout.Offset(start);
    SumTaps(block, {.first = first, .width = tile[kX].size(), .taps = taps_},
            {sums_[0], {sums_[1], sums_.stride()}}, monitor_);
    DivideSums(AsRows(sums_), block.channels(), block.guide[0] + first, tile[kX].size(),
               {changes.planes[0] + changes.layout.Offset(start), changes.planes.stride()});
  });
}

void ExactFilter::FilterRowPairs(const Block& block, Changes& changes) {
  const Box& tile = changes.layout.box;
  const int64_t width = tile[kX].size();
  const int64_t channels = block.channels();
  const bool shares = SharesWeights(window_, channels, Size(tile));
  sums_.Resize((shares ? tile[kZ].size() * tile[kY].size() + 1 : 2) * (channels + 1), width);
  sums_.Fill(0);
  ForEachRow(tile, [&](const Vec3& start) {
    if ((start[kY] - tile[kY].begin) % 2 != 0) return;
    const bool both = start[kY] + 1 < tile[kY].end;
    const int64_t upper = block.layout.Offset(start);
    const std::array<int64_t, 2> centres = {upper, both ? upper + block.layout.row_stride : upper};
    ListRows(block.layout, start, both);
    unshared_ = rows_;
    if (shares) ShareRows(block, tile, start);
    const Rows<float> sums = shares ? SumsOf(block, tile, start) : AsRows(sums_);
    InParts(upper - window_[kX].radius(), unshared_, window_[kX].log_weights(), width,
            [&](const WindowPart& part) { AddRowPairSums(block, centres, width, part, sums); });
    for (int side = 0; side < (both ? 2 : 1); ++side) {
      const int64_t out = changes.layout.Offset(start) + side * changes.layout.row_stride;
      DivideSums({sums[side * (channels + 1)], sums.stride}, channels,
                 block.guide[0] + centres[side], width,
                 {changes.planes[0] + out, changes.planes.stride()});
    }
    if (!shares) sums_.Fill(0);
  });
}

void ExactFilter::ListTaps(const Layout& layout, const Vec3& pixel) {
  const int64_t x = pixel[kX];
  const int64_t x_key = window_[kX].MeetsBorder({x, x + 1}) ? x : kInside;
  if (std::exchange(x_key_, x_key) != x_key) {
    window_[kX].GetLogTaps(x, x_taps_);
    x_taps_.weights.resize(RoundUp(x_taps_.range.size(), kLanes), kNoWeight);
    x_reach_ = x - x_taps_.range.begin;
  }
  ListRows(layout, pixel, false);
}

void ExactFilter::Divide(const Block& block, const Vec3& pixel, double* sums) {
  const bool underflows = block.weighted() && sums[0] < kLeastTotal;
  if (underflows) {
    single_.Reset(BoxOf(pixel), block.channels());
    givers_.Filter(block, single_);
  }
  for (int64_t c = 0; c < block.channels(); ++c) {
    sums[c + 1] = underflows ? single_.planes[c][0] : sums[c + 1] / sums[0];
  }
}

std::span<const double> ExactFilter::FilterPixel(const Block& block, const Vec3& pixel) {
  pixel_sums_.assign(block.channels() + 1, 0);
  // Coarse givers add nothing here, and so are left to Divide.
  if (!block.coarse) {
    ListTaps(block.layout, pixel);
    const int64_t centre = block.layout.Offset(pixel);
    sums_.Resize(block.channels() + 1, kLanes);
    InParts(centre - x_reach_, rows_, std::span(x_taps_.weights).first(x_taps_.range.size()), 1,
            [&](const WindowPart& part) {
              AddPixelSums(block, centre, part, sums_[0], pixel_sums_.data());
            });
  }
  Divide(block, pixel, pixel_sums_.data());
  return std::span(pixel_sums_).subspan(1);
}

Rows<const double> ExactFilter::FilterPixels(const Block& block, std::span<const Vec3> pixels) {
  const int64_t stride = block.channels() + 1;
  all_sums_.assign(pixels.size() * stride, 0);
  const Rows<double> sums = {all_sums_.data(), stride};
  const int64_t planes = block.dims() + (block.self_guided() ? 0 : block.channels());
  const int64_t band =
      kFewestBandRows * block.layout.row_stride *
      std::max<int64_t>(1, kBandFloats / (kFewestBandRows * block.layout.row_stride * planes));
  if (block.coarse || block.storage.count() * block.layout.length() <= 2 * kBandFloats) {
    for (size_t i = 0; i < pixels.size(); ++i) {
      FilterPixel(block, pixels[i]);
      std::ranges::copy(pixel_sums_, sums[i]);
    }
    return {sums.data, stride};
  }
  for (size_t first = 0; first < pixels.size(); first += kBatchPixels) {
    AddInBands(block, pixels.subspan(first, std::min(kBatchPixels, pixels.size() - first)), band,
               {sums[first], stride});
  }
  for (size_t i = 0; i < pixels.size(); ++i) Divide(block, pixels[i], sums[i]);
  return {sums.data, stride};
}

void ExactFilter::AddInBands(const Block& block, std::span<const Vec3> pixels, int64_t band,
                             Rows<double> sums) {
  struct Pending {
    // The rows are listed from the last, so that those that are done can be dropped.
    std::vector<NeighbourRow> rows;
    std::vector<float> log_taps;
    int64_t taps;
    int64_t centre;
    int64_t first;
  };
  std::vector<Pending> all;
  for (const Vec3& pixel : pixels) {
    ListTaps(block.layout, pixel);
    const int64_t centre = block.layout.Offset(pixel);
    all.push_back({{rows_.rbegin(), rows_.rend()},
                   x_taps_.weights,
                   x_taps_.range.size(),
                   centre,
                   centre - x_reach_});
  }
  sums_.Resize(block.channels() + 1, kLanes);
  for (int64_t end = band; end < block.layout.length() + band; end += band) {
    for (size_t i = 0; i < all.size(); ++i) {
      Pending& pixel = all[i];
      size_t later = pixel.rows.size();
      while (later > 0 && pixel.centre + pixel.rows[later - 1].offset < end) --later;
      InParts(pixel.first, std::span(pixel.rows).subspan(later),
              std::span(pixel.log_taps).first(pixel.taps), 1, [&](const WindowPart& part) {
                AddPixelSums(block, pixel.centre, part, sums_[0], sums[i]);
              });
      pixel.rows.resize(later);
    }
  }
}

void ExactFilter::Repair(const Block& block, const Vec3& pixel, Changes& changes) {
  const std::span<const double> found = FilterPixel(block, pixel);
  const int64_t offset = changes.layout.Offset(pixel);
  for (size_t c = 0; c < found.size(); ++c)
    changes.planes[c][offset] = static_cast<float>(found[c]);
}

}  // namespace hdfilter::internal
