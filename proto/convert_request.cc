#include <variant>

#include "absl/strings/str_cat.h"
#include "proto/convert.h"
#include "proto/fields.h"

namespace hdfilter::proto {
namespace {

// Each of the API's enums lists the core's values in order, after UNSPECIFIED.
template <class Message, class Core>
constexpr Message ToEnum(Core value) {
  return static_cast<Message>(static_cast<int>(value) + 1);
}
static_assert(ToEnum<v1::DataType>(DataType::kFloat64) == v1::DataType_MAX);
static_assert(ToEnum<v1::Method>(Method::kMonteCarlo) == v1::Method_MAX);
static_assert(ToEnum<v1::RangeKernel>(RangeKernel::kLorentz) == v1::RangeKernel_MAX);
static_assert(ToEnum<v1::NoiseModel>(NoiseModel::kRician) == v1::NoiseModel_MAX);
static_assert(ToEnum<v1::DenoiseOutput>(DenoiseOutput::kNoise) == v1::DenoiseOutput_MAX);
static_assert(ToEnum<v1::Border>(Border::kWrap) == v1::Border_MAX);
static_assert(ToEnum<v1::LandmarkSelection>(LandmarkSelection::kUniform) ==
              v1::LandmarkSelection_MAX);

// Leaves `result` as it is for UNSPECIFIED.
template <class Message, class Core>
absl::Status FromEnum(Message value, Message last, const std::string& field, Core& result) {
  if (value < 0 || value > last) {
    return absl::InvalidArgumentError(absl::StrCat(
        field, " is ", static_cast<int>(value),
        ": it must be a value that this version knows, at most ", static_cast<int>(last)));
  }
  if (value != 0) result = static_cast<Core>(value - 1);
  return absl::OkStatus();
}

Bilateral FromProto(const v1::Bilateral& message) {
  Bilateral bilateral{.auto_sigma_range = message.auto_sigma_range()};
  Copy(message.sigma_space(), bilateral.sigma_space);
  Copy(message.sigma_range(), bilateral.sigma_range);
  Copy(message.radius(), bilateral.radius);
  return bilateral;
}

void SetOperation(const Bilateral& bilateral, v1::Options& options) {
  v1::Bilateral& message = *options.mutable_bilateral();
  Copy(bilateral.sigma_space, message.mutable_sigma_space());
  Copy(bilateral.sigma_range, message.mutable_sigma_range());
  Copy(bilateral.radius, message.mutable_radius());
  message.set_auto_sigma_range(bilateral.auto_sigma_range);
}

Nlm FromProto(const v1::Nlm& message) {
  Nlm nlm{.auto_sigma_range = message.auto_sigma_range()};
  Copy(message.sigma_range(), nlm.sigma_range);
  if (message.has_patch_radius()) nlm.patch_radius = message.patch_radius();
  if (message.has_search_radius()) nlm.search_radius = message.search_radius();
  if (message.has_pca_dims()) nlm.pca_dims = message.pca_dims();
  Copy(message.patch_radii(), nlm.patch_radii);
  Copy(message.search_radii(), nlm.search_radii);
  return nlm;
}

void SetOperation(const Nlm& nlm, v1::Options& options) {
  v1::Nlm& message = *options.mutable_nlm();
  Copy(nlm.sigma_range, message.mutable_sigma_range());
  message.set_patch_radius(nlm.patch_radius);
  message.set_search_radius(nlm.search_radius);
  message.set_pca_dims(nlm.pca_dims);
  Copy(nlm.patch_radii, message.mutable_patch_radii());
  Copy(nlm.search_radii, message.mutable_search_radii());
  message.set_auto_sigma_range(nlm.auto_sigma_range);
}

Denoise FromProto(const v1::Denoise& message) {
  Denoise denoise{
      .despike = message.despike(), .keep_flux = message.keep_flux(), .bayer = message.bayer()};
  Copy(message.noise_sigma(), denoise.noise_sigma);
  if (message.has_strength()) denoise.strength = message.strength();
  if (message.has_gain()) denoise.gain = message.gain();
  if (message.has_read_noise()) denoise.read_noise = message.read_noise();
  if (message.has_black_level()) denoise.black_level = message.black_level();
  return denoise;
}

void SetOperation(const Denoise& denoise, v1::Options& options) {
  v1::Denoise& message = *options.mutable_denoise();
  Copy(denoise.noise_sigma, message.mutable_noise_sigma());
  message.set_strength(denoise.strength);
  if (denoise.noise_model != NoiseModel::kAuto) {
    message.set_noise_model(ToEnum<v1::NoiseModel>(denoise.noise_model));
  }
  message.set_despike(denoise.despike);
  message.set_keep_flux(denoise.keep_flux);
  message.set_bayer(denoise.bayer);
  if (denoise.gain) message.set_gain(*denoise.gain);
  if (denoise.read_noise) message.set_read_noise(*denoise.read_noise);
  if (denoise.black_level) message.set_black_level(*denoise.black_level);
  if (denoise.output != DenoiseOutput::kImage) {
    message.set_output(ToEnum<v1::DenoiseOutput>(denoise.output));
  }
}

MonteCarlo FromProto(const v1::MonteCarlo& message) {
  MonteCarlo monte_carlo{.whole_image = message.whole_image()};
  if (message.has_sample_ratio()) monte_carlo.sample_ratio = message.sample_ratio();
  if (message.has_column_normalization()) {
    monte_carlo.column_normalization = message.column_normalization();
  }
  return monte_carlo;
}

v1::MonteCarlo ToProto(const MonteCarlo& monte_carlo) {
  v1::MonteCarlo message;
  message.set_sample_ratio(monte_carlo.sample_ratio);
  message.set_whole_image(monte_carlo.whole_image);
  message.set_column_normalization(monte_carlo.column_normalization);
  return message;
}

}  // namespace

absl::StatusOr<TensorInfo> FromProto(const v1::TensorInfo& message, const std::string& name) {
  if (message.type() == v1::DATA_TYPE_UNSPECIFIED) {
    return absl::InvalidArgumentError(
        absl::StrCat(name, ".type is unset: name the samples' type, such as DATA_TYPE_UINT8"));
  }
  TensorInfo info;
  if (absl::Status status = FromEnum(message.type(), v1::DataType_MAX, name + ".type", info.type);
      !status.ok()) {
    return status;
  }
  Copy(message.shape(), info.shape);
  if (message.has_channels()) info.channels = message.channels();
  if (message.has_nodata()) info.nodata = message.nodata();
  Copy(message.pass_through_channels(), info.pass_through_channels);
  if (message.has_alpha_channel()) info.alpha_channel = message.alpha_channel();
  return info;
}

v1::TensorInfo ToProto(const TensorInfo& info) {
  v1::TensorInfo message;
  message.set_type(ToEnum<v1::DataType>(info.type));
  Copy(info.shape, message.mutable_shape());
  message.set_channels(info.channels);
  if (info.nodata) message.set_nodata(*info.nodata);
  Copy(info.pass_through_channels, message.mutable_pass_through_channels());
  if (info.alpha_channel) message.set_alpha_channel(*info.alpha_channel);
  return message;
}

absl::StatusOr<Options> FromProto(const v1::Options& message) {
  Options options;
  if (message.has_bilateral()) {
    options.operation = FromProto(message.bilateral());
  } else if (message.has_nlm()) {
    options.operation = FromProto(message.nlm());
  } else if (message.has_denoise()) {
    options.operation = FromProto(message.denoise());
  } else {
    return absl::InvalidArgumentError(
        "options.operation is unset: set one of bilateral, nlm and denoise");
  }
  absl::Status status = FromEnum(message.method(), v1::Method_MAX, "method", options.method);
  status.Update(
      FromEnum(message.range_kernel(), v1::RangeKernel_MAX, "range_kernel", options.range_kernel));
  status.Update(FromEnum(message.border(), v1::Border_MAX, "border", options.border));
  status.Update(FromEnum(message.landmark_selection(), v1::LandmarkSelection_MAX,
                         "landmark_selection", options.landmark_selection));
  if (auto* denoise = std::get_if<Denoise>(&options.operation)) {
    status.Update(FromEnum(message.denoise().noise_model(), v1::NoiseModel_MAX, "noise_model",
                           denoise->noise_model));
    status.Update(
        FromEnum(message.denoise().output(), v1::DenoiseOutput_MAX, "output", denoise->output));
  }
  if (message.output_type() != v1::DATA_TYPE_UNSPECIFIED) {
    status.Update(FromEnum(message.output_type(), v1::DataType_MAX, "output_type",
                           options.output_type.emplace()));
  }
  if (!status.ok()) return status;

  if (message.has_target_psnr_db()) options.target_psnr_db = message.target_psnr_db();
  Copy(message.extra_sigma(), options.extra_sigma);
  if (message.has_landmarks()) options.landmarks = message.landmarks();
  options.monte_carlo = FromProto(message.monte_carlo());
  if (message.has_peak()) options.peak = message.peak();
  options.seed = message.seed();
  if (message.has_region()) {
    options.region = Region{};
    Copy(message.region().offset(), options.region->offset);
    Copy(message.region().shape(), options.region->shape);
  }
  if (message.has_calibration()) options.calibration = FromProto(message.calibration());
  options.calibrate_only = message.calibrate_only();
  options.fill = message.fill();
  options.upsample = message.upsample();
  options.assess = message.assess();
  return options;
}

v1::Options ToProto(const Options& options) {
  v1::Options message;
  std::visit([&](const auto& operation) { SetOperation(operation, message); }, options.operation);
  message.set_method(ToEnum<v1::Method>(options.method));
  message.set_target_psnr_db(options.target_psnr_db);
  message.set_range_kernel(ToEnum<v1::RangeKernel>(options.range_kernel));
  message.set_border(ToEnum<v1::Border>(options.border));
  Copy(options.extra_sigma, message.mutable_extra_sigma());
  message.set_landmarks(options.landmarks);
  message.set_landmark_selection(ToEnum<v1::LandmarkSelection>(options.landmark_selection));
  *message.mutable_monte_carlo() = ToProto(options.monte_carlo);
  if (options.output_type) message.set_output_type(ToEnum<v1::DataType>(*options.output_type));
  if (options.peak) message.set_peak(*options.peak);
  message.set_seed(options.seed);
  if (options.region) {
    Copy(options.region->offset, message.mutable_region()->mutable_offset());
    Copy(options.region->shape, message.mutable_region()->mutable_shape());
  }
  if (options.calibration) *message.mutable_calibration() = ToProto(*options.calibration);
  message.set_calibrate_only(options.calibrate_only);
  message.set_fill(options.fill);
  message.set_upsample(options.upsample);
  message.set_assess(options.assess);
  return message;
}

}  // namespace hdfilter::proto
