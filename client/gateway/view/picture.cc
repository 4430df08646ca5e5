#include "client/gateway/view/picture.h"

#include <algorithm>
#include <cmath>

#include "client/cli/statistics.h"

namespace hdfilter::gateway {
namespace {

constexpr std::array<uint8_t, 4> kMissing = {70, 40, 80, 255};

// The valid values in short runs that are spread over the whole tensor.
std::vector<double> Sample(const TensorView& tensor, int channel) {
  constexpr int64_t kRuns = 1009, kRun = 8;
  const int64_t pixels = tensor.info.pixels(), stride = std::max(kRun, pixels / kRuns | 1);
  std::vector<double> values;
  for (int64_t first = 0; first < pixels; first += stride) {
    for (const double value :
         cli::ReadChannel(tensor, channel, first, std::min(kRun, pixels - first))) {
      if (!std::isnan(value)) values.push_back(value);
    }
  }
  if (values.empty()) values = {0};
  return values;
}

// `levels(colour, start, count)` gives a row of the frame, from 0 for black to 255 for white.
template <class Levels>
std::string Paint(const Canvas& canvas, const Levels& levels) {
  const auto [depth, rows, columns] = canvas.box.shape;
  const int64_t step = canvas.step, width = (columns + step - 1) / step;
  std::string picture(4 * width * ((rows + step - 1) / step), '\xff');
  std::array<std::vector<double>, 3> means;
  std::vector<int> counts;
  auto* pixel = reinterpret_cast<uint8_t*>(picture.data());
  for (int64_t top = 0; top < rows; top += step) {
    for (int colour = 0; colour < 3; ++colour) {
      std::vector<double>& mean = means[colour];
      if (colour > 0 && canvas.look.channels[colour] == canvas.look.channels[0]) {
        mean = means[0];
        continue;
      }
      mean.assign(width, 0);
      counts.assign(width, 0);
      for (int64_t y = top; y < std::min(top + step, rows); ++y) {
        Point start = canvas.box.offset;
        start[1] += y;
        const std::vector<double> row = levels(colour, start, columns);
        for (int64_t x = 0, i = 0; x < width; ++x) {
          for (const int64_t end = std::min(i + step, columns); i < end; ++i) {
            if (std::isnan(row[i])) continue;
            mean[x] += row[i];
            ++counts[x];
          }
        }
      }
      for (int64_t x = 0; x < width; ++x) mean[x] /= counts[x];
    }
    for (int64_t x = 0; x < width; ++x, pixel += 4) {
      if (std::isnan(means[0][x] + means[1][x] + means[2][x])) {
        std::ranges::copy(kMissing, pixel);
        continue;
      }
      for (int colour = 0; colour < 3; ++colour) {
        pixel[colour] = static_cast<uint8_t>(std::clamp(means[colour][x] + 0.5, 0.0, 255.0));
      }
    }
  }
  return picture;
}

double Scale(const Look& look, int colour) {
  const double spread = look.high[colour] - look.low[colour];
  return spread > 0 ? 255 / spread : 1;
}

}  // namespace

std::vector<double> Layer::Row(int channel, const Point& start, int64_t count) const {
  const Point shape = ToPoint(tensor.info.shape);
  const auto own = [&](int axis, int64_t at) {
    return (2 * (at - box.offset[axis]) + 1) * shape[axis] / (2 * box.shape[axis]);
  };
  const int64_t row = (own(0, start[0]) * shape[1] + own(1, start[1])) * shape[2];
  const int64_t first = own(2, start[2]), last = own(2, start[2] + count - 1);
  std::vector<double> values = cli::ReadChannel(tensor, channel, row + first, last + 1 - first);
  if (shape[2] == box.shape[2]) return values;
  std::vector<double> stretched(count);
  for (int64_t x = 0; x < count; ++x) stretched[x] = values[own(2, start[2] + x) - first];
  return stretched;
}

Look ChooseLook(const TensorView& input, const std::array<int, 3>& channels, bool colour) {
  Look look{.channels = channels, .high = {255, 255, 255}};
  if (colour && input.info.type == DataType::kUint8) return look;
  for (int i = 0; i < 3; ++i) {
    std::vector<double> values = Sample(input, channels[i]);
    look.low[i] = cli::Quantile(values, 0.005);
    look.high[i] = cli::Quantile(values, 0.995);
    // A sparse picture, such as one of stars, has nearly all its samples at one level.
    if (look.low[i] == look.high[i]) look.high[i] = std::ranges::max(values);
  }
  if (colour) {
    look.low.fill(std::ranges::min(look.low));
    look.high.fill(std::ranges::max(look.high));
  }
  return look;
}

std::string Draw(const Layer& layer, const Canvas& canvas) {
  const Look& look = canvas.look;
  return Paint(canvas, [&](int colour, const Point& start, int64_t count) {
    std::vector<double> row = layer.Row(look.channels[colour], start, count);
    const double low = look.low[colour], scale = Scale(look, colour);
    for (double& value : row) value = (value - low) * scale;
    return row;
  });
}

std::string DrawDifference(const Layer& before, const Layer& after, double gain,
                           const Canvas& canvas) {
  const Look& look = canvas.look;
  return Paint(canvas, [&](int colour, const Point& start, int64_t count) {
    std::vector<double> row = before.Row(look.channels[colour], start, count);
    const std::vector<double> other = after.Row(look.channels[colour], start, count);
    const double scale = gain * Scale(look, colour);
    for (int64_t x = 0; x < count; ++x) row[x] = 128 + (row[x] - other[x]) * scale;
    return row;
  });
}

}  // namespace hdfilter::gateway
