#include "core/plan/validate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/base/samples.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

constexpr int kMaxRadius = 300'000;
constexpr int kMaxPatchRadius = 100;
constexpr double kMaxPatchSamples = 1 << 20;
constexpr int kMaxPcaDims = 256;
constexpr int kMaxLandmarks = 1024;
// An eigendecomposition cannot be cancelled, and beyond this it takes over 100 ms.
constexpr int kMaxDecomposedLandmarks = 256;

// Keeps the first broken rule.
class Checker {
 public:
  const absl::Status& status() const { return status_; }

  template <class... Parts>
  void Require(bool holds, const Parts&... message) {
    if (!holds && status_.ok()) status_ = absl::InvalidArgumentError(absl::StrCat(message...));
  }

  // NaN is within no range.
  template <class T>
  void Within(const std::string& field, T value, double low, double high) {
    Require(value >= low && value <= high, field, " is ", value, ": it must be from ", low, " to ",
            high);
  }

  void Positive(const std::string& field, double value) {
    Require(value > 0 && std::isfinite(value), field, " is ", value,
            ": it must be finite and above 0");
  }

  void OneOrPerAxis(const std::string& field, size_t count, const TensorInfo& input) {
    Require(count == 1 || count == input.shape.size(), field, " has ", count,
            " values but the input has ", input.shape.size(),
            " spatial axes: give one value, or one per axis");
  }

  void OneOrPerChannel(const std::string& field, size_t count, const char* tensor,
                       int64_t channels) {
    Require(count == 1 || std::cmp_equal(count, channels), field, " has ", count,
            " values but the ", tensor, " has ", channels,
            " channels: give one value, or one per channel");
  }

  void RangeSigmas(const std::string& field, const std::vector<double>& sigmas, const char* tensor,
                   int64_t channels) {
    OneOrPerChannel(field, sigmas.size(), tensor, channels);
    for (const double sigma : sigmas) Positive(field, sigma);
  }

 private:
  absl::Status status_;
};

std::vector<std::pair<std::string, const TensorView*>> Tensors(const Inputs& inputs) {
  std::vector<std::pair<std::string, const TensorView*>> tensors = {{"input", &inputs.input}};
  if (inputs.guide) tensors.emplace_back("guide", &*inputs.guide);
  if (inputs.extra_guide) tensors.emplace_back("extra_guide", &*inputs.extra_guide);
  if (inputs.weights) tensors.emplace_back("weights", &*inputs.weights);
  if (inputs.noise_map) tensors.emplace_back("noise_map", &*inputs.noise_map);
  return tensors;
}

const TensorInfo& GuideInfo(const Inputs& inputs) {
  return inputs.guide ? inputs.guide->info : inputs.input.info;
}

template <class Operation>
void CheckSigmaRange(const Operation& operation, const Inputs& inputs, Checker& check) {
  if (!operation.auto_sigma_range) {
    check.RangeSigmas("sigma_range", operation.sigma_range, "guide", GuideInfo(inputs).channels);
    return;
  }
  check.Require(operation.sigma_range.empty(), "sigma_range is ",
                absl::StrJoin(operation.sigma_range, ","),
                " but auto_sigma_range is set: give one of them");
  check.Require(!inputs.guide,
                "sigma_range is auto, but it is in the units of a separate guide, "
                "which the input's noise says nothing about: give a value");
}

void CheckOperation(const Bilateral& bilateral, const Inputs& inputs, Checker& check) {
  check.OneOrPerAxis("sigma_space", bilateral.sigma_space.size(), inputs.input.info);
  for (const double sigma : bilateral.sigma_space) {
    check.Within("sigma_space", sigma, 0, bilateral.radius.empty() ? kMaxRadius / 3.0 : 1e300);
  }
  CheckSigmaRange(bilateral, inputs, check);
  if (!bilateral.radius.empty()) {
    check.OneOrPerAxis("radius", bilateral.radius.size(), inputs.input.info);
  }
  for (const int radius : bilateral.radius) check.Within("radius", radius, 0, kMaxRadius);
}

