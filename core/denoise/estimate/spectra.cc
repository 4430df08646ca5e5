#include "core/denoise/estimate/spectra.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <limits>

#include "core/kernels/matrix.h"

namespace hdfilter::internal {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// Longer vectors are shortened, or float32 sums would lose the noise beside them.
constexpr float kLongest = 1e4;

// The diagonal of the inverse. Rounding can leave a covariance short of being positive.
VectorXd Precisions(const MatrixXd& covariance) {
  const MatrixXd identity = MatrixXd::Identity(covariance.rows(), covariance.cols());
  for (int digits = -6; digits <= 9; ++digits) {
    const Eigen::LLT<MatrixXd> factor(covariance + std::pow(10, digits) * identity);
    if (factor.info() == Eigen::Success)
      return factor.matrixL().solve(identity).colwise().squaredNorm();
  }
  return VectorXd::Zero(covariance.rows());
}

}  // namespace

Spectra::Spectra(const Cells& cells, const Range& planes, const VectorXd& noise, Monitor& monitor)
    : cells_(cells),
      planes_(planes),
      scale_((noise.array() > 0).select(noise.cwiseInverse(), 0)),
      mean_(VectorXd::Zero(planes.size())),
      monitor_(monitor) {
  // Long vectors are shortened around the mean so far, so a second round corrects the first.
  Eigen::MatrixXd means(cells.count, planes.size());
  for (int64_t c = 0; c < planes.size(); ++c) {
    for (int64_t i = 0; i < cells.count; ++i)
      means(i, c) = scale_[c] * *cells.of(planes.begin + c, i);
  }
  for (int round = 0; round < 2 && cells.count > 0; ++round) {
    const MatrixXd centred = means.rowwise() - mean_.transpose();
    const VectorXd factors =
        (double{kLongest} / centred.rowwise().norm().array().max(double{kLongest})).matrix();
    mean_ += centred.transpose() * factors / static_cast<double>(cells.count);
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
  const int64_t step = std::max<int64_t>(kBatch / std::max<int64_t>(std::ssize(used), 1), 1);
  for (int64_t first = 0; first < cells_.count && count > 0; first += step) {
    monitor_.Poll();
    const Range some = Range{first, first + step}.Within({0, cells_.count});
    const int64_t held = some.size() * std::ssize(used);
    Gather(some, used, AsRows(batch));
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

VectorXd Spectra::Unpredicted(Range frequencies) const {
  // A prediction needs several samples for each channel that it draws on. With few pixels they come
  // from lower frequencies too, and then each channel draws only on a run of those near it.
  constexpr int64_t kSamplesPerChannel = 4;
  constexpr int64_t kShortestRun = 4;
  const int64_t wanted =
      DivideUp(kSamplesPerChannel * channels(), std::max<int64_t>(cells_.count, 1));
  frequencies.begin = std::min(frequencies.begin, std::max<int64_t>(frequencies.end - wanted, 1));
  const int64_t samples = cells_.count * frequencies.size();
  VectorXd left = VectorXd::Constant(channels(), std::numeric_limits<double>::infinity());
  if (samples < 3 * std::min(kShortestRun, channels())) return left;
  const int64_t runs = DivideUp(channels(), samples / 3);
  const MatrixXd covariance = Covariance(frequencies);
  for (int64_t run = 0; run < runs; ++run) {
    const int64_t first = channels() * run / runs;
    const int64_t size = channels() * (run + 1) / runs - first;
    const VectorXd precisions = Precisions(covariance.block(first, first, size, size));
    for (int64_t c = first; c < first + size; ++c) {
      const std::vector<float>& shares = cells_.channels[planes_.begin + c].noise_shares;
      const double shown = Eigen::Map<const Eigen::VectorXf>(shares.data(), cells_.count).mean() *
                           static_cast<double>(samples - size + 1) / samples;
      left[c] = 1 / std::sqrt(precisions[c - first] * shown);
    }
  }
  return left;
}

void Spectra::Gather(const Range& cells, const std::vector<int64_t>& frequencies,
                     Rows<float> to) const {
  const Eigen::VectorXf scales = scale_.cast<float>();
  for (int64_t cell = cells.begin; cell < cells.end; ++cell) {
    for (int64_t c = 0; c < channels(); ++c) {
      const float* coefficients = cells_.of(planes_.begin + c, cell);
      float* out = to[(cell - cells.begin) * std::ssize(frequencies)] + c;
      for (const int64_t k : frequencies) {
        const float value = k == 0 ? static_cast<float>(scale_[c] * coefficients[0] - mean_[c])
                                   : scales[c] * coefficients[k];
        *out = std::min(std::max(value, -1e15F), 1e15F);
        out += to.stride;
      }
    }
  }
  for (int64_t row = 0; row < cells.size() * std::ssize(frequencies); ++row) {
    auto spectrum = Eigen::VectorXf::Map(to[row], channels());
    if (spectrum.squaredNorm() > kLongest * kLongest) spectrum *= kLongest / spectrum.norm();
  }
}

}  // namespace hdfilter::internal
