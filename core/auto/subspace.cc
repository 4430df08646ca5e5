#include "core/auto/subspace.h"

#include <algorithm>
#include <cmath>

#include "core/auto/pair_sums.h"
#include "core/base/eigen.h"

namespace hdfilter::internal {
namespace {

// A vector that keeps less than this share of its squared length is only rounding error.
constexpr float kLeastNovelty = 1e-12F;

// Gram and Schmidt's way. Taking the earlier rows out twice keeps the result orthogonal in float32.
void OrthonormalizeRows(Planes& rows, int64_t length) {
  for (int64_t k = 0; k < rows.count(); ++k) {
    const float before = Dot(rows[k], rows[k], length);
    for (int64_t step = 0; step < 2 * k; ++step) {
      const float* earlier = rows[step % k];
      Blend(rows[k], 1, earlier, -Dot(rows[k], earlier, length), length, rows[k]);
    }
    const float left = Dot(rows[k], rows[k], length);
    Blend(rows[k], left > kLeastNovelty * before ? 1 / std::sqrt(left) : 0, rows[k], 0, length,
          rows[k]);
  }
}

}  // namespace

double SubspaceBytes(int64_t channels) {
  return sizeof(float) * (channels + kMostComponents) *
         (2.0 * kSubspacePixels + 8 * kMostComponents);
}

void Subspace::Learn(const Block& block, std::span<const Vec3> pixels) {
  const int64_t channels = block.channels();
  const int64_t length = RoundUp(channels, kLanes);
  const int64_t count = std::min(kMostComponents, channels);
  mean_ = MeansOf(block, block.values, pixels);
  std::array<int64_t, kSubspacePixels> offsets{};
  for (size_t i = 0; i < offsets.size(); ++i) offsets[i] = block.layout.Offset(pixels[i]);
  spectra_.Resize(kSubspacePixels, length);
  spectra_.Fill(0);
  bands_.Resize(channels, kSubspacePixels);
  for (int64_t c = 0; c < channels; ++c) {
    for (int64_t i = 0; i < kSubspacePixels; ++i) {
      spectra_[i][c] = bands_[c][i] = block.values[c][offsets[i]] - mean_[c];
    }
  }
  vectors_.Resize(count, length);
  scores_.Resize(count, kSubspacePixels);
  const auto score = [&] {
    OrthonormalizeRows(vectors_, length);
    Multiply({count, channels, kSubspacePixels, AsRows(vectors_), AsRows(bands_), AsRows(scores_)});
  };

  // Some of the spectra, turned once by their covariance, span nearly all that matters.
  for (int64_t k = 0; k < count; ++k) std::copy_n(spectra_[k], length, vectors_[k]);
  score();
  Multiply({count, kSubspacePixels, length, AsRows(scores_), AsRows(spectra_), AsRows(vectors_)});
  score();

  // The covariance within that span sorts it.
  Eigen::MatrixXd covariance(count, count);
  for (int64_t i = 0; i < count; ++i) {
    for (int64_t j = 0; j <= i; ++j)
      covariance(i, j) = Dot(scores_[i], scores_[j], kSubspacePixels);
  }
  const Eigen::MatrixXd rotation = Decompose(covariance).vectors;
  small_.Resize(count, count);
  for (int64_t i = 0; i < count; ++i) {
    for (int64_t j = 0; j < count; ++j) small_[i][j] = static_cast<float>(rotation(j, i));
  }
  basis_.Resize(count, length);
  Multiply({count, count, length, AsRows(small_), AsRows(vectors_), AsRows(basis_)});
}

}  // namespace hdfilter::internal
