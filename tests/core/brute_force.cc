#include "tests/core/brute_force.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <optional>

#include "tests/core/support.h"

namespace hdfilter::test {
namespace {

using Point = std::array<int64_t, 3>;

template <class T>
T Pick(const std::vector<T>& values, size_t i) {
  return values.size() == 1 ? values[0] : values.at(i);
}

// Every point from -radii to radii, in C order.
std::vector<Point> Offsets(const Point& radii) {
  std::vector<Point> offsets;
  for (int64_t z = -radii[0]; z <= radii[0]; ++z) {
    for (int64_t y = -radii[1]; y <= radii[1]; ++y) {
      for (int64_t x = -radii[2]; x <= radii[2]; ++x) offsets.push_back({z, y, x});
    }
  }
  return offsets;
}

Point Plus(const Point& a, const Point& b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2]}; }

// A tensor extended past its borders, with NaN for missing samples.
class Image {
 public:
  Image(const TensorView& tensor, Border border)
      : info_(tensor.info), values_(Values(tensor)), border_(border) {
    std::copy(info_.shape.rbegin(), info_.shape.rend(), shape_.rbegin());
    const double nodata = info_.nodata.value_or(kNan);
    const double stored = info_.type == DataType::kFloat32 ? static_cast<float>(nodata) : nodata;
    for (double& value : values_) value = std::isfinite(value) && value != stored ? value : kNan;
    for (int c = 0; c < info_.channels; ++c) {
      bool any = false;
      for (int64_t i = 0; i < info_.pixels(); ++i)
        any |= !std::isnan(values_[i * info_.channels + c]);
      if (any && c != info_.alpha_channel &&
          std::ranges::count(info_.pass_through_channels, c) == 0) {
        active_.push_back(c);
      }
    }
  }

  const std::vector<int>& active() const { return active_; }
  int64_t pixels() const { return info_.pixels(); }

  Point Position(int64_t index) const {
    return {index / (shape_[1] * shape_[2]), index / shape_[2] % shape_[1], index % shape_[2]};
  }

  Point Radii(int radius) const {
    Point radii{};
    std::fill_n(radii.rbegin(), info_.shape.size(), radius);
    return radii;
  }

  bool Contains(const Point& at) const {
    for (int axis = 0; axis < 3; ++axis) {
      if (at[axis] < 0 || at[axis] >= shape_[axis]) return false;
    }
    return true;
  }

  double Sample(Point at, int channel) const {
    for (int axis = 0; axis < 3; ++axis) {
      int64_t& i = at[axis];
      const int64_t last = shape_[axis] - 1;
      if (border_ == Border::kReplicate || last == 0) i = std::clamp<int64_t>(i, 0, last);
      while (i < 0 || i > last) i = i < 0 ? -i : 2 * last - i;
    }
    return values_[((at[0] * shape_[1] + at[1]) * shape_[2] + at[2]) * info_.channels + channel];
  }

  bool IsValid(const Point& at) const {
    if (info_.alpha_channel && Sample(at, *info_.alpha_channel) == 0) return false;
    return std::ranges::none_of(active_, [&](int c) { return std::isnan(Sample(at, c)); });
  }

  std::vector<double> Patch(const Point& at, int radius, const std::vector<double>& sigmas) const {
    std::vector<double> patch;
    for (const int c : active_) {
      for (const Point& offset : Offsets(Radii(radius))) {
        patch.push_back(Sample(Plus(at, offset), c) / Pick(sigmas, c));
      }
    }
    return patch;
  }

 private:
  TensorInfo info_;
  std::vector<double> values_;
  Border border_;
  Point shape_ = {1, 1, 1};
  std::vector<int> active_;
};

double RangeWeight(RangeKernel kernel, const std::vector<double>& a, const std::vector<double>& b) {
  double squared = 0;
  for (size_t i = 0; i < a.size(); ++i) squared += (a[i] - b[i]) * (a[i] - b[i]);
  if (kernel == RangeKernel::kGaussian) return std::exp(-squared / 2);
  return kernel == RangeKernel::kExponential ? std::exp(-std::sqrt(squared))
                                             : 1 / (1 + squared / 2);
}

