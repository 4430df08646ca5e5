#ifndef TESTS_DENOISE_SUPPORT_H_
#define TESTS_DENOISE_SUPPORT_H_

#include <cmath>
#include <functional>
#include <numeric>
#include <random>

#include "tests/core/support.h"

namespace hdfilter::test {

using Signal = std::function<double(At)>;

inline constexpr DataType kFloat = DataType::kFloat32;

// `signal` plus seeded Gaussian noise of deviation `sigma`.
inline Tensor Noisy(const TensorInfo& info, const std::function<double(At)>& signal,
                    const std::function<double(At)>& sigma) {
  std::mt19937 engine(1);
  std::normal_distribution<double> normal;
  return Make(info, [&](At at) { return signal(at) + sigma(at) * normal(engine); });
}

inline std::function<double(At)> Always(double value) {
  return [value](At) { return value; };
}

// Blocks of three materials, each with a spectrum of its own, under a smooth light.
inline double Materials(At at) {
  const auto material = static_cast<double>((at.z / 31 + at.y / 23 + at.x / 29) % 3);
  return 120 + 60 * std::sin(2 * material + 0.2 * (material + 1) * at.c) +
         20 * std::sin(0.05 * (at.x + at.y + at.z));
}

inline Result Denoised(const Tensor& input, const Denoise& denoise = {}) {
  return MustFilter({input.view()}, {.operation = denoise});
}

inline double Quality(const Tensor& result, const Signal& signal) {
  return Psnr(Values(result), Values(Make(result.info(), signal)), 255);
}

inline double Mean(const std::vector<double>& values) {
  return std::reduce(values.begin(), values.end()) / static_cast<double>(values.size());
}

// Noise of deviation 1 that is the sum of white noise over a box of `side` pixels along each axis.
// Adjacent pixels have a correlation of 1 - 1 / side.
inline Signal BoxNoise(const TensorInfo& info, int side, uint32_t seed) {
  TensorInfo larger = {.type = kFloat, .shape = info.shape, .channels = info.channels};
  for (int64_t& extent : larger.shape) extent += side;
  std::mt19937 engine(seed);
  std::normal_distribution<double> normal;
  const auto white = Values(Make(larger, [&](At) { return normal(engine); }));
  const size_t axes = info.shape.size();
  const int64_t width = larger.shape.back();
  const int64_t height = axes > 1 ? larger.shape[axes - 2] : 1;
  const auto taps = static_cast<int>(std::pow(side, axes));
  return [=](At at) {
    double sum = 0;
    for (int i = 0; i < taps; ++i) {
      const int64_t row = (at.z + i / side / side) * height + at.y + i / side % side;
      sum += white[(row * width + at.x + i % side) * info.channels + at.c];
    }
    return sum / std::sqrt(taps);
  };
}

// Fine noise in luma and blotches in chroma, as a camera leaves them.
inline Tensor Photographed(const std::vector<int64_t>& shape, const Signal& signal, double sigma) {
  const Signal luma = BoxNoise({kFloat, shape}, 2, 1);
  const Signal chroma = BoxNoise({kFloat, shape, 3}, 5, 2);
  return Make({kFloat, shape, 3}, [&](At at) {
    return signal(at) + sigma * (luma({at.z, at.y, at.x, 0}) + 0.6 * chroma(at));
  });
}

// Bright blobs on a dim background.
inline double Blobs(At at) {
  const auto along = [](int64_t i) { return std::pow(std::cos(0.07 * i), 4); };
  return 2 + 200 * along(at.x) * along(at.y) * along(at.z) / (1 + 0.02 * at.c);
}

inline Tensor Counted(const TensorInfo& info, const Signal& signal, double gain = 1,
                      double offset = 0) {
  std::mt19937 engine(1);
  return Make(info, [&](At at) {
    return offset + gain * std::poisson_distribution<int>(signal(at))(engine);
  });
}

}  // namespace hdfilter::test

#endif  // TESTS_DENOISE_SUPPORT_H_
