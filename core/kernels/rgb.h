// The conversions of kernels/convert.h in one step, for three channels of uint8 with no missing
// sample. With a small window, the general way takes a fifth of a photograph's time.

#ifndef CORE_KERNELS_RGB_H_
#define CORE_KERNELS_RGB_H_

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/kernels/convert.h"

namespace hdfilter::internal {

// Both need at least kLanes pixels, and no row that is null.

// Decode and Deinterleave. The decoding is a short one.
void DecodeRgb(const Decoding& decoding, const std::byte* samples, int64_t pixels,
               std::span<float* const> rows, int64_t first);

// Interleave and Encode.
void EncodeRgb(const Rescaling<float>& rescaling, const std::byte* samples, int64_t pixels,
               std::span<const float* const> changes, int64_t first, std::byte* out);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_RGB_H_