void CheckOperation(const Nlm& nlm, const Inputs& inputs, Checker& check) {
  const TensorInfo& guide = GuideInfo(inputs);
  CheckSigmaRange(nlm, inputs, check);
  check.Within("patch_radius", nlm.patch_radius, 0, kMaxPatchRadius);
  check.Within("search_radius", nlm.search_radius, 0, kMaxRadius);
  check.Within("pca_dims", nlm.pca_dims, 0, kMaxPcaDims);
  const auto check_radii = [&](const std::string& field, const std::vector<int>& radii, int most) {
    if (!radii.empty()) check.OneOrPerAxis(field, radii.size(), inputs.input.info);
    for (const int radius : radii) check.Within(field, radius, 0, most);
  };
  check_radii("patch_radii", nlm.patch_radii, kMaxPatchRadius);
  check_radii("search_radii", nlm.search_radii, kMaxRadius);
  if (!check.status().ok()) return;
  const std::vector patch =
      nlm.patch_radii.empty() ? std::vector{nlm.patch_radius} : nlm.patch_radii;
  auto samples = static_cast<double>(guide.channels);
  for (size_t axis = 0; axis < guide.shape.size(); ++axis)
    samples *= 2 * OneOrEach(patch, axis) + 1;
  check.Require(samples <= kMaxPatchSamples, "patch_radius is ", absl::StrJoin(patch, ","),
                ", so a patch has ", samples, " samples: it may have at most ", kMaxPatchSamples);
}

// A level can be given in one of three ways.
void CheckGivenNoise(const Denoise& denoise, const Inputs& inputs, Checker& check) {
  const TensorInfo& input = inputs.input.info;
  const NoiseModel model = denoise.noise_model;
  const std::string name(Name(model));
  check.Require(
      std::ranges::count(std::array{!denoise.noise_sigma.empty(), inputs.noise_map.has_value(),
                                    denoise.gain.has_value()},
                         true) <= 1,
      "noise_sigma, noise_map and gain each give the noise's level: set only one of them");
  if (denoise.gain) check.Positive("gain", *denoise.gain);
  if (denoise.read_noise) check.Within("read_noise", *denoise.read_noise, 0, 1e150);
  if (denoise.black_level) check.Within("black_level", *denoise.black_level, -1e150, 1e150);
  check.Require(denoise.gain || !(denoise.read_noise || denoise.black_level),
                denoise.read_noise ? "read_noise" : "black_level",
                " is set but gain is not: give the camera's gain too, or else noise_sigma");
  check.Require(!denoise.gain || model == NoiseModel::kAuto || model == NoiseModel::kPoisson,
                "noise_model is ", name,
                ", but a gain describes poisson noise: leave one of them out");
  if (!inputs.noise_map) return;
  const TensorInfo& map = inputs.noise_map->info;
  check.Require(map.shape == input.shape, "noise_map.shape is ", absl::StrJoin(map.shape, "x"),
                ": it must equal the input's, ", absl::StrJoin(input.shape, "x"));
  check.Require(map.channels == 1 || map.channels == input.channels, "noise_map has ", map.channels,
                " channels but the input has ", input.channels, ": give one, or one per channel");
  check.Require(model != NoiseModel::kPoisson && model != NoiseModel::kSpeckle, "noise_model is ",
                name, ", but a noise_map already says how the level varies: leave one of them out");
}

void CheckOperation(const Denoise& denoise, const Inputs& inputs, Checker& check) {
  if (!denoise.noise_sigma.empty()) {
    check.OneOrPerChannel("noise_sigma", denoise.noise_sigma.size(), "input",
                          inputs.input.info.channels);
  }
  for (const double sigma : denoise.noise_sigma) check.Within("noise_sigma", sigma, 0, 1e300);
  check.Positive("strength", denoise.strength);
  CheckGivenNoise(denoise, inputs, check);
  if (denoise.bayer) {
    const TensorInfo& input = inputs.input.info;
    const Vec3 shape = ToVec3(input.shape, 1);
    check.Require(input.channels == 1 && shape[kY] >= 2 && shape[kX] >= 2,
                  "bayer is set, but the input is ", absl::StrJoin(input.shape, "x"), " with ",
                  input.channels, " channels: a mosaic has one channel, and at least 2 x 2 pixels");
  }
  check.Require(!inputs.guide && !inputs.extra_guide, inputs.guide ? "guide" : "extra_guide",
                " is set, but denoise makes its own guide: leave it out, or use bilateral or nlm");
}

