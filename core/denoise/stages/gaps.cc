// The components are taken to be Gaussian, with the scene's covariance. A gap gets its mean given
// the pixel's valid samples.

#include "core/denoise/stages/gaps.h"

#include <Eigen/Cholesky>

#include "core/base/eigen.h"

namespace hdfilter::internal {

using Eigen::MatrixXd;
using Eigen::MatrixXf;

GapFiller::GapFiller(const Subspace& subspace)
    : planes_(subspace.planes),
      basis_(MatrixXf::Map(subspace.basis.data(), planes_.size(), subspace.dims())
                 .transpose()
                 .cast<double>()) {
  const Spectrum scene = Decompose(
      MatrixXf::Map(subspace.covariance.data(), subspace.dims(), subspace.dims()).cast<double>());
  const Eigen::VectorXd inverses = scene.values.cwiseMax(1).cwiseMin(1e8).cwiseInverse();
  precision_ = (scene.vectors * inverses.asDiagonal()).lazyProduct(scene.vectors.transpose()) +
               basis_.lazyProduct(basis_.transpose());
}

void GapFiller::Factorise() {
  factor_ = precision_;
  for (const int64_t c : gaps_) factor_.noalias() -= basis_.col(c) * basis_.col(c).transpose();
  const Eigen::LLT<Eigen::Ref<MatrixXd>> in_place(factor_);
}

void GapFiller::Fill(Rows<const float> missing, const float* holes, int64_t width,
                     Rows<float> samples, Monitor& monitor) {
  std::vector<int64_t> gaps;
  Eigen::VectorXd valid(planes_.size());
  Eigen::VectorXd components(basis_.rows());
  for (int64_t x = 0; x < width; ++x) {
    if (holes[x] != 0) continue;
    gaps.clear();
    for (int64_t c = 0; c < planes_.size(); ++c) {
      const bool lacks = missing[planes_.begin + c][x] != 0;
      if (lacks) gaps.push_back(c);
      valid[c] = lacks ? 0 : samples[planes_.begin + c][x];
    }
    if (gaps.empty()) continue;
    if (gaps != gaps_) {
      monitor.Poll();
      gaps_ = gaps;
      Factorise();
    }
    components.noalias() = basis_ * valid;
    factor_.triangularView<Eigen::Lower>().solveInPlace(components);
    factor_.transpose().triangularView<Eigen::Upper>().solveInPlace(components);
    for (const int64_t c : gaps) {
      const double value = basis_.col(c).dot(components);
      samples[planes_.begin + c][x] = std::abs(value) < 1e15 ? static_cast<float>(value) : 0;
    }
  }
}

}  // namespace hdfilter::internal
