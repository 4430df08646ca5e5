#ifndef TESTS_CORE_DICE_H_
#define TESTS_CORE_DICE_H_

#include <cmath>
#include <random>
#include <vector>

#include "tests/core/support.h"

namespace hdfilter::test {

// Draws the parts of a random request.
class Dice {
 public:
  explicit Dice(int seed) : engine_(seed) {}
  int Between(int low, int high) { return std::uniform_int_distribution(low, high)(engine_); }
  double Real(double low, double high) {
    return std::uniform_real_distribution(low, high)(engine_);
  }
  double LogUniform(double low, double high) {
    return std::exp(Real(std::log(low), std::log(high)));
  }
  bool OneIn(int n) { return Between(1, n) == 1; }

  std::vector<double> OneOrMany(int64_t count, double low, double high) {
    std::vector<double> values(OneIn(2) ? 1 : count);
    for (double& value : values) value = Real(low, high);
    return values;
  }

  std::vector<int64_t> Shape() {
    const int axes = Between(1, 3);
    std::vector<int64_t> shape(axes);
    for (int64_t& extent : shape)
      extent = OneIn(4) ? Between(1, 2) : Between(1, axes == 3 ? 6 : 14);
    if (OneIn(4) && axes < 3) shape.back() = Between(30, 150);
    return shape;
  }

  std::vector<int64_t> LargeShape() {
    if (OneIn(6)) return {Between(4, 5), Between(13, 16), Between(10, 20)};
    return {Between(22, 30), OneIn(8) ? Between(129, 140) : Between(18, 40)};
  }

  // Values span 100, wherever the type lets them lie.
  Tensor Noise(const std::vector<int64_t>& shape, bool holes) {
    TensorInfo info = {.type = static_cast<DataType>(Between(0, 7)),
                       .shape = shape,
                       .channels = OneIn(5) ? Between(5, 9) : Between(1, 4)};
    const double offset = SizeOf(info.type) > 1 && OneIn(2) ? 30000 : 10;
    const bool is_float = info.type >= DataType::kFloat32;
    if (holes && (!is_float || OneIn(2))) info.nodata = 3;
    if (info.channels > 1 && OneIn(4)) info.pass_through_channels = {Between(0, 1)};
    if (holes && info.channels > 2 && OneIn(3)) info.alpha_channel = 2;
    const int empty = info.channels > 3 && holes && OneIn(2) ? 3 : -1;
    return Make(info, [&](At at) {
      if (at.c == info.alpha_channel) return OneIn(8) ? 0.0 : 100.0;
      if (at.c == empty || (holes && OneIn(25)))
        return info.nodata.value_or(OneIn(2) ? kNan : -kInf);
      return offset + Real(0, 100);
    });
  }

 private:
  std::mt19937 engine_;
};

}  // namespace hdfilter::test

#endif  // TESTS_CORE_DICE_H_
