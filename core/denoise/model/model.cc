#include "core/denoise/model/model.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"

namespace hdfilter::internal {
namespace {

constexpr double kLargest = std::numeric_limits<double>::max();

// Hands out values for as long as they are there and in range, and `low` after that.
class Reader {
 public:
  explicit Reader(std::span<const double> values) : values_(values) {}

  double Next(double low, double high) {
    ok_ = ok_ && next_ < values_.size() && values_[next_] >= low && values_[next_] <= high;
    return ok_ ? values_[next_++] : low;
  }

  bool read_all() const { return ok_ && next_ == values_.size(); }

 private:
  std::span<const double> values_;
  size_t next_ = 0;
  bool ok_ = true;
};

}  // namespace

std::vector<Range> Groups(int64_t planes) {
  const int64_t count = DivideUp(planes, kLargestGroup);
  std::vector<Range> groups(count);
  for (int64_t i = 0; i < count; ++i) groups[i] = {planes * i / count, planes * (i + 1) / count};
  return groups;
}

bool DenoiseModel::is_white() const {
  return std::ranges::all_of(subspaces, [](const Subspace& subspace) {
    return std::ranges::all_of(subspace.grains, &Grain::empty);
  });
}

std::vector<double> Pack(const DenoiseModel& model) {
  std::vector<double> packed = {static_cast<double>(model.channels.size()),
                                model.striped ? 1.0 : 0.0, model.varies ? 1.0 : 0.0,
                                static_cast<double>(model.spacing)};
  for (const ChannelModel& channel : model.channels) {
    packed.insert(packed.end(), {static_cast<double>(channel.law), channel.noise, channel.pivot,
                                 channel.zero, channel.lift, channel.mean, channel.floor,
                                 channel.ceiling, channel.sparse ? 1.0 : 0.0});
  }
  for (const Subspace& subspace : model.subspaces) {
    packed.push_back(static_cast<double>(subspace.dims()));
    packed.push_back(subspace.from_camera ? 1 : 0);
    packed.insert(packed.end(), subspace.noise.begin(), subspace.noise.end());
    packed.insert(packed.end(), subspace.basis.begin(), subspace.basis.end());
    packed.insert(packed.end(), subspace.covariance.begin(), subspace.covariance.end());
    for (const Grain& grain : subspace.grains) {
      packed.push_back(grain.empty() ? 0 : 1);
      packed.insert(packed.end(), grain.begin(), grain.end());
    }
  }
  // The tuner counts on these coming last.
  ForEachNumber(model.tuning, [&](double number) { packed.push_back(number); });
  return packed;
}

absl::StatusOr<DenoiseModel> Unpack(std::span<const double> packed, int64_t planes,
                                    int64_t cell_size) {
  Reader reader(packed);
  reader.Next(static_cast<double>(planes), static_cast<double>(planes));
  DenoiseModel model = {.channels = std::vector<ChannelModel>(planes),
                        .striped = reader.Next(0, 1) > 0,
                        .varies = reader.Next(0, 1) > 0,
                        .spacing = std::lround(reader.Next(1, kWidestSpacing))};
  for (ChannelModel& channel : model.channels) {
    channel.law = static_cast<NoiseModel>(std::lround(reader.Next(
        static_cast<double>(NoiseModel::kWhite), static_cast<double>(NoiseModel::kRician))));
    channel.noise = reader.Next(0, kLargest);
    channel.pivot = reader.Next(-kLargest, kLargest);
    channel.zero = reader.Next(-kLargest, channel.pivot);
    channel.lift = reader.Next(1, 100);
    channel.mean = reader.Next(-kLargest, kLargest);
    channel.floor = reader.Next(-kLargest, kLargest);
    channel.ceiling = reader.Next(channel.floor, kLargest);
    channel.sparse = reader.Next(0, 1) > 0;
  }
  for (const Range& group : Groups(planes)) {
    Subspace& subspace = model.subspaces.emplace_back(Subspace{.planes = group});
    subspace.noise.resize(std::lround(reader.Next(1, std::min(group.size(), kMostComponents))));
    subspace.from_camera = reader.Next(0, 1) > 0;
    subspace.basis.resize(subspace.dims() * group.size());
    for (float& noise : subspace.noise) noise = static_cast<float>(reader.Next(1e-3, 1e3));
    for (float& entry : subspace.basis) entry = static_cast<float>(reader.Next(-1.001, 1.001));
    subspace.covariance.resize(subspace.dims() * subspace.dims());
    for (float& entry : subspace.covariance) entry = static_cast<float>(reader.Next(-1e9, 1e9));
    subspace.grains.resize(subspace.dims());
    for (Grain& grain : subspace.grains) {
      grain.resize(reader.Next(0, 1) > 0 ? cell_size : 0);
      for (float& deviation : grain) deviation = static_cast<float>(reader.Next(1e-4, 100));
    }
  }
  ForEachNumber(model.tuning, [&](double& number) { number = reader.Next(0, 100); });
  if (reader.read_all()) return model;
  return absl::InvalidArgumentError(absl::StrCat(
      "calibration.denoise_model is not a model of ", planes,
      " channels: calibrate with denoise on the same channels, and pass the result unchanged"));
}

}  // namespace hdfilter::internal
