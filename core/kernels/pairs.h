// Sums in which each weight of the Gaussian kernel serves both of its pixels.
//
// For each pixel x they are C + 1 numbers: the sums of weight(x, y), and of weight(x, y) f(y), over
// all y but x itself. Counts of pixels are rounded up to whole vectors.

#ifndef CORE_KERNELS_PAIRS_H_
#define CORE_KERNELS_PAIRS_H_

#include <cstdint>
#include <span>

#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// All planes share one layout.
struct PairPlanes {
  // The logarithm of the range kernel is the dot product of two pixels' features plus both their
  // norms. That takes one operation for each dimension, where a difference takes two.
  Rows<const float> features{};
  int64_t dims = 0;
  const float* norms = nullptr;
  Rows<const float> values{};
  int64_t channels = 0;
  Rows<float> sums{};
  int64_t row_stride = 0;
  // Whether weights may be off by up to 4%.
  bool rough = false;
  // Whether the features come from PackFeatures. `dims` then counts its rows.
  bool packed = false;
};

// Up to this norm, the rounding of a dot product changes a weight by about 0.1%. It is 75 sigmas
// from the mean. A pixel beyond it may get any sums, but harms no other.
inline constexpr float kLargestNorm = 4096;

// The rows of pixels that are paired with their neighbours at once.
inline constexpr int kPairRows = 4;

struct RowPairs {
  // Where the first of kPairRows rows starts, and the first of `count` rows of neighbours.
  int64_t own = 0;
  int64_t neighbours = 0;
  int64_t count = 0;
  // Pairs count if either pixel is among the first `width` of its row.
  int64_t width = 0;
  // The distances along x from a pixel to its neighbours.
  Range shifts{};
  // The spatial logarithm between own row i and row j of the neighbours, at the distance d along x,
  // is log_rows[j - i] + log_taps[d].
  const float* log_rows = nullptr;
  const float* log_taps = nullptr;
};

void AddPairs(const PairPlanes& planes, const RowPairs& rows);

// Writes (plane - mean) x scale to the rows of `out`, for `count` pixels from `first`.
void CentreRows(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                float scale, int64_t count, Rows<float> out);

// Whether this processor multiplies 16-bit integers twice as fast as floats.
bool CanPackFeatures();

// If so, writes plane - mean as such integers, two planes to a row of `out`, and the norms that go
// with them. That rounds a weight by about 0.3%, as long as a norm is no larger than kLargestNorm.
void PackFeatures(std::span<const float* const> planes, int64_t first, std::span<const float> means,
                  int64_t count, Rows<float> out, float* norms);

// Writes -|planes - means|^2 for the same pixels.
void FindNorms(std::span<const float* const> planes, int64_t first, std::span<const float> means,
               int64_t count, float* norms);

// Divides `channels` rows of sums, after the first, by the weights in the first plus a pixel's own.
// The first then holds the share of those weights that is the neighbours'.
void DividePairSums(bool rough, int64_t channels, int64_t count, Rows<float> sums);

// A row of a tile whose sums have been divided.
struct MeanRow {
  // They are centred, and so are the pixels' own values once `means` is taken from them.
  Rows<const float> sums{};
  const float* shares = nullptr;
  // The row starts at `first` in `values` and in `receivers`, which is Block::receivers.
  std::span<const float* const> values{};
  std::span<const float> means{};
  const float* receivers = nullptr;
  int64_t first = 0;
  int64_t width = 0;
};

// Writes the row's changes, which are 0 for holes. `changes` may be `row.sums`.
void SubtractOwnShare(const MeanRow& row, Rows<float> changes);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_PAIRS_H_
