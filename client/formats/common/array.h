// Arrays as files store them.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_ARRAY_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_ARRAY_H_

#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/formats.h"

namespace hdfilter::formats {

enum class Order { kRowMajor, kColumnMajor };

// What a format's reader returns. Of `image.info` it sets the type, nodata and the channel lists,
// and of the layout it sets `dims` and perhaps `declared_axes`. Arrange works out the rest.
struct Array {
  Layout& layout() { return image.metadata.layout; }

  Image image{};
  // In samples, for each of the layout's dims.
  Dims strides{};
  // The order in which a matrix lists the pixels of an image.
  Order pixel_order = Order::kRowMajor;
  // The axes are declared as yxc, but the file holds band after band, so cyx describes it too.
  bool planar = false;
  // The picture was turned or mirrored to stand upright.
  bool turned = false;
  // The other files that the reader used.
  std::vector<std::filesystem::path> sidecars{};
};

int64_t Product(const Dims& dims);
// The product of numbers from a file, which may overflow an integer.
double Count(const Dims& dims);
std::string ToString(const Dims& dims);
Dims Strides(const Dims& dims, Order order);

// Fails if `dims` is empty or too large for the limit. It is safe for any numbers.
absl::Status CheckSize(const Dims& dims, size_t sample_size, const ReadOptions& options);

// Fails if an image of this spatial shape has more pixels than the options allow.
absl::Status CheckPixels(const Dims& shape, const ReadOptions& options);

// Fails if a large array is said to be packed into implausibly few bytes, unless the options raise
// the limit on size. It is for codecs that would fill the array without complaint.
absl::Status CheckPacking(double bytes, double packed_bytes, const ReadOptions& options);

// Leaves the bytes uninitialised, so that a false claim in a header costs no memory.
absl::StatusOr<Buffer> Allocate(size_t bytes);

// An array of uninitialised samples, if CheckSize allows it.
absl::StatusOr<Array> NewArray(DataType type, const Dims& dims, Order order,
                               const ReadOptions& options);

// A row-major array that declares the axes yxc, or yx if it has one channel.
absl::StatusOr<Array> NewRaster(DataType type, int64_t height, int64_t width, int64_t channels,
                                const ReadOptions& options);

// Copies samples between two layouts. Strides count samples, and may be negative.
void CopyStrided(const Dims& dims, size_t sample_size, const std::byte* from,
                 const Dims& from_strides, std::byte* to, const Dims& to_strides);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_ARRAY_H_
