#include "core/plan/spec.h"

#include <algorithm>
#include <climits>
#include <cmath>

#include "core/base/samples.h"

namespace hdfilter::internal {
namespace {

void Resolve(const Bilateral& bilateral, size_t axes, Parameters& parameters) {
  parameters.sigma_range = bilateral.sigma_range;
  for (size_t axis = 0; axis < axes; ++axis) {
    const double sigma = OneOrEach(bilateral.sigma_space, axis);
    const int radius = bilateral.radius.empty() ? static_cast<int>(std::ceil(3 * sigma))
                                                : OneOrEach(bilateral.radius, axis);
    parameters.sigma_space.push_back(sigma);
    parameters.radius.push_back(sigma == 0 ? 0 : radius);
  }
}

void Resolve(const Nlm& nlm, size_t axes, Parameters& parameters) {
  parameters.sigma_range = nlm.sigma_range;
  for (size_t axis = 0; axis < axes; ++axis) {
    parameters.radius.push_back(nlm.search_radii.empty() ? nlm.search_radius
                                                         : OneOrEach(nlm.search_radii, axis));
    parameters.patch_radii.push_back(nlm.patch_radii.empty() ? nlm.patch_radius
                                                             : OneOrEach(nlm.patch_radii, axis));
  }
  parameters.patch_radius = std::ranges::max(parameters.patch_radii);
  parameters.pca_dims = nlm.pca_dims;
}

// Sets the spec's window and patch, and the report's halo.
void MakeWindow(const std::vector<int64_t>& input_shape, Spec& spec) {
  Parameters& parameters = spec.parameters;
  const Vec3 coarse = ToVec3(input_shape, 1);
  const Vec3 radius = ToVec3(parameters.radius, 0);
  spec.patch = ToVec3(parameters.patch_radii, 0);
  for (const int axis : {kZ, kY, kX}) {
    const int64_t given = axis + std::ssize(input_shape) - 3;
    const double sigma =
        given < 0 || parameters.sigma_space.empty() ? 0 : parameters.sigma_space[given];
    const int64_t extent = spec.shape[axis];
    // A hole in a patch is filled from as far again.
    int64_t halo = radius[axis] + 2 * spec.patch[axis];
    if (coarse == spec.shape) {
      spec.window[axis] =
          AxisWindow(extent, radius[axis], sigma, spec.border, spec.patch[axis] == 0);
    } else {
      spec.window[axis] =
          AxisWindow(CoarseWindow(extent, coarse[axis], radius[axis], sigma, spec.border));
      halo += extent == coarse[axis] ? 0 : DivideUp(extent, coarse[axis]) + 1;
    }
    if (given >= 0) parameters.halo.push_back(static_cast<int>(std::min<int64_t>(halo, INT_MAX)));
  }
}

}  // namespace

Spec MakeSpec(const Inputs& inputs, const Options& options) {
  const TensorInfo input = EnlargedInfo(inputs);
  const size_t axes = input.shape.size();
  Spec spec = {.shape = ToVec3(input.shape, 1),
               .region = RegionOf(input, options),
               .border = options.border,
               .kernel = options.range_kernel};
  Parameters& parameters = spec.parameters;
  if (const auto* nlm = std::get_if<Nlm>(&options.operation)) {
    Resolve(*nlm, axes, parameters);
  } else {
    Resolve(std::get<Bilateral>(options.operation), axes, parameters);
  }
  spec.sigma_range = parameters.sigma_range;
  MakeWindow(inputs.input.info.shape, spec);

  const int64_t guide_channels = inputs.guide ? inputs.guide->info.channels : input.channels;
  const int64_t extra_channels = inputs.extra_guide ? inputs.extra_guide->info.channels : 0;
  spec.patch_samples = guide_channels * spec.patch_pixels();
  // Keeping every component only rotates the patches, which changes no distance.
  spec.pca_dims = parameters.pca_dims < spec.patch_samples ? parameters.pca_dims : 0;
  parameters.pca_dims = std::min<int64_t>(parameters.pca_dims, spec.patch_samples);
  spec.value_planes = input.channels;
  spec.guide_planes = (spec.pca_dims > 0 ? spec.pca_dims : spec.patch_samples) + extra_channels;
  spec.stored_planes =
      input.channels + (inputs.guide ? guide_channels : 0) + extra_channels + spec.pca_dims + 1;
  spec.weighted = inputs.weights || spec.upsamples();
  spec.self_guided = !inputs.guide && !inputs.extra_guide && spec.patch_pixels() == 1 &&
                     spec.pca_dims == 0 && !spec.weighted;
  for (const auto& tensor : {std::optional(inputs.input), inputs.guide, inputs.extra_guide}) {
    spec.has_wide_types |= tensor && SizeOf(tensor->info.type) > 2;
  }
  return spec;
}

Spec SpecForHoles(const Inputs& inputs, const Options& options) {
  Spec spec = MakeSpec(inputs, options);
  spec.weighted = true;
  spec.fills = true;
  spec.self_guided = false;
  if (inputs.guide) return spec;
  // A hole has nothing to compare with the input.
  spec.patch = {};
  spec.patch_samples = 0;
  spec.pca_dims = 0;
  spec.guide_planes = inputs.extra_guide ? inputs.extra_guide->info.channels : 1;
  return spec;
}

TensorInfo EnlargedInfo(const Inputs& inputs) {
  TensorInfo info = inputs.input.info;
  if (inputs.guide) info.shape = inputs.guide->info.shape;
  return info;
}

Box RegionOf(const TensorInfo& input, const Options& options) {
  const Vec3 offset = options.region ? ToVec3(options.region->offset, 0) : Vec3{};
  const Vec3 size = ToVec3(options.region ? options.region->shape : input.shape, 1);
  Box region;
  for (const int axis : {kZ, kY, kX}) region[axis] = {offset[axis], offset[axis] + size[axis]};
  return region;
}

TensorInfo OutputInfo(const TensorInfo& input, const Options& options) {
  TensorInfo output = input;
  if (options.region) output.shape = options.region->shape;
  output.type = options.output_type.value_or(input.type);
  const auto* denoise = std::get_if<Denoise>(&options.operation);
  if (denoise != nullptr && denoise->output != DenoiseOutput::kImage) {
    return {options.output_type.value_or(DataType::kFloat32), output.shape, input.channels};
  }
  if (output.type == input.type) return output;
  // Missing samples are converted like any others, and the value that marks them follows.
  if (const std::optional<double> nodata = StoredNodata(input)) {
    output.nodata = VisitType(output.type, [&](auto zero) {
      return static_cast<double>(Saturate<decltype(zero)>(*nodata));
    });
  } else if (!IsFloat(output.type) || !std::isnan(input.nodata.value_or(0))) {
    output.nodata.reset();
  }
  return output;
}

}  // namespace hdfilter::internal
