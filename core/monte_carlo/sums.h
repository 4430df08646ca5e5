#ifndef CORE_MONTE_CARLO_SUMS_H_
#define CORE_MONTE_CARLO_SUMS_H_

#include <cstdint>
#include <span>

#include "core/base/block.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

// Adds to `sums`, as kernels/exact.h defines them, for `width` pixels from `centre`. Each pixel's
// neighbours lie as far from it as `neighbours` do from `centre`, and have a spatial weight of 1.
void AddSampledSums(const Block& block, int64_t centre, int64_t width,
                    std::span<const int64_t> neighbours, Rows<float> sums);

}  // namespace hdfilter::internal

#endif  // CORE_MONTE_CARLO_SUMS_H_
