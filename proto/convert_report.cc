#include <algorithm>

#include "absl/strings/str_cat.h"
#include "proto/convert.h"
#include "proto/fields.h"

namespace hdfilter::proto {
namespace {

ChannelNoise FromProto(const v1::ChannelNoise& message) {
  return {.model = message.model(),
          .correlation = message.correlation(),
          .gain = message.gain(),
          .variance_at_zero = message.variance_at_zero(),
          .looks = message.looks(),
          .striped_columns = message.striped_columns(),
          .dead_columns = message.dead_columns()};
}

v1::ChannelNoise ToProto(const ChannelNoise& noise) {
  v1::ChannelNoise message;
  message.set_model(noise.model);
  message.set_correlation(noise.correlation);
  message.set_gain(noise.gain);
  message.set_variance_at_zero(noise.variance_at_zero);
  message.set_looks(noise.looks);
  message.set_striped_columns(noise.striped_columns);
  message.set_dead_columns(noise.dead_columns);
  return message;
}

Parameters FromProto(const v1::Parameters& message) {
  Parameters parameters{.patch_radius = message.patch_radius(),
                        .pca_dims = message.pca_dims(),
                        .target_psnr_db = message.target_psnr_db(),
                        .landmarks = message.landmarks(),
                        .direct_share = message.direct_share(),
                        .sample_ratio = message.sample_ratio(),
                        .subspace_dims = message.subspace_dims(),
                        .noise_varies = message.noise_varies(),
                        .noise_spacing = message.noise_spacing()};
  Copy(message.sigma_space(), parameters.sigma_space);
  Copy(message.sigma_range(), parameters.sigma_range);
  Copy(message.radius(), parameters.radius);
  Copy(message.halo(), parameters.halo);
  Copy(message.noise_sigma(), parameters.noise_sigma);
  for (const v1::ChannelNoise& noise : message.noise()) {
    parameters.noise.push_back(FromProto(noise));
  }
  parameters.noise_summary = message.noise_summary();
  Copy(message.patch_radii(), parameters.patch_radii);
  for (const v1::RouteShare& route : message.routes()) {
    parameters.routes.push_back({route.name(), route.share()});
  }
  return parameters;
}

v1::Parameters ToProto(const Parameters& parameters) {
  v1::Parameters message;
  Copy(parameters.sigma_space, message.mutable_sigma_space());
  Copy(parameters.sigma_range, message.mutable_sigma_range());
  Copy(parameters.radius, message.mutable_radius());
  Copy(parameters.halo, message.mutable_halo());
  message.set_patch_radius(parameters.patch_radius);
  message.set_pca_dims(parameters.pca_dims);
  message.set_target_psnr_db(parameters.target_psnr_db);
  message.set_landmarks(parameters.landmarks);
  message.set_direct_share(parameters.direct_share);
  message.set_sample_ratio(parameters.sample_ratio);
  Copy(parameters.noise_sigma, message.mutable_noise_sigma());
  message.set_subspace_dims(parameters.subspace_dims);
  for (const ChannelNoise& noise : parameters.noise) *message.add_noise() = ToProto(noise);
  message.set_noise_summary(parameters.noise_summary);
  Copy(parameters.patch_radii, message.mutable_patch_radii());
  for (const RouteShare& route : parameters.routes) {
    v1::RouteShare& entry = *message.add_routes();
    entry.set_name(route.name);
    entry.set_share(route.share);
  }
  message.set_noise_varies(parameters.noise_varies);
  message.set_noise_spacing(parameters.noise_spacing);
  return message;
}

ErrorEstimate FromProto(const v1::ErrorEstimate& message) {
  ErrorEstimate error{.psnr_db = message.psnr_db(),
                      .psnr_lower_db = message.psnr_lower_db(),
                      .rmse = message.rmse(),
                      .peak = message.peak(),
                      .samples = message.samples(),
                      .max_sampled = message.max_sampled()};
  if (message.has_quantization()) error.quantization = message.quantization();
  return error;
}

v1::ErrorEstimate ToProto(const ErrorEstimate& error) {
  v1::ErrorEstimate message;
  message.set_psnr_db(error.psnr_db);
  message.set_psnr_lower_db(error.psnr_lower_db);
  message.set_rmse(error.rmse);
  message.set_peak(error.peak);
  message.set_samples(std::min<int64_t>(error.samples, INT32_MAX));
  message.set_max_sampled(error.max_sampled);
  if (error.quantization) message.set_quantization(*error.quantization);
  return message;
}

Timing FromProto(const v1::Timing& message) {
  Timing timing{.queue_seconds = message.queue_seconds(),
                .compute_seconds = message.compute_seconds()};
  for (const v1::StageTime& stage : message.stages()) {
    timing.stages.push_back({stage.name(), stage.seconds()});
  }
  return timing;
}

v1::Timing ToProto(const Timing& timing) {
  v1::Timing message;
  message.set_queue_seconds(timing.queue_seconds);
  message.set_compute_seconds(timing.compute_seconds);
  for (const StageTime& stage : timing.stages) {
    v1::StageTime& entry = *message.add_stages();
    entry.set_name(stage.name);
    entry.set_seconds(stage.seconds);
  }
  return message;
}

absl::StatusOr<Method> MethodNamed(const std::string& name) {
  for (int number = 0; number < v1::Method_MAX; ++number) {
    if (Name(static_cast<Method>(number)) == name) return static_cast<Method>(number);
  }
  return absl::InvalidArgumentError(
      absl::StrCat("report.method is \"", name, "\": this version knows no such method"));
}

std::string Axes(const Report& report) {
  const size_t axes = std::min<size_t>(report.shape.size(), 3);
  return std::string("zyx").substr(3 - axes) + (report.channels > 1 ? "c" : "");
}

}  // namespace

Calibration FromProto(const v1::Calibration& message) {
  Calibration calibration{.peak = message.peak()};
  Copy(message.empty_channels(), calibration.empty_channels);
  Copy(message.empty_guide_channels(), calibration.empty_guide_channels);
  Copy(message.empty_extra_guide_channels(), calibration.empty_extra_guide_channels);
  Copy(message.patch_basis(), calibration.patch_basis);
  Copy(message.denoise_model(), calibration.denoise_model);
  Copy(message.sigma_range(), calibration.sigma_range);
  return calibration;
}

v1::Calibration ToProto(const Calibration& calibration) {
  v1::Calibration message;
  message.set_peak(calibration.peak);
  Copy(calibration.empty_channels, message.mutable_empty_channels());
  Copy(calibration.empty_guide_channels, message.mutable_empty_guide_channels());
  Copy(calibration.empty_extra_guide_channels, message.mutable_empty_extra_guide_channels());
  Copy(calibration.patch_basis, message.mutable_patch_basis());
  Copy(calibration.denoise_model, message.mutable_denoise_model());
  Copy(calibration.sigma_range, message.mutable_sigma_range());
  return message;
}

absl::StatusOr<Report> FromProto(const v1::Report& message) {
  const absl::StatusOr<Method> method = MethodNamed(message.method());
  if (!method.ok()) return method.status();
  Report report{.operation = message.operation(),
                .method = *method,
                .channels = message.channels(),
                .valid_samples = message.valid_samples(),
                .parameters = FromProto(message.parameters()),
                .error = FromProto(message.error()),
                .timing = FromProto(message.timing()),
                .request_id = message.request_id(),
                .filled_pixels = message.filled_pixels(),
                .unfilled_pixels = message.unfilled_pixels()};
  Copy(message.shape(), report.shape);
  Copy(message.warnings(), report.warnings);
  if (message.has_calibration()) report.calibration = FromProto(message.calibration());
  if (message.has_residual()) {
    report.residual = {message.residual().level(), message.residual().structure()};
  }
  if (message.has_assessment()) {
    const v1::Assessment& assessment = message.assessment();
    report.assessment = {assessment.psnr_db(), assessment.rmse(), assessment.margin_db()};
  }
  return report;
}

v1::Report ToProto(const Report& report) {
  v1::Report message;
  message.set_operation(report.operation);
  message.set_method(std::string(Name(report.method)));
  Copy(report.shape, message.mutable_shape());
  message.set_channels(report.channels);
  message.set_axes(Axes(report));
  message.set_valid_samples(report.valid_samples);
  *message.mutable_parameters() = ToProto(report.parameters);
  *message.mutable_error() = ToProto(report.error);
  *message.mutable_timing() = ToProto(report.timing);
  Copy(report.warnings, message.mutable_warnings());
  if (report.calibration) *message.mutable_calibration() = ToProto(*report.calibration);
  message.set_request_id(report.request_id);
  message.set_filled_pixels(report.filled_pixels);
  message.set_unfilled_pixels(report.unfilled_pixels);
  if (report.residual) {
    message.mutable_residual()->set_level(report.residual->level);
    message.mutable_residual()->set_structure(report.residual->structure);
  }
  if (report.assessment) {
    message.mutable_assessment()->set_psnr_db(report.assessment->psnr_db);
    message.mutable_assessment()->set_rmse(report.assessment->rmse);
    message.mutable_assessment()->set_margin_db(report.assessment->margin_db);
  }
  return message;
}

}  // namespace hdfilter::proto
