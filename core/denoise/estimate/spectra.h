#ifndef CORE_DENOISE_ESTIMATE_SPECTRA_H_
#define CORE_DENOISE_ESTIMATE_SPECTRA_H_

#include <Eigen/Core>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

// The coefficients of a group of channels as vectors, in units of each channel's noise.
class Spectra {
 public:
  // `noise` is in the cells' units. Channels that have none count as 0.
  Spectra(const Cells& cells, const Range& planes, const Eigen::VectorXd& noise, Monitor& monitor);

  const Cells& cells() const { return cells_; }
  int64_t channels() const { return planes_.size(); }

  // Of the pixels.
  Eigen::VectorXd mean() const { return mean_ / std::sqrt(cells_.size); }

  // Of the coefficients at `frequencies` of all cells. With `varying_along_y`, only of those that
  // no stripe can touch.
  Eigen::MatrixXd Covariance(const Range& frequencies, bool varying_along_y = false) const;

  // The lowest frequencies, where signal stands out best, but enough of them for a covariance.
  Range low() const;

  // The variance that white noise can reach by chance in a covariance over `low()`.
  double chance_variance() const;

  // The coefficients along `direction`, laid out like a plane of the cells.
  Eigen::VectorXf Along(const Eigen::VectorXd& direction) const;

  // For each cell, the least of the channels' noise shares. If that leaves few cells, as when
  // a saturated colour fills the picture, it is the greatest.
  std::vector<float> NoiseShares() const;

  // The deviation of what the other channels cannot predict of each one's `frequencies`. Texture
  // passes for noise within one channel, but not here. It is infinite if there are too few cells.
  Eigen::VectorXd Unpredicted(Range frequencies) const;

 private:
  // Writes a row for each of the `frequencies` of each of the `cells`.
  void Gather(const Range& cells, const std::vector<int64_t>& frequencies, Rows<float> to) const;

  const Cells& cells_;
  Range planes_;
  Eigen::VectorXd scale_;
  Eigen::VectorXd mean_;
  Monitor& monitor_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_SPECTRA_H_
