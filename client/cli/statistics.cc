#include "client/cli/statistics.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "client/formats/common/array.h"
#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

using Plane = std::vector<double>;

// The mean of the numbers that it is given, NaN aside.
class Mean {
 public:
  void Add(double value) {
    if (std::isnan(value)) return;
    sum_ += value;
    ++count_;
  }
  int64_t count() const { return count_; }
  std::optional<double> value() const {
    return count_ > 0 ? std::optional(sum_ / static_cast<double>(count_)) : std::nullopt;
  }

 private:
  double sum_ = 0;
  int64_t count_ = 0;
};

// The means under SSIM's Gaussian window, wherever all of it fits. An axis that is shorter than
// the window is left alone.
Plane WindowMeans(Plane plane, formats::Dims shape) {
  constexpr int kWidth = 11;
  constexpr double kSigma = 1.5;
  std::array<double, kWidth> weights{};
  double total = 0;
  for (int i = 0; i < kWidth; ++i) {
    weights[i] = std::exp(-0.5 * std::pow((i - (kWidth - 1) / 2.0) / kSigma, 2));
    total += weights[i];
  }
  for (size_t axis = 0; axis < shape.size(); ++axis) {
    if (shape[axis] < kWidth) continue;
    const int64_t step = formats::Strides(shape, formats::Order::kRowMajor)[axis];
    const int64_t block = shape[axis] * step, kept = block - (kWidth - 1) * step;
    // In place, since each mean lands at or before the first sample that it reads.
    auto mean = plane.begin();
    for (size_t start = 0; start < plane.size(); start += block) {
      for (size_t i = start; i < start + kept; ++i) {
        double sum = 0;
        for (int tap = 0; tap < kWidth; ++tap) sum += weights[tap] * plane[i + tap * step];
        *mean++ = sum / total;
      }
    }
    plane.erase(mean, plane.end());
    shape[axis] -= kWidth - 1;
  }
  return plane;
}

// Wang, Bovik, Sheikh and Simoncelli (2004), with their constants.
void AddSsim(const Plane& a, const Plane& b, const formats::Dims& shape, double peak, Mean& ssim) {
  const auto means = [&](auto term) {
    Plane plane(a.size());
    std::ranges::transform(a, b, plane.begin(), term);
    return WindowMeans(std::move(plane), shape);
  };
  const Plane mean_a = WindowMeans(a, shape), mean_b = WindowMeans(b, shape);
  const Plane squares = means([](double x, double y) { return x * x + y * y; });
  const Plane products = means([](double x, double y) { return x * y; });
  const double c1 = std::pow(0.01 * peak, 2), c2 = std::pow(0.03 * peak, 2);
  for (size_t i = 0; i < mean_a.size(); ++i) {
    const double square = mean_a[i] * mean_a[i] + mean_b[i] * mean_b[i];
    const double product = mean_a[i] * mean_b[i];
    ssim.Add((2 * product + c1) * (2 * (products[i] - product) + c2) /
             ((square + c1) * (squares[i] - square + c2)));
  }
}

double Psnr(double peak, double squared_error) {
  return squared_error == 0 ? INFINITY : 10 * std::log10(peak * peak / squared_error);
}

}  // namespace

std::vector<int> FilteredChannels(const TensorInfo& info) {
  std::vector<int> channels;
  for (int c = 0; c < info.channels; ++c) {
    if (c != info.alpha_channel && std::ranges::count(info.pass_through_channels, c) == 0) {
      channels.push_back(c);
    }
  }
  return channels;
}

Plane ReadChannel(const TensorView& tensor, int channel, int64_t first, int64_t count) {
  const TensorInfo& info = tensor.info;
  Plane plane(count);
  VisitType(info.type, [&]<class T>(T) {
    double nodata = info.nodata.value_or(NAN);
    if constexpr (std::is_same_v<T, float>) nodata = static_cast<float>(nodata);
    const T* pixel = reinterpret_cast<const T*>(tensor.bytes.data()) + first * info.channels;
    for (double& value : plane) {
      value = static_cast<double>(pixel[channel]);
      const bool transparent = info.alpha_channel && pixel[*info.alpha_channel] == 0;
      if (!std::isfinite(value) || value == nodata || transparent) value = NAN;
      pixel += info.channels;
    }
  });
  return plane;
}

