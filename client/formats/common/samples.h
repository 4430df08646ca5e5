// Conversions between the numbers that files store and the filter's types.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_SAMPLES_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_SAMPLES_H_

#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/common/array.h"
#include "client/formats/common/bytes.h"

namespace hdfilter::formats {

// A type of number in a file.
struct StoredType {
  // As NumPy has it: 'u', 'i' or 'f'.
  char kind = 'u';
  size_t size = 1;
  bool big_endian = false;

  bool operator==(const StoredType&) const = default;
};

StoredType Stored(DataType type);

// The filter's type of the same size, in which such samples wait for Decode.
absl::StatusOr<DataType> Container(StoredType type);

// An array for a reader to fill with samples of `type`, and then to pass to Decode.
absl::StatusOr<Array> NewStoredArray(StoredType type, const Dims& dims, Order order,
                                     const ReadOptions& options);

// Puts the samples in this machine's byte order and in a type that the filter has: half floats
// become float32, and 64-bit integers int32, or float64 if they need it.
absl::Status Decode(StoredType type, Array& array);

// Copies the array at the start of `bytes`. Fails if they are too few, and warns if they are too
// many.
absl::StatusOr<Array> CopyArray(std::string_view bytes, StoredType type, const Dims& dims,
                                Order order, const ReadOptions& options);

// The same, and then decodes it.
absl::StatusOr<Array> DecodeArray(std::string_view bytes, StoredType type, const Dims& dims,
                                  Order order, const ReadOptions& options);

// Returns sample * scale + offset in `type`, rounded and saturated if that is an integer type.
absl::StatusOr<Buffer> Convert(std::span<const std::byte> samples, DataType from, DataType type,
                               double scale = 1, double offset = 0);

// The array's samples, in the order in which they lie.
std::vector<double> ToNumbers(const Array& array);

// Turns the first three samples of each pixel from JPEG's luma and chroma, from 0 to `top`, into
// RGB.
void YccToRgb(double top, int64_t channels, Array& array);

// Reverses the bytes of each sample.
void SwapBytes(std::byte* samples, int64_t count, size_t size);

// Reads the samples of an image as numbers, or sets them, with rounding and saturation.
double SampleAt(const std::byte* samples, DataType type, int64_t index);
void SetSample(std::byte* samples, DataType type, int64_t index, double value);

// The bits of each sample that an output needs to keep the levels, or 0 for those of its type.
int PackedBits(const Metadata& metadata);

// The largest value of an integer type, and 1 for floats.
double FullScale(DataType type);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_SAMPLES_H_
