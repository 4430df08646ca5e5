// Conversion between a tensor's interleaved samples, of any type, and rows of floats.

#ifndef CORE_KERNELS_CONVERT_H_
#define CORE_KERNELS_CONVERT_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "hdfilter/tensor.h"

namespace hdfilter::internal {

// Scaled samples are clamped to this, so that no squared distance overflows.
inline constexpr float kLargestValue = 1e15F;

// One value per channel, repeated for a run of pixels, so that loops over interleaved samples need
// not know the channel.
template <class T>
using Pattern = std::vector<T>;

// The pixels in such a run: a multiple of kLanes.
inline int64_t RunPixels(int64_t channels) { return channels <= 8 ? 128 : 16; }

struct Decoding {
  DataType type = DataType::kUint8;
  std::optional<double> nodata{};
  bool may_be_missing = true;
  Pattern<double> centre{};
  Pattern<double> scale{};
  // In place of those, where float32 holds the samples and the scales, and no integer sample can
  // exceed kLargestValue.
  Pattern<float> short_centre{};
  Pattern<float> short_scale{};
};

// Writes (sample - centre) * scale, or NaN for a missing sample.
void Decode(const Decoding& decoding, const std::byte* samples, int64_t count, float* out);

template <class Real>
struct Rescaling {
  Pattern<Real> unit{};
  Pattern<Real> min{};
  Pattern<Real> max{};
};

struct Encoding {
  DataType input_type = DataType::kUint8;
  DataType output_type = DataType::kUint8;
  Rescaling<double> wide{};
  // In its place, from integers of up to 16 bits to the same type, with limits within that type.
  std::optional<Rescaling<float>> narrow{};
};

// Writes sample + change * unit, clamped, to `out` in the output's type, and unless the encoding is
// narrow also to `exact`. A sample whose change is 0 is only converted.
void Encode(const Encoding& encoding, const std::byte* samples, const float* changes, int64_t count,
            double* exact, std::byte* out);

// One channel of the output, whose samples are `stride` apart.
struct Filling {
  DataType type = DataType::kUint8;
  int64_t stride = 1;
  double centre = 0;
  double unit = 1;
  double min = 0;
  double max = 0;
};

// Writes centre + result * unit, clamped, to each sample of `out` whose entry of `skip` is not NaN.
void EncodeResults(const Filling& filling, const float* results, const float* skip, int64_t count,
                   std::byte* out);

// Moves `pixels` pixels between interleaved samples and one row per channel. A null row is skipped
// when reading and is 0 when writing. Interleave rounds `pixels` up to whole vectors; Deinterleave
// reads that far, but writes no more than `pixels`.
void Deinterleave(const float* samples, std::span<float* const> rows, int64_t first,
                  int64_t pixels);
void Interleave(std::span<const float* const> rows, int64_t first, int64_t pixels, float* samples);

// Replaces each NaN in `row` by 0, and sets its entry of `holes` to 1.
void ExtractHoles(float* row, int64_t count, float* holes);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_CONVERT_H_