double Quantile(std::vector<double>& values, double fraction) {
  const double position = fraction * static_cast<double>(values.size() - 1);
  const auto below = values.begin() + static_cast<int64_t>(position);
  std::ranges::nth_element(values, below);
  const double above =
      below + 1 == values.end() ? *below : *std::min_element(below + 1, values.end());
  return std::lerp(*below, above, position - std::floor(position));
}

Extent MeasureExtent(const TensorView& tensor) {
  constexpr int64_t kMaxKept = 1 << 24, kBlockSamples = 1 << 16;
  const int64_t pixels = tensor.info.pixels();
  const int64_t block = 1 + kBlockSamples / tensor.info.channels;
  const int64_t stride = 1 + pixels * tensor.info.channels / kMaxKept;
  const std::vector<int> channels = FilteredChannels(tensor.info);
  Extent extent{.min = INFINITY, .max = -INFINITY};
  std::vector<double> kept;
  for (int64_t first = 0; first < pixels; first += block) {
    for (const int c : channels) {
      for (const double value : ReadChannel(tensor, c, first, std::min(block, pixels - first))) {
        if (std::isnan(value)) continue;
        if (extent.valid_samples++ % stride == 0) kept.push_back(value);
        extent.min = std::min(extent.min, value);
        extent.max = std::max(extent.max, value);
      }
    }
  }
  extent.missing_samples = pixels * std::ssize(channels) - extent.valid_samples;
  if (kept.empty()) return extent;
  extent.peak =
      tensor.info.type == DataType::kUint8 ? 255 : Quantile(kept, 0.999) - Quantile(kept, 0.001);
  if (extent.peak == 0) extent.peak = extent.max - extent.min;
  return extent;
}

absl::StatusOr<Comparison> Compare(const TensorView& reference, const TensorView& other,
                                   std::optional<double> peak) {
  const TensorInfo& info = reference.info;
  Comparison result{.peak = peak ? *peak : MeasureExtent(reference).peak};
  Mean squared_error, band_psnr, ssim, angle;
  // Each pixel's sums of a a, b b and a b over the channels.
  std::vector<std::array<double, 3>> moments(info.channels > 1 ? info.pixels() : 0);
  for (const int c : FilteredChannels(info)) {
    const Plane a = ReadChannel(reference, c, 0, info.pixels());
    const Plane b = ReadChannel(other, c, 0, info.pixels());
    Mean band_error;
    for (size_t i = 0; i < a.size(); ++i) {
      const double error = std::abs(a[i] - b[i]);
      if (std::isnan(error)) continue;
      band_error.Add(error * error);
      squared_error.Add(error * error);
      result.max_error = std::max(result.max_error, error);
      if (moments.empty()) continue;
      auto& [aa, bb, ab] = moments[i];
      aa += a[i] * a[i];
      bb += b[i] * b[i];
      ab += a[i] * b[i];
    }
    if (band_error.count() == 0) continue;
    band_psnr.Add(Psnr(result.peak, *band_error.value()));
    AddSsim(a, b, info.shape, result.peak, ssim);
  }
  if (squared_error.count() == 0) return formats::Invalid("no sample is valid in both files");
  for (const auto& [aa, bb, ab] : moments) {
    if (aa == 0 || bb == 0 || band_psnr.count() < 2) continue;
    angle.Add(std::acos(std::clamp(ab / std::sqrt(aa * bb), -1.0, 1.0)) * 180 / std::numbers::pi);
  }
  result.valid_samples = squared_error.count();
  result.rmse = std::sqrt(*squared_error.value());
  result.psnr_db = Psnr(result.peak, *squared_error.value());
  result.mean_band_psnr_db = band_psnr.value().value_or(NAN);
  result.ssim = ssim.value();
  result.spectral_angle_degrees = angle.value();
  return result;
}

}  // namespace hdfilter::cli
