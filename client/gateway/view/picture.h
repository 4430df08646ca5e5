// Turns samples of any type into the pixels of a canvas.

#ifndef HDFILTER_CLIENT_GATEWAY_VIEW_PICTURE_H_
#define HDFILTER_CLIENT_GATEWAY_VIEW_PICTURE_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/gateway/view/scene.h"

namespace hdfilter::gateway {

// A tensor, stretched over a box of the result's frame.
struct Layer {
  // One channel of `count` pixels of the frame, from `start` along x. NaN is missing.
  std::vector<double> Row(int channel, const Point& start, int64_t count) const;

  TensorView tensor;
  Box box;
};

// The channels that show as red, green and blue, and their values for black and white.
struct Look {
  std::array<int, 3> channels{};
  std::array<double, 3> low{}, high{};
};

// With `colour`, the three share their levels, and bytes are shown as they are.
Look ChooseLook(const TensorView& input, const std::array<int, 3>& channels, bool colour);

struct Canvas {
  // One slice thick.
  Box box;
  // Each of its pixels is the mean of a square of this side.
  int64_t step = 1;
  Look look;
};

// Rows of RGBA. Missing pixels are purple, as in the command line's preview.
std::string Draw(const Layer& layer, const Canvas& canvas);

// `before` less `after`, times `gain`, around grey.
std::string DrawDifference(const Layer& before, const Layer& after, double gain,
                           const Canvas& canvas);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_VIEW_PICTURE_H_
