// The decompositions that the core uses. Eigen's take long to compile, so they are compiled once.

#ifndef CORE_BASE_EIGEN_H_
#define CORE_BASE_EIGEN_H_

#include <Eigen/Core>
#include <algorithm>
#include <cstdint>

#include "core/base/monitor.h"

namespace hdfilter::internal {

// Eigenvalues from the largest down, and their eigenvectors as columns.
struct Spectrum {
  Eigen::VectorXd values;
  Eigen::MatrixXd vectors;
};

// Reads only the lower triangle of `symmetric`. It cannot be cancelled, so callers keep the size to
// a few hundred.
Spectrum Decompose(const Eigen::MatrixXd& symmetric);
double DecomposeWork(double size);

// As many orthonormal columns as `columns` has, whose span contains them.
Eigen::MatrixXd Orthonormalize(Eigen::MatrixXd columns, Monitor& monitor);
double OrthonormalizeWork(double rows, double columns);

// Calls `visit(first, size)` on consecutive slices of [0, count), and polls before each. A slice is
// a few milliseconds long if an item takes `operations`, and the last alone is no multiple of 8.
template <class Visit>
void InSlices(int64_t count, int64_t operations, Monitor& monitor, const Visit& visit) {
  constexpr int64_t kOperationsPerSlice = 1 << 23;
  const int64_t step = 8 * (1 + kOperationsPerSlice / (8 * std::max<int64_t>(operations, 1)));
  for (int64_t first = 0; first < count; first += step) {
    monitor.Poll();
    visit(first, std::min(step, count - first));
  }
}

}  // namespace hdfilter::internal

#endif  // CORE_BASE_EIGEN_H_
