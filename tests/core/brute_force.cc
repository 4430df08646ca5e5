#include "tests/core/brute_force.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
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

  int64_t Index(const Point& at) const { return (at[0] * shape_[1] + at[1]) * shape_[2] + at[2]; }
  const Point& shape() const { return shape_; }

  // From `each`, or from `all` if that is empty.
  Point Radii(int all, const std::vector<int>& each = {}) const {
    Point radii{};
    const size_t axes = info_.shape.size();
    for (size_t i = 0; i < axes; ++i) radii[3 - axes + i] = each.empty() ? all : Pick(each, i);
    return radii;
  }

  bool Contains(const Point& at) const {
    for (int axis = 0; axis < 3; ++axis) {
      if (at[axis] < 0 || at[axis] >= shape_[axis]) return false;
    }
    return true;
  }

  // The pixel inside that stands for `at`.
  Point Inside(Point at) const {
    for (int axis = 0; axis < 3; ++axis) {
      int64_t& i = at[axis];
      const int64_t last = shape_[axis] - 1;
      if (border_ == Border::kReplicate || last == 0) i = std::clamp<int64_t>(i, 0, last);
      while (border_ == Border::kWrap && (i < 0 || i > last)) i += i < 0 ? last + 1 : -last - 1;
      while (i < 0 || i > last) i = i < 0 ? -i : 2 * last - i;
    }
    return at;
  }

  double Sample(Point at, int channel) const {
    at = Inside(at);
    return values_[Index(at) * info_.channels + channel];
  }

  bool IsValid(const Point& at) const {
    if (info_.alpha_channel && Sample(at, *info_.alpha_channel) == 0) return false;
    return std::ranges::none_of(active_, [&](int c) { return std::isnan(Sample(at, c)); });
  }

  std::vector<double> Patch(const Point& at, const Point& radii,
                            const std::vector<double>& sigmas) const {
    std::vector<double> patch;
    for (const int c : active_) {
      for (const Point& offset : Offsets(radii)) {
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

double LogKernel(RangeKernel kernel, const std::vector<double>& a, const std::vector<double>& b) {
  double squared = 0;
  for (size_t i = 0; i < a.size(); ++i) squared += (a[i] - b[i]) * (a[i] - b[i]);
  if (kernel == RangeKernel::kGaussian) return -squared / 2;
  return kernel == RangeKernel::kExponential ? -std::sqrt(squared) : -std::log1p(squared / 2);
}

std::vector<double> Project(const std::vector<double>& patch, const std::vector<double>& basis) {
  if (basis.empty()) return patch;
  std::vector<double> projected;
  for (auto row = basis.begin(); row != basis.end(); row += std::ssize(patch)) {
    projected.push_back(std::inner_product(patch.begin(), patch.end(), row, 0.0));
  }
  return projected;
}

// One request, pixel by pixel.
class Definition {
 public:
  Definition(const Inputs& inputs, const Options& options, const std::vector<double>& patch_basis)
      : inputs_(inputs),
        options_(options),
        patch_basis_(patch_basis),
        input_(inputs.input, options.border),
        guide_(inputs.guide.value_or(inputs.input), options.border),
        extra_(inputs.extra_guide.value_or(inputs.guide.value_or(inputs.input)), options.border),
        weights_(inputs.weights.value_or(inputs.input), options.border) {
    if (const auto* nlm = std::get_if<Nlm>(&options.operation)) {
      sigma_range_ = nlm->sigma_range;
      patch_ = input_.Radii(nlm->patch_radius, nlm->patch_radii);
      radii_ = input_.Radii(nlm->search_radius, nlm->search_radii);
      return;
    }
    const auto& bilateral = std::get<Bilateral>(options.operation);
    sigma_range_ = bilateral.sigma_range;
    const size_t axes = inputs.input.info.shape.size();
    for (size_t i = 0; i < axes; ++i) {
      const double sigma = Pick(bilateral.sigma_space, i);
      if (sigma == 0) continue;
      sigma_space_[3 - axes + i] = sigma;
      radii_[3 - axes + i] =
          bilateral.radius.empty() ? std::ceil(3 * sigma) : Pick(bilateral.radius, i);
    }
  }

  std::vector<double> Filter() {
    const int64_t channels = inputs_.input.info.channels;
    const std::vector<double> original = Values(inputs_.input);
    std::vector<double> result;
    for (int64_t pixel = 0; pixel < guide_.pixels(); ++pixel) {
      const Point centre = guide_.Position(pixel);
      Point own;
      for (int axis = 0; axis < 3; ++axis) own[axis] = Holder(axis, centre[axis]);
      const auto samples = original.begin() + input_.Index(own) * channels;
      result.insert(result.end(), samples, samples + channels);
      FilterPixel(centre, own, &result[pixel * channels]);
    }
    return result;
  }

 private:
  // What the filter needs of a pixel of the extended input. One that gives nothing has no values.
  struct Giver {
    std::vector<double> features{};
    // The part of those that comes from the extra guide.
    std::vector<double> extra{};
    std::vector<double> values{};
    double log_weight = 0;
  };

  // The input's pixel that a pixel of the output lies in.
  int64_t Holder(int axis, int64_t at) const {
    return (2 * at + 1) * input_.shape()[axis] / (2 * guide_.shape()[axis]);
  }

  // Where the centre of a pixel of the input lies in the output.
  double Centre(int axis, int64_t at) const {
    return (at + 0.5) * guide_.shape()[axis] / input_.shape()[axis] - 0.5;
  }

  std::vector<double> ExtraFeatures(const Point& at) const {
    return inputs_.extra_guide ? extra_.Patch(at, {}, options_.extra_sigma) : std::vector<double>();
  }

  std::vector<double> Features(const Point& at) const {
    std::vector<double> features = Project(guide_.Patch(at, patch_, sigma_range_), patch_basis_);
    for (const double part : ExtraFeatures(at)) features.push_back(part);
    return features;
  }

  // Those at the centre of a pixel of a smaller input, from the valid pixels around it.
  std::optional<std::vector<double>> FeaturesBetween(const Point& coarse) const {
    std::vector<double> sum;
    double total = 0;
    for (Point at : Offsets({1, 1, 1})) {
      double weight = 1;
      for (int axis = 0; axis < 3; ++axis) {
        const double centre = Centre(axis, coarse[axis]);
        at[axis] += std::lround(centre);
        weight *= std::max(0.0, 1 - std::abs(at[axis] - centre));
      }
      if (weight < 1e-9 || !guide_.IsValid(at) || !extra_.IsValid(at)) continue;
      const std::vector<double> features = Features(at);
      sum.resize(features.size());
      for (size_t i = 0; i < sum.size(); ++i) sum[i] += weight * features[i];
      total += weight;
    }
    for (double& part : sum) part /= total;
    return total > 0 ? std::optional(sum) : std::nullopt;
  }

  Giver Describe(const Point& at) const {
    const double weight = inputs_.weights ? weights_.Sample(at, 0) : 1;
    if ((options_.border == Border::kClip && !input_.Contains(at)) || !input_.IsValid(at) ||
        !(weight > 0)) {
      return {};
    }
    Giver giver = {.log_weight = std::log(weight)};
    if (input_.shape() != guide_.shape()) {
      const auto features = FeaturesBetween(input_.Inside(at));
      if (!features) return {};
      giver.features = *features;
    } else {
      if (!guide_.IsValid(at) || !extra_.IsValid(at)) return {};
      giver.features = Features(at);
      giver.extra = ExtraFeatures(at);
    }
    for (const int c : input_.active()) giver.values.push_back(input_.Sample(at, c));
    return giver;
  }

  // The input's pixels in the window along one axis, with the logarithms of their weights.
  std::vector<std::pair<int64_t, double>> Taps(int axis, int64_t centre, int64_t own) const {
    std::vector<std::pair<int64_t, double>> taps;
    for (int64_t at = own - radii_[axis] - 1; at <= own + radii_[axis] + 1; ++at) {
      const double distance = Centre(axis, at) - centre;
      if (std::abs(distance) > radii_[axis] + 1e-9 && at != own) continue;
      taps.emplace_back(at, -std::pow(distance / sigma_space_[axis], 2) / 2);
    }
    return taps;
  }

  void FilterPixel(const Point& centre, const Point& own, double* samples) {
    const bool missing = !input_.IsValid(own);
    if ((missing && !options_.fill) || (inputs_.guide && !guide_.IsValid(centre)) ||
        (inputs_.extra_guide && !extra_.IsValid(centre))) {
      return;
    }
    const bool by_distance = missing && !inputs_.guide;
    const std::vector<double> features = by_distance ? ExtraFeatures(centre) : Features(centre);
    std::vector<std::pair<const Giver*, double>> found;
    const auto rows = Taps(1, centre[1], own[1]);
    const auto columns = Taps(2, centre[2], own[2]);
    for (const auto& [z, log_z] : Taps(0, centre[0], own[0])) {
      for (const auto& [y, log_y] : rows) {
        std::vector<std::optional<Giver>>& row = known_[{z, y}];
        row.resize(input_.shape()[2] + 2 * radii_[2] + 2);
        for (const auto& [x, log_x] : columns) {
          std::optional<Giver>& giver = row[x + radii_[2] + 1];
          if (!giver) giver = Describe({z, y, x});
          if (giver->values.empty()) continue;
          const double log_kernel = LogKernel(options_.range_kernel, features,
                                              by_distance ? giver->extra : giver->features);
          found.emplace_back(&*giver, log_z + log_y + log_x + giver->log_weight + log_kernel);
        }
      }
    }
    if (found.empty()) return;

    // Sums are taken relative to the heaviest giver. That keeps weights from underflowing, and the
    // digits of a large offset.
    const auto [heaviest, top] = std::ranges::max(found, {}, &decltype(found)::value_type::second);
    std::vector<double> sums(heaviest->values.size());
    double total = 0;
    for (const auto& [giver, log] : found) {
      const double weight = std::exp(log - top);
      total += weight;
      for (size_t i = 0; i < sums.size(); ++i) {
        sums[i] += weight * (giver->values[i] - heaviest->values[i]);
      }
    }
    for (size_t i = 0; i < sums.size(); ++i) {
      samples[input_.active()[i]] = heaviest->values[i] + sums[i] / total;
    }
  }

  const Inputs& inputs_;
  const Options& options_;
  const std::vector<double>& patch_basis_;
  Image input_, guide_, extra_, weights_;
  std::vector<double> sigma_range_;
  std::array<double, 3> sigma_space_ = {kInf, kInf, kInf};
  Point patch_{};
  Point radii_{};
  // By z and y.
  std::map<std::pair<int64_t, int64_t>, std::vector<std::optional<Giver>>> known_;
};

}  // namespace

std::vector<double> BruteForce(const Inputs& inputs, const Options& options,
                               const std::vector<double>& patch_basis) {
  return Definition(inputs, options, patch_basis).Filter();
}

std::vector<std::vector<double>> Patches(const TensorView& tensor, const Options& options) {
  const Image image(tensor, options.border);
  const Nlm& nlm = std::get<Nlm>(options.operation);
  std::vector<std::vector<double>> patches(image.pixels());
  for (int64_t pixel = 0; pixel < image.pixels(); ++pixel) {
    patches[pixel] =
        image.Patch(image.Position(pixel), image.Radii(nlm.patch_radius), nlm.sigma_range);
  }
  return patches;
}

}  // namespace hdfilter::test
