// The leading principal components of a tile's spectra.

#ifndef CORE_AUTO_SUBSPACE_H_
#define CORE_AUTO_SUBSPACE_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/base/block.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// The most components, and the pixels that they are learnt from.
inline constexpr int64_t kMostComponents = 32;
inline constexpr int64_t kSubspacePixels = 256;

// The memory that a Subspace takes, with a pilot of as many channels.
double SubspaceBytes(int64_t channels);

// Holds scratch memory, so each thread needs its own.
class Subspace {
 public:
  // Learns from kSubspacePixels pixels of the block's values.
  void Learn(const Block& block, std::span<const Vec3> pixels);

  // Orthonormal rows, padded with zeros, from the strongest on. A row is 0 where none is left.
  const Planes& basis() const { return basis_; }
  const std::vector<float>& mean() const { return mean_; }

 private:
  std::vector<float> mean_;
  // The centred spectra as rows, and as columns.
  Planes spectra_;
  Planes bands_;
  Planes vectors_;
  Planes scores_;
  Planes small_;
  Planes basis_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_SUBSPACE_H_
