#include "client/formats/common/array.h"

#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <new>
#include <numeric>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

struct CopyAxis {
  int64_t size = 1, from = 0, to = 0;
};

// Copies the plane of the first two axes in blocks that stay in the cache, for each index along
// the others.
template <size_t kSize>
void CopyAxes(std::span<const CopyAxis> axes, const std::byte* from, std::byte* to) {
  constexpr int64_t kBytes = kSize;
  if (axes.size() > 2) {
    const CopyAxis& outer = axes.back();
    for (int64_t i = 0; i < outer.size; ++i) {
      CopyAxes<kSize>(axes.first(axes.size() - 1), from + i * outer.from * kBytes,
                      to + i * outer.to * kBytes);
    }
    return;
  }
  constexpr int64_t kBlock = 64;
  const CopyAxis inner = axes[0], outer = axes[1];
  for (int64_t block = 0; block < inner.size; block += kBlock) {
    const int64_t end = std::min(inner.size, block + kBlock);
    for (int64_t j = 0; j < outer.size; ++j) {
      for (int64_t i = block; i < end; ++i) {
        std::memcpy(to + (j * outer.to + i * inner.to) * kBytes,
                    from + (j * outer.from + i * inner.from) * kBytes, kSize);
      }
    }
  }
}

}  // namespace

int64_t Product(const Dims& dims) {
  return std::accumulate(dims.begin(), dims.end(), int64_t{1}, std::multiplies<>());
}

double Count(const Dims& dims) {
  return std::accumulate(dims.begin(), dims.end(), 1.0, std::multiplies<double>());
}

std::string ToString(const Dims& dims) { return absl::StrJoin(dims, "x"); }

Dims Strides(const Dims& dims, Order order) {
  Dims strides(dims.size());
  if (order == Order::kRowMajor) {
    std::exclusive_scan(dims.rbegin(), dims.rend(), strides.rbegin(), int64_t{1},
                        std::multiplies<>());
  } else {
    std::exclusive_scan(dims.begin(), dims.end(), strides.begin(), int64_t{1}, std::multiplies<>());
  }
  return strides;
}

absl::Status CheckSize(const Dims& dims, size_t sample_size, const ReadOptions& options) {
  if (dims.empty()) return Invalid("it holds a single number, not an array");
  if (std::ranges::min(dims) < 1)
    return Invalid("its shape is ", ToString(dims), ", which holds no samples");
  const double gib = Count(dims) * static_cast<double>(sample_size) / 0x1p30;
  const std::string claim =
      absl::StrFormat("its header claims %s samples (%.3g GiB)", ToString(dims), gib);
  if (!(gib <= options.max_gib)) {
    return Invalid(claim, ", over the limit of ", options.max_gib,
                   " GiB: if that is right, raise --max-input-gib");
  }
  const double memory =
      static_cast<double>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)) / 0x1p30;
  if (gib > memory) return Invalid(claim, ", which is more than this machine's memory");
  return absl::OkStatus();
}

absl::Status CheckPixels(const Dims& shape, const ReadOptions& options) {
  if (!options.max_megapixels || Count(shape) <= *options.max_megapixels * 1e6) {
    return absl::OkStatus();
  }
  return Invalid("it has ", ToString(shape), " pixels, over the limit of ", *options.max_megapixels,
                 " million: if that is right, raise --max-megapixels");
}

absl::Status CheckPacking(double bytes, double packed_bytes, const ReadOptions& options) {
  // A blank Sentinel-2 tile stays under the first, and Deflate cannot reach the second.
  constexpr double kLargeBytes = 256 << 20, kMaxRatio = 2000;
  const double usual_gib = ReadOptions().max_gib;
  if (bytes <= kLargeBytes || bytes <= kMaxRatio * packed_bytes || options.max_gib > usual_gib) {
    return absl::OkStatus();
  }
  return Invalid(absl::StrFormat(
      "its header claims %.3g GiB of samples in %.0f bytes: if that is right, raise "
      "--max-input-gib above %g",
      bytes / 0x1p30, packed_bytes, usual_gib));
}

absl::StatusOr<Buffer> Allocate(size_t bytes) {
  Buffer buffer(new (std::nothrow) std::byte[bytes]);
  if (buffer == nullptr) {
    return absl::ResourceExhaustedError(
        absl::StrCat("there is not enough memory for its ", bytes, " bytes of samples"));
  }
  return buffer;
}

absl::StatusOr<Array> NewArray(DataType type, const Dims& dims, Order order,
                               const ReadOptions& options) {
  RETURN_IF_ERROR(CheckSize(dims, SizeOf(type), options));
  Array array{.strides = Strides(dims, order)};
  array.image.info.type = type;
  array.layout().dims = dims;
  ASSIGN_OR_RETURN(array.image.samples, Allocate(Product(dims) * SizeOf(type)));
  return array;
}

absl::StatusOr<Array> NewRaster(DataType type, int64_t height, int64_t width, int64_t channels,
                                const ReadOptions& options) {
  Dims dims = {height, width};
  RETURN_IF_ERROR(CheckPixels(dims, options));
  if (channels != 1) dims.push_back(channels);
  ASSIGN_OR_RETURN(Array array, NewArray(type, dims, Order::kRowMajor, options));
  array.layout().declared_axes = channels == 1 ? "yx" : "yxc";
  return array;
}

void CopyStrided(const Dims& dims, size_t sample_size, const std::byte* from,
                 const Dims& from_strides, std::byte* to, const Dims& to_strides) {
  std::vector<CopyAxis> axes;
  for (size_t i = 0; i < dims.size(); ++i) {
    if (dims[i] > 1) axes.push_back({dims[i], from_strides[i], to_strides[i]});
  }
  axes.resize(std::max<size_t>(axes.size(), 2));
  // The plane is spanned by the target's fastest axis and the source's.
  std::ranges::sort(axes, {}, [](const CopyAxis& axis) { return std::abs(axis.to); });
  std::ranges::sort(axes.begin() + 1, axes.end(), {},
                    [](const CopyAxis& axis) { return std::abs(axis.from); });
  const auto copy = sample_size == 1   ? CopyAxes<1>
                    : sample_size == 2 ? CopyAxes<2>
                    : sample_size == 4 ? CopyAxes<4>
                                       : CopyAxes<8>;
  copy(axes, from, to);
}

}  // namespace hdfilter::formats
