#include "client/gateway/view/scene.h"

#include <algorithm>
#include <cstring>

#include "client/formats/status.h"

namespace hdfilter::gateway {
namespace {

// Sending this much takes a few milliseconds, so a smaller image is not cut.
constexpr size_t kSmallBytes = 8 << 20;
// A cut is made on a grid of this step, so that it is never smaller than the filters' patches.
constexpr Point kGrid = {8, 64, 64};

// The parameters that change the result, or without `sliders` those that change the calibration.
// One value on a slider scales a filter, which teaches it nothing new.
Pairs Key(const Settings& settings, bool sliders) {
  Pairs key = settings.given();
  std::erase_if(key, [&](const auto& parameter) {
    const cli::Flag& flag = *settings.Find(parameter.first);
    double number = 0;
    return flag.group == "Request" || flag.group == "Output" ||
           (!sliders && flag.slider && cli::Parse(parameter.second, &number));
  });
  std::ranges::sort(key);
  return key;
}

// The page shows the filtered image, in the input's own type.
Options OptionsFor(const Settings& settings) {
  Options options = settings.job.options;
  options.output_type.reset();
  if (auto* denoise = std::get_if<Denoise>(&options.operation))
    denoise->output = DenoiseOutput::kImage;
  return options;
}

std::vector<int64_t> LastAxes(const Point& point, size_t axes) {
  return {point.end() - axes, point.end()};
}

// `box` with its halo, out to the grid.
Box Surround(const Box& box, const std::vector<int>& halo, const Point& frame, Border border) {
  Box outer;
  for (size_t axis = 0; axis < 3; ++axis) {
    const int64_t reach = axis + halo.size() < 3 ? 0 : halo[axis + halo.size() - 3];
    const int64_t step = kGrid[axis];
    int64_t first = box.offset[axis] - reach, end = first + box.shape[axis] + 2 * reach;
    if (border == Border::kWrap && (first < 0 || end > frame[axis])) first = 0, end = frame[axis];
    end = std::min((end + step - 1) / step * step, frame[axis]);
    outer.offset[axis] = std::max<int64_t>(std::min(first, end - step), 0) / step * step;
    outer.shape[axis] = end - outer.offset[axis];
  }
  return outer;
}

absl::StatusOr<Tensor> Cut(const TensorView& tensor, const Box& box) {
  TensorInfo info = tensor.info;
  const Point frame = ToPoint(info.shape);
  info.shape = LastAxes(box.shape, info.shape.size());
  ASSIGN_OR_RETURN(Tensor part, Tensor::Allocate(info));
  const size_t pixel_bytes = info.channels * SizeOf(info.type),
               row_bytes = box.shape[2] * pixel_bytes;
  for (int64_t row = 0; row < box.shape[0] * box.shape[1]; ++row) {
    const int64_t z = box.offset[0] + row / box.shape[1], y = box.offset[1] + row % box.shape[1];
    const int64_t first = (z * frame[1] + y) * frame[2] + box.offset[2];
    std::memcpy(&part.bytes()[row * row_bytes], &tensor.bytes[first * pixel_bytes], row_bytes);
  }
  return part;
}

// Filters `box`. If there is an `outer` one, the service is sent only that.
absl::StatusOr<Result> FilterPart(Inputs inputs, Options options, const Box& box,
                                  const std::optional<Box>& outer, const Filter& filter) {
  std::vector<TensorView*> tensors = {&inputs.input};
  for (const cli::Role& role : cli::kRoles) {
    if (auto& tensor = inputs.*role.tensor) tensors.push_back(&*tensor);
  }
  std::vector<Tensor> parts;
  Point offset = box.offset;
  if (outer) {
    std::ranges::transform(offset, outer->offset, offset.begin(), std::minus<>());
    for (TensorView* tensor : tensors) {
      ASSIGN_OR_RETURN(parts.emplace_back(), Cut(*tensor, *outer));
      *tensor = parts.back().view();
    }
  }
  const size_t axes = inputs.input.info.shape.size();
  options.region = Region{LastAxes(offset, axes), LastAxes(box.shape, axes)};
  return filter(inputs, options);
}

// Only a large image is cut, and only if its tensors have one shape.
bool IsWorthCutting(const Inputs& inputs) {
  return inputs.input.bytes.size() > kSmallBytes &&
         std::ranges::all_of(cli::kRoles, [&](const cli::Role& role) {
           const auto& tensor = inputs.*role.tensor;
           return !tensor || tensor->info.shape == inputs.input.info.shape;
         });
}

}  // namespace

Point ToPoint(const std::vector<int64_t>& shape) {
  Point point = {1, 1, 1};
  std::ranges::copy_backward(shape, point.end());
  return point;
}

bool Box::Contains(const Box& other) const {
  for (int axis = 0; axis < 3; ++axis) {
    const int64_t margin = other.offset[axis] - offset[axis];
    if (margin < 0 || margin + other.shape[axis] > shape[axis]) return false;
  }
  return true;
}

size_t Scene::bytes() const {
  const TensorInfo& input = decoded_.input.info();
  size_t files = input.bytes();
  int64_t pixels = input.pixels();
  for (const std::optional<Tensor>& companion : decoded_.companions) {
    if (!companion) continue;
    files += companion->bytes().size();
    pixels = std::max(pixels, companion->info().pixels());
  }
  return files + pixels * input.channels * SizeOf(input.type);
}

Inputs Scene::InputsFor(const Settings& settings) const {
  // The upload serves every operation, and each takes the files that it has a use for.
  Inputs inputs = decoded_.inputs();
  for (const cli::Role& role : cli::kRoles) {
    for (const cli::Flag* flag : settings.parameters()) {
      if (!flag->shown && flag->name.substr(2) == role.flag) (inputs.*role.tensor).reset();
    }
  }
  return inputs;
}

Point Scene::Frame(const Settings& settings) const {
  const Inputs inputs = InputsFor(settings);
  const bool enlarged = settings.job.options.upsample && inputs.guide;
  return ToPoint((enlarged ? *inputs.guide : inputs.input).info.shape);
}

absl::StatusOr<Report> Scene::Calibrate(const Settings& settings, const Filter& filter) {
  const Pairs key = Key(settings, /*sliders=*/false);
  std::unique_lock lock(mutex_);
  if (const auto known = calibrations_.find(settings.operation);
      known != calibrations_.end() && known->second.first == key) {
    return known->second.second;
  }
  lock.unlock();
  Options options = OptionsFor(settings);
  options.calibrate_only = true;
  ASSIGN_OR_RETURN(const Result result, filter(InputsFor(settings), options));
  lock.lock();
  calibrations_[settings.operation] = {key, result.report};
  return result.report;
}

absl::StatusOr<std::shared_ptr<const Patch>> Scene::Filtered(const Settings& settings,
                                                             const Box& box, const Filter& filter) {
  const std::pair key(settings.operation, Key(settings, /*sliders=*/true));
  std::unique_lock lock(mutex_);
  if (patch_ != nullptr && patch_settings_ == key && patch_->box.Contains(box)) return patch_;
  lock.unlock();

  const Inputs inputs = InputsFor(settings);
  const Point frame = Frame(settings);
  Options options = OptionsFor(settings);
  std::optional<Box> outer;
  Report whole;
  if (IsWorthCutting(inputs)) {
    ASSIGN_OR_RETURN(whole, Calibrate(settings, filter));
    options.calibration = whole.calibration;
    // The sliders change the halo, which the service tells for a corner as well as for the whole.
    const Box corner{{}, {1, 1, 1}};
    Options probe = options;
    probe.calibrate_only = true;
    const bool everywhere =
        options.method == Method::kMonteCarlo && options.monte_carlo.whole_image;
    ASSIGN_OR_RETURN(
        const Result probed,
        FilterPart(inputs, probe, corner, Surround(corner, {}, frame, Border::kClip), filter));
    if (!everywhere) outer = Surround(box, probed.report.parameters.halo, frame, options.border);
  }
  ASSIGN_OR_RETURN(Result result, FilterPart(inputs, options, box, outer, filter));
  // Denoising warns as it learns. The other filters' warnings go by their sliders.
  if (std::holds_alternative<Denoise>(options.operation) && whole.calibration) {
    result.report.warnings = whole.warnings;
  }
  auto patch = std::make_shared<const Patch>(box, std::move(result));
  lock.lock();
  // One pixel's spectrum does not displace the picture.
  if (box.shape != Point{1, 1, 1}) std::tie(patch_settings_, patch_) = std::tie(key, patch);
  return patch;
}

}  // namespace hdfilter::gateway
