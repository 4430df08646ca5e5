#include "core/denoise/spectra.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/base/eigen.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

using Eigen::MatrixXd;
using Eigen::VectorXd;

Spectra::Spectra(const Cells& cells, const Range& planes, const VectorXd& noise, Monitor& monitor)
    : cells_(cells),
      planes_(planes),
      scale_((noise.array() > 0).select(noise.cwiseInverse(), 0)),
      mean_(VectorXd::Zero(planes.size())),
      monitor_(monitor) {
  // Long vectors are shortened around the mean so far, so a second round corrects the first.
  VectorXd spectrum = mean_;
  for (int round = 0; round < 2; ++round) {
    VectorXd sum = VectorXd::Zero(planes.size());
    for (int64_t cell = 0; cell < cells.count; ++cell) sum += Get(cell, 0, spectrum);
    mean_ += sum / std::max<int64_t>(cells.count, 1);
  }
}

MatrixXd Spectra::Covariance(const Range& frequencies, bool varying_along_y) const {
  constexpr int64_t kBatch = 256;
  std::vector<int64_t> used;
  for (int64_t k = frequencies.begin; k < frequencies.end; ++k) {
    if (!varying_along_y || cells_.frequencies[k][kY] > 0) used.push_back(k);
  }
  const int64_t dims = channels();
  const int64_t count = cells_.count * std::ssize(used);
  Planes batch;
  Planes product;
  batch.Resize(kBatch, dims);
  product.Resize(dims, dims);
  MatrixXd sum = MatrixXd::Zero(dims, dims);
  VectorXd spectrum(dims);
  for (int64_t first = 0; first < count; first += kBatch) {
    monitor_.Poll();
    const int64_t held = std::min(kBatch, count - first);
    for (int64_t i = first; i < first + held; ++i) {
      Eigen::Map<Eigen::VectorXf>(batch[i - first], dims) =
          Get(i / std::ssize(used), used[i % used.size()], spectrum).cast<float>();
    }
    Multiply({.rows = dims,
              .depth = held,
              .columns = RoundUp(dims, kLanes),
              .left = {batch[0], 1},
              .right = AsRows(batch),
              .out = AsRows(product),
              .left_step = batch.stride()});
    sum += Eigen::Map<Eigen::MatrixXf, 0, Eigen::OuterStride<>>(product[0], dims, dims,
                                                                product.stride())
               .cast<double>();
  }
  return sum / std::max<int64_t>(count, 1);
}

Range Spectra::low() const {
  const int64_t wanted = DivideUp(10 * channels(), std::max<int64_t>(cells_.count, 1));
  return {0, std::clamp<int64_t>(wanted, DivideUp(cells_.size, 4), cells_.size)};
}

// The Marchenko-Pastur law's upper edge, with a margin for error in the noise estimates.
double Spectra::chance_variance() const {
  const int64_t samples = std::max<int64_t>(cells_.count, 1) * low().size();
  return 1.03 * std::pow(1 + std::sqrt(1.0 * channels() / samples), 2);
}

Eigen::VectorXf Spectra::Along(const VectorXd& direction) const {
  Eigen::VectorXf mixed = Eigen::VectorXf::Zero(cells_.count * cells_.size);
  for (int64_t c = 0; c < channels(); ++c) {
    if (direction[c] * scale_[c] == 0) continue;
    mixed += static_cast<float>(direction[c] * scale_[c]) *
             Eigen::Map<const Eigen::VectorXf>(cells_.of(planes_.begin + c, 0), mixed.size());
  }
  return mixed;
}

std::vector<float> Spectra::NoiseShares() const {
  std::vector<float> shares(cells_.count, 1);
  std::vector<float> most(cells_.count, 0);
  for (int64_t c = 0; c < channels(); ++c) {
    if (scale_[c] == 0) continue;
    const std::vector<float>& own = cells_.channels[planes_.begin + c].noise_shares;
    std::ranges::transform(shares, own, shares.begin(), std::ranges::min);
    std::ranges::transform(most, own, most.begin(), std::ranges::max);
  }
  return FewShowNoise(shares) ? most : shares;
}

VectorXd Spectra::Unpredicted(const Range& frequencies) const {
  const int64_t samples = cells_.count * frequencies.size();
  VectorXd left = VectorXd::Constant(channels(), std::numeric_limits<double>::infinity());
  if (samples < 4 * channels()) return left;
  const Spectrum spectrum = Decompose(Covariance(frequencies));
  const VectorXd precision =
      spectrum.vectors.cwiseAbs2() * spectrum.values.cwiseMax(1e-6).cwiseInverse();
  for (int64_t c = 0; c < channels(); ++c) {
    const std::vector<float>& shares = cells_.channels[planes_.begin + c].noise_shares;
    const double shown = Eigen::Map<const Eigen::VectorXf>(shares.data(), cells_.count).mean() *
                         static_cast<double>(samples - channels()) / samples;
    left[c] = 1 / std::sqrt(precision[c] * shown);
  }
  return left;
}

// Long vectors are shortened, or float32 sums would lose the noise beside them.
const VectorXd& Spectra::Get(int64_t cell, int64_t frequency, VectorXd& spectrum) const {
  constexpr double kLongest = 1e4;
  for (int64_t c = 0; c < channels(); ++c) {
    spectrum[c] = scale_[c] * cells_.of(planes_.begin + c, cell)[frequency];
  }
  if (frequency == 0) spectrum -= mean_;
  if (spectrum.squaredNorm() > kLongest * kLongest) spectrum *= kLongest / spectrum.norm();
  return spectrum;
}

}  // namespace hdfilter::internal
