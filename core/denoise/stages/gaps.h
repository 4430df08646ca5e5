// A pixel that lacks some channels is given what the others predict of them, so that it can be
// projected like any other.

#ifndef CORE_DENOISE_STAGES_GAPS_H_
#define CORE_DENOISE_STAGES_GAPS_H_

#include <Eigen/Core>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/model/model.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Holds scratch memory, so each thread needs its own.
class GapFiller {
 public:
  explicit GapFiller(const Subspace& subspace);

  // Fills the subspace's planes of a row of `samples`, which are centred and in units of the noise.
  // `missing` is 1 at each gap. The pixels that `holes` marks are left alone.
  void Fill(Rows<const float> missing, const float* holes, int64_t width, Rows<float> samples,
            Monitor& monitor);

 private:
  // Sets factor_ for a pixel that lacks the channels `gaps_`.
  void Factorise();

  Range planes_;
  // With a column for each channel.
  Eigen::MatrixXd basis_;
  // Of the components, given a pixel without gaps.
  Eigen::MatrixXd precision_;
  // Neighbours mostly have the same gaps, so the last pixel's are kept.
  std::vector<int64_t> gaps_;
  // The lower Cholesky factor of the precision without them.
  Eigen::MatrixXd factor_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_GAPS_H_
