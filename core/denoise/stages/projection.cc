#include "core/denoise/stages/projection.h"

namespace hdfilter::internal {

Projection::Projection(const Source& source, const DenoiseModel& model, const Subspace& subspace)
    : planes_(subspace.planes),
      dims_(subspace.dims()),
      analysis_(subspace.basis.size()),
      synthesis_(subspace.basis.size()) {
  if (const Grain& grain = subspace.grains.back(); !grain.empty()) {
    coarse_variance_ = std::max(grain[0] * grain[0], 1.0F);
  }
  for (int64_t c = 0; c < planes_.size(); ++c) {
    const int64_t plane = planes_.begin + c;
    has_noise_.push_back(HasNoise(model.channels[plane], source.units()[plane]));
    if (!has_noise_.back()) continue;
    ++noisy_channels_;
    for (int64_t k = 0; k < dims_; ++k) {
      const float entry = subspace.basis[k * planes_.size() + c];
      analysis_[k * planes_.size() + c] = entry / subspace.noise[k];
      synthesis_[c * dims_ + k] = entry * subspace.noise[k];
    }
  }
}

void Projection::ToComponents(Rows<const float> channels, int64_t width,
                              Rows<float> components) const {
  Multiply(
      {dims_, planes_.size(), width, {analysis_.data(), planes_.size()}, channels, components});
}

void Projection::ToChannels(Rows<const float> components, int64_t width,
                            Rows<float> channels) const {
  Multiply({planes_.size(), dims_, width, {synthesis_.data(), dims_}, components, channels});
}

}  // namespace hdfilter::internal