// Each offset of the window with its spatial weight.
std::vector<std::pair<Point, double>> Window(const Image& image, size_t axes,
                                             const Options& options) {
  Point radii{};
  std::array<double, 3> sigmas = {kInf, kInf, kInf};
  if (const auto* bilateral = std::get_if<Bilateral>(&options.operation)) {
    for (size_t i = 0; i < axes; ++i) {
      const double sigma = Pick(bilateral->sigma_space, i);
      if (sigma == 0) continue;
      sigmas[3 - axes + i] = sigma;
      radii[3 - axes + i] =
          bilateral->radius.empty() ? std::ceil(3 * sigma) : Pick(bilateral->radius, i);
    }
  } else {
    radii = image.Radii(std::get<Nlm>(options.operation).search_radius);
  }
  std::vector<std::pair<Point, double>> window;
  for (const Point& o : Offsets(radii)) {
    const double distance = std::hypot(o[0] / sigmas[0], o[1] / sigmas[1], o[2] / sigmas[2]);
    window.emplace_back(o, std::exp(-distance * distance / 2));
  }
  return window;
}

std::vector<double> Project(const std::vector<double>& patch, const std::vector<double>& basis) {
  if (basis.empty()) return patch;
  std::vector<double> projected;
  for (auto row = basis.begin(); row != basis.end(); row += std::ssize(patch)) {
    projected.push_back(std::inner_product(patch.begin(), patch.end(), row, 0.0));
  }
  return projected;
}

}  // namespace

std::vector<double> BruteForce(const Inputs& inputs, const Options& options,
                               const std::vector<double>& patch_basis) {
  const Image input(inputs.input, options.border);
  const Image guide(inputs.guide.value_or(inputs.input), options.border);
  const Image extra(inputs.extra_guide.value_or(inputs.input), options.border);
  const auto* nlm = std::get_if<Nlm>(&options.operation);
  const auto& sigmas = nlm ? nlm->sigma_range : std::get<Bilateral>(options.operation).sigma_range;

  // What the filter needs of each point of the extended image. A point that gives no weight has no
  // values.
  struct Source {
    std::vector<double> features;
    std::vector<double> values;
  };
  const auto describe = [&](const Point& at) {
    Source source;
    if ((options.border == Border::kClip && !input.Contains(at)) || !input.IsValid(at) ||
        !guide.IsValid(at) || !extra.IsValid(at)) {
      return source;
    }
    source.features = Project(guide.Patch(at, nlm ? nlm->patch_radius : 0, sigmas), patch_basis);
    if (inputs.extra_guide) {
      for (const double part : extra.Patch(at, 0, options.extra_sigma)) {
        source.features.push_back(part);
      }
    }
    for (const int c : input.active()) source.values.push_back(input.Sample(at, c));
    return source;
  };

  const auto window = Window(input, inputs.input.info.shape.size(), options);
  const Point radii = window.back().first;
  const Point last = Plus(input.Position(input.pixels() - 1), Plus(radii, radii));
  const auto index = [&](const Point& at) {
    const Point shifted = Plus(at, radii);
    return (shifted[0] * (last[1] + 1) + shifted[1]) * (last[2] + 1) + shifted[2];
  };
  std::vector<std::optional<Source>> known((last[0] + 1) * (last[1] + 1) * (last[2] + 1));
  const auto source_at = [&](const Point& at) -> const Source& {
    std::optional<Source>& entry = known[index(at)];
    if (!entry) entry = describe(at);
    return *entry;
  };

  const int64_t channels = inputs.input.info.channels;
  std::vector<double> result = Values(inputs.input);
  for (int64_t pixel = 0; pixel < input.pixels(); ++pixel) {
    const Point centre = input.Position(pixel);
    const Source& own = source_at(centre);
    if (own.values.empty()) continue;
    // Summing differences keeps the digits of a large offset.
    std::vector<double> sums(own.values.size());
    double total = 0;
    for (const auto& [offset, spatial] : window) {
      const Source& other = source_at(Plus(centre, offset));
      if (other.values.empty()) continue;
      const double weight =
          spatial * RangeWeight(options.range_kernel, own.features, other.features);
      total += weight;
      for (size_t i = 0; i < sums.size(); ++i)
        sums[i] += weight * (other.values[i] - own.values[i]);
    }
    for (size_t i = 0; i < sums.size(); ++i) {
      result[pixel * channels + input.active()[i]] += sums[i] / total;
    }
  }
  return result;
}

std::vector<std::vector<double>> Patches(const TensorView& tensor, const Options& options) {
  const Image image(tensor, options.border);
  const Nlm& nlm = std::get<Nlm>(options.operation);
  std::vector<std::vector<double>> patches(image.pixels());
  for (int64_t pixel = 0; pixel < image.pixels(); ++pixel) {
    patches[pixel] = image.Patch(image.Position(pixel), nlm.patch_radius, nlm.sigma_range);
  }
  return patches;
}

}  // namespace hdfilter::test