void CheckShapes(const Inputs& inputs, const Options& options, Checker& check) {
  const std::vector<int64_t>& input = inputs.input.info.shape;
  const std::vector<int64_t>& guide = GuideInfo(inputs).shape;
  const auto text = [](const std::vector<int64_t>& shape) { return absl::StrJoin(shape, "x"); };
  const bool covers = std::ranges::equal(input, guide, std::less_equal());
  if (options.upsample) {
    check.Require(inputs.guide.has_value(),
                  "upsample is set but there is no guide: give one of the shape that you want");
    check.Require(covers, "guide.shape is ", text(guide),
                  ": to upsample, it must be at least the input's, ", text(input),
                  ", along each axis");
  } else {
    check.Require(guide == input, "guide.shape is ", text(guide), ": it must equal the input's, ",
                  text(input), covers ? ", unless upsample is set" : "");
  }
  if (const auto& extra = inputs.extra_guide) {
    check.Require(extra->info.shape == guide, "extra_guide.shape is ", text(extra->info.shape),
                  ": it must equal the ", options.upsample ? "guide" : "input", "'s, ",
                  text(guide));
  }
  if (const auto& weights = inputs.weights) {
    check.Require(weights->info.shape == input, "weights.shape is ", text(weights->info.shape),
                  ": it must equal the input's, ", text(input));
    check.Require(weights->info.channels == 1, "weights has ", weights->info.channels,
                  " channels: it must have one, with a confidence for each pixel");
  }
}

// Weights, filling and upsampling need an operation and a method that know of them.
void CheckGivers(const Inputs& inputs, const Options& options, Checker& check) {
  const bool denoises = std::holds_alternative<Denoise>(options.operation);
  check.Require(!denoises || !(options.fill || inputs.weights), options.fill ? "fill" : "weights",
                " is set, but denoise has no use for it: leave it out, or use bilateral or nlm");
  check.Require(denoises || !inputs.noise_map, "noise_map is set: it applies to denoise only");
  check.Require(!options.upsample || std::holds_alternative<Bilateral>(options.operation),
                "upsample is set: it applies to bilateral only");
  check.Require(options.method <= Method::kExact || !(options.upsample || inputs.weights),
                "method is ", std::string(Name(options.method)), ": with ",
                options.upsample ? "upsample" : "weights", " it must be auto or exact");
  check.Require(
      !options.fill || options.method != Method::kMonteCarlo || !options.monte_carlo.whole_image,
      "fill is set, but whole_image has no window to fill from: leave one of them out");
}

// Assessing filters boxes of the input again, each with its surroundings.
void CheckAssessment(const Options& options, Checker& check) {
  if (!options.assess && !ChoosesSigmaRange(options)) return;
  const bool whole_image = options.method == Method::kMonteCarlo && options.monte_carlo.whole_image;
  check.Require(!options.upsample && !whole_image, options.assess ? "assess" : "auto_sigma_range",
                " is set, but it does not work with ",
                options.upsample ? "upsample" : "whole_image", ": leave one of them out");
}

void CheckRegion(const Region& region, const std::vector<int64_t>& shape, Checker& check) {
  bool inside = region.offset.size() == shape.size() && region.shape.size() == shape.size();
  for (size_t axis = 0; inside && axis < shape.size(); ++axis) {
    inside = region.offset[axis] >= 0 && region.shape[axis] >= 1 &&
             region.shape[axis] <= shape[axis] - region.offset[axis];
  }
  check.Require(inside, "region is ", absl::StrJoin(region.shape, "x"), " at (",
                absl::StrJoin(region.offset, ", "), "): it must lie within the input's ",
                absl::StrJoin(shape, "x"), " and hold a pixel");
}

