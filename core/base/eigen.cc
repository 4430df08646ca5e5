#include "core/base/eigen.h"

#include <Eigen/Eigenvalues>
#include <Eigen/Householder>

namespace hdfilter::internal {

Spectrum Decompose(const Eigen::MatrixXd& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(symmetric);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

// The textbook counts are 9 n^3 and 4 m n^2. An operation on doubles without wide vectors is priced
// at about six of Estimate::work's.
double DecomposeWork(double size) { return 50 * size * size * size; }

double OrthonormalizeWork(double rows, double columns) { return 25 * rows * columns * columns; }

// Householder's QR, as in Eigen, but one reflection of one column at a time, so that it can poll.
Eigen::MatrixXd Orthonormalize(Eigen::MatrixXd columns, Monitor& monitor) {
  const int64_t rows = columns.rows();
  const int64_t count = columns.cols();
  Eigen::VectorXd scales(count);
  // Applies reflection `k` to the columns of `target` from `first` on. Its vector is a 1 at row k,
  // and then the part of column k below the diagonal.
  const auto reflect = [&](int64_t k, Eigen::MatrixXd& target, int64_t first) {
    const auto below = columns.col(k).tail(rows - k - 1);
    InSlices(count - first, 4 * rows, monitor, [&](int64_t offset, int64_t size) {
      for (int64_t j = first + offset; j < first + offset + size; ++j) {
        auto rest = target.col(j).tail(rows - k - 1);
        const double amount = scales[k] * (target(k, j) + below.dot(rest));
        target(k, j) -= amount;
        rest -= amount * below;
      }
    });
  };
  for (int64_t k = 0; k < count; ++k) {
    double diagonal = 0;
    columns.col(k).tail(rows - k).makeHouseholderInPlace(scales[k], diagonal);
    reflect(k, columns, k + 1);
  }
  // Q's first columns are the reflections of the identity's, last to first. Reflection k leaves
  // those before k as they are.
  Eigen::MatrixXd basis(rows, count);
  for (int64_t k = count - 1; k >= 0; --k) {
    basis.col(k) = Eigen::VectorXd::Unit(rows, k);
    reflect(k, basis, k);
  }
  return basis;
}

}  // namespace hdfilter::internal
