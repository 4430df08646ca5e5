#include "core/assess/trial.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "core/base/planes.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/base/tiling.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

constexpr std::array kCompanions = {&Inputs::guide, &Inputs::extra_guide, &Inputs::weights,
                                    &Inputs::noise_map};

// A box of about so many pixels, whose sides are whole cells where the region allows.
Vec3 BoxSize(const Box& region, int64_t pixels) {
  constexpr int64_t kShortestSide = 16;
  Vec3 size = Size(region);
  while (Volume(size) > pixels) {
    int64_t& longest = *std::ranges::max_element(size);
    if (longest <= kShortestSide) break;
    longest = RoundUp(DivideUp(longest, 2), kShortestSide);
  }
  return size;
}

std::vector<int64_t> LastAxes(const Vec3& all, size_t axes) {
  return {all.end() - axes, all.end()};
}

std::vector<std::byte> Crop(const TensorView& tensor, const Box& box) {
  const auto pixel_bytes = static_cast<int64_t>(tensor.info.channels * SizeOf(tensor.info.type));
  std::vector<std::byte> bytes;
  bytes.reserve(Volume(Size(box)) * pixel_bytes);
  ForEachRow(box, [&](const Vec3& row) {
    const auto first =
        tensor.bytes.begin() + Ravel(row, ToVec3(tensor.info.shape, 1)) * pixel_bytes;
    bytes.insert(bytes.end(), first, first + box[kX].size() * pixel_bytes);
  });
  return bytes;
}

std::vector<double> CropValues(const TensorView& tensor, const Box& box) {
  const std::vector<std::byte> bytes = Crop(tensor, box);
  std::vector<double> values(bytes.size() / SizeOf(tensor.info.type));
  VisitType(tensor.info.type, [&](auto zero) {
    const IsMissing<decltype(zero)> is_missing(StoredNodata(tensor.info));
    const auto* samples = reinterpret_cast<const decltype(zero)*>(bytes.data());
    for (size_t i = 0; i < values.size(); ++i) {
      values[i] = is_missing(samples[i]) ? std::numeric_limits<double>::quiet_NaN() : samples[i];
    }
  });
  return values;
}

}  // namespace

BoxSample SampleBoxes(const Box& region, int64_t channels, int64_t most_pixels) {
  // Beyond this many channels it is the samples that count.
  constexpr int64_t kFreeChannels = 4;
  // Enough to stand for a scene, whose parts differ severalfold in their errors.
  constexpr int64_t kSpreadBoxes = 64;
  constexpr int64_t kCoveringBoxes = 4;
  const int64_t pixels = most_pixels * kFreeChannels / std::max(channels, kFreeChannels);
  const int64_t all = Volume(Size(region));
  const bool covers = all <= pixels;
  const Tiling grid(region, BoxSize(region, pixels / (covers ? kCoveringBoxes : kSpreadBoxes)));
  const int64_t count =
      covers ? grid.count() : std::clamp<int64_t>(pixels / Volume(Size(grid[0])), 1, grid.count());
  BoxSample sample = {.share = 0};
  Random random(0, 0);
  for (int64_t i = 0; i < count; ++i) {
    const int64_t first = grid.count() * i / count;
    const Box& box = sample.boxes.emplace_back(
        grid[first + random.Below(grid.count() * (i + 1) / count - first)]);
    sample.share += static_cast<double>(Volume(Size(box))) / static_cast<double>(all);
  }
  return sample;
}

Box Surroundings(const Inputs& inputs, const Options& options, const Box& box) {
  const Vec3 shape = ToVec3(inputs.input.info.shape, 1);
  // Denoise reads further, but what lies there hardly changes its error.
  const int64_t near = shape[kZ] > 1 ? 8 : 24;
  const Vec3 halo = std::holds_alternative<Denoise>(options.operation)
                        ? Vec3{near, near, near}
                        : ToVec3(MakeSpec(inputs, options).parameters.halo, 0);
  Box around = Grown(box, halo);
  for (const int axis : {kZ, kY, kX}) {
    around[axis] = around[axis].Within({0, shape[axis]});
    // A mosaic must keep its phases.
    around[axis].begin -= around[axis].begin % 2;
  }
  return around;
}

Inputs TrialInputs(const Inputs& inputs, const Box& surroundings) {
  const auto cropped = [&](TensorInfo info) {
    info.shape = LastAxes(Size(surroundings), info.shape.size());
    return TensorView{info};
  };
  Inputs own = {.input = cropped(inputs.input.info)};
  own.input.info.type = DataType::kFloat64;
  own.input.info.nodata.reset();
  for (const auto companion : kCompanions) {
    if (const auto& whole = inputs.*companion) own.*companion = cropped(whole->info);
  }
  return own;
}

absl::StatusOr<Trial> Trial::Make(const Inputs& inputs, const Options& options, const Box& box,
                                  const NoiseSource& noise, const ProgressHook& hook) {
  const Box around = Surroundings(inputs, options, box);
  Trial trial;
  trial.hook_ = &hook;
  trial.shape_ = Size(box);
  trial.size_ = Size(around);
  for (const int axis : {kZ, kY, kX}) trial.corner_[axis] = box[axis].begin - around[axis].begin;
  trial.inputs_ = TrialInputs(inputs, around);
  trial.values_ = CropValues(inputs.input, around);
  trial.inputs_.input.bytes = std::as_bytes(std::span(trial.values_));
  for (const auto companion : kCompanions) {
    const auto& whole = inputs.*companion;
    auto& own = trial.inputs_.*companion;
    if (whole && own) own->bytes = trial.companions_.emplace_back(Crop(*whole, around));
  }

  Options asking = noise.options;
  std::get<Denoise>(asking.operation).output = DenoiseOutput::kNoise;
  asking.output_type = DataType::kFloat64;
  absl::StatusOr<Result> map = hdfilter::Filter(
      {.input = trial.inputs_.input, .noise_map = trial.inputs_.noise_map}, asking, hook);
  if (!map.ok()) return map.status();
  trial.noise_ = std::move(map->output);
  trial.nudged_ = trial.values_;
  const std::span<const double> deviations = std::as_const(trial.noise_).samples<double>();
  Random random(options.seed, Ravel(Absolute(box, {}), ToVec3(inputs.input.info.shape, 1)));
  for (size_t i = 0; i < deviations.size(); ++i) {
    trial.nudged_[i] += (static_cast<double>(random.Bits() >> 63) * 2 - 1) * kNudge * deviations[i];
  }
  return trial;
}

absl::StatusOr<Tensor> Trial::Filter(Options options, bool nudged) const {
  Inputs inputs = inputs_;
  if (nudged) inputs.input.bytes = std::as_bytes(std::span(nudged_));
  if (std::holds_alternative<Denoise>(options.operation)) {
    inputs = {.input = inputs.input, .noise_map = inputs.noise_map};
  }
  const size_t axes = inputs.input.info.shape.size();
  options.region = {LastAxes(corner_, axes), LastAxes(shape_, axes)};
  options.output_type = DataType::kFloat64;
  absl::StatusOr<Result> result = hdfilter::Filter(inputs, options, *hook_);
  if (!result.ok()) return result.status();
  return std::move(result->output);
}

Trial::Sample Trial::At(const Vec3& pixel, int64_t channel) const {
  const Vec3 at = {corner_[kZ] + pixel[kZ], corner_[kY] + pixel[kY], corner_[kX] + pixel[kX]};
  const int64_t i = Ravel(at, size_) * channels() + channel;
  return {values_[i], nudged_[i] - values_[i], noise_.samples<double>()[i]};
}

}  // namespace hdfilter::internal