void CheckCalibration(const Calibration& calibration, Checker& check) {
  check.Within("calibration.peak", calibration.peak, 0, 1e308);
  for (const float entry : calibration.patch_basis) {
    check.Within("calibration.patch_basis", entry, -1.001, 1.001);
  }
  for (const double sigma : calibration.sigma_range)
    check.Positive("calibration.sigma_range", sigma);
}

}  // namespace

bool ChoosesSigmaRange(const Options& options) {
  const auto* bilateral = std::get_if<Bilateral>(&options.operation);
  const auto* nlm = std::get_if<Nlm>(&options.operation);
  return (bilateral != nullptr && bilateral->auto_sigma_range) ||
         (nlm != nullptr && nlm->auto_sigma_range);
}

absl::Status ValidateRequest(const Inputs& inputs, const Options& options) {
  Checker check;
  for (const auto& [name, tensor] : Tensors(inputs)) {
    if (absl::Status status = Validate(tensor->info, name); !status.ok()) return status;
  }
  CheckGivers(inputs, options, check);
  CheckShapes(inputs, options, check);
  if (!check.status().ok()) return check.status();
  const TensorInfo enlarged = EnlargedInfo(inputs);
  if (absl::Status status = Validate(enlarged, "output"); !status.ok()) return status;
  std::visit([&](const auto& operation) { CheckOperation(operation, inputs, check); },
             options.operation);
  if (inputs.extra_guide) {
    check.RangeSigmas("extra_sigma", options.extra_sigma, "extra guide",
                      inputs.extra_guide->info.channels);
  } else {
    check.Require(options.extra_sigma.empty(), "extra_sigma is ",
                  absl::StrJoin(options.extra_sigma, ","),
                  " but there is no extra_guide: give both or neither");
  }
  check.Within("target_psnr_db", options.target_psnr_db, 1, 200);
  const bool decomposes =
      options.method == Method::kShiftable || options.method == Method::kNystrom;
  check.Within("landmarks", options.landmarks, 1,
               decomposes ? kMaxDecomposedLandmarks : kMaxLandmarks);
  const double ratio = options.monte_carlo.sample_ratio;
  check.Require(ratio > 0 && ratio <= 1, "sample_ratio is ", ratio,
                ": it must be above 0 and at most 1");
  check.Require(
      options.method != Method::kMonteCarlo || std::holds_alternative<Nlm>(options.operation),
      "method is monte-carlo: it applies to nlm only");
  CheckAssessment(options, check);
  if (const auto* denoise = std::get_if<Denoise>(&options.operation)) {
    check.Require(
        denoise->output == DenoiseOutput::kImage || IsFloat(OutputInfo(enlarged, options).type),
        "output_type is an integer, but the residual and the noise are floats: leave it out");
    check.Require(options.method <= Method::kExact, "method is ", std::string(Name(options.method)),
                  ": denoise takes auto or exact");
    check.Require(options.range_kernel == RangeKernel::kGaussian,
                  "range_kernel is not gaussian, but denoise picks its own kernel: leave it out");
  }
  if (options.peak) check.Positive("peak", *options.peak);
  if (options.region) CheckRegion(*options.region, enlarged.shape, check);
  if (options.calibration) CheckCalibration(*options.calibration, check);
  return check.status();
}

absl::Status ValidateBytes(const Inputs& inputs) {
  Checker check;
  for (const auto& [name, tensor] : Tensors(inputs)) {
    const TensorInfo& info = tensor->info;
    check.Require(tensor->bytes.size() == info.bytes(), name, ".data has ", tensor->bytes.size(),
                  " bytes: shape ", absl::StrJoin(info.shape, "x"), " with ", info.channels,
                  " channels of ", std::string(Name(info.type)), " needs ", info.bytes());
    check.Require(reinterpret_cast<uintptr_t>(tensor->bytes.data()) % SizeOf(info.type) == 0, name,
                  ".data is misaligned: its address must be a multiple of ", SizeOf(info.type));
  }
  return check.status();
}

}  // namespace hdfilter::internal
