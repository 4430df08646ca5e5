#include "client/formats/common/samples.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#include "client/formats/common/parts.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

float FromHalf(uint16_t bits) {
  const int exponent = bits >> 10 & 31;
  const auto fraction = static_cast<float>(bits & 1023);
  float magnitude = std::ldexp(exponent == 0 ? 2 * fraction : 1024 + fraction, exponent - 25);
  if (exponent == 31) magnitude = fraction == 0 ? INFINITY : NAN;
  return bits >> 15 ? -magnitude : magnitude;
}

template <class T>
T Saturated(double value) {
  if constexpr (std::is_integral_v<T>) {
    value = std::fmin(std::fmax(std::round(value), std::numeric_limits<T>::min()),
                      std::numeric_limits<T>::max());
  }
  return static_cast<T>(value);
}

template <class From, class To, class Function>
absl::Status Replace(Array& array, DataType type, Function function) {
  const int64_t count = Product(array.layout().dims);
  ASSIGN_OR_RETURN(Buffer samples, Allocate(count * sizeof(To)));
  const auto* from = reinterpret_cast<const From*>(array.image.samples.get());
  std::transform(from, from + count, reinterpret_cast<To*>(samples.get()), function);
  array.image.samples = std::move(samples);
  array.image.info.type = type;
  return absl::OkStatus();
}

template <class T>
absl::Status Narrow(Array& array) {
  const std::span samples(reinterpret_cast<const T*>(array.image.samples.get()),
                          Product(array.layout().dims));
  const bool fits = std::ranges::all_of(samples, [](T v) { return std::in_range<int32_t>(v); });
  array.image.warnings.push_back(
      absl::StrCat("its 64-bit integers are read as ", fits ? "int32" : "float64"));
  return fits ? Replace<T, int32_t>(array, DataType::kInt32, std::identity())
              : Replace<T, double>(array, DataType::kFloat64, std::identity());
}

}  // namespace

StoredType Stored(DataType type) { return {Name(type).front(), SizeOf(type)}; }

absl::StatusOr<DataType> Container(StoredType type) {
  using enum DataType;
  for (const DataType same : {kUint8, kInt8, kUint16, kInt16, kUint32, kInt32, kFloat32}) {
    if (Stored(same) == StoredType{type.kind, type.size}) return same;
  }
  if (type.kind == 'f' && type.size == 2) return kUint16;
  if (type.size == 8 && (type.kind == 'f' || type.kind == 'i' || type.kind == 'u')) return kFloat64;
  return Invalid("its samples are not real numbers of up to 64 bits: convert them to float32");
}

absl::StatusOr<Array> NewStoredArray(StoredType type, const Dims& dims, Order order,
                                     const ReadOptions& options) {
  ASSIGN_OR_RETURN(const DataType container, Container(type));
  return NewArray(container, dims, order, options);
}

absl::Status Decode(StoredType type, Array& array) {
  if (type.big_endian)
    SwapBytes(array.image.samples.get(), Product(array.layout().dims), type.size);
  if (type.kind == 'f' && type.size == 2) {
    return Replace<uint16_t, float>(array, DataType::kFloat32, FromHalf);
  }
  if (type.kind == 'f' || type.size < 8) return absl::OkStatus();
  return type.kind == 'i' ? Narrow<int64_t>(array) : Narrow<uint64_t>(array);
}

absl::StatusOr<Array> CopyArray(std::string_view bytes, StoredType type, const Dims& dims,
                                Order order, const ReadOptions& options) {
  if (Count(dims) * static_cast<double>(type.size) > static_cast<double>(bytes.size())) {
    return Damaged(absl::StrCat("its header claims ", ToString(dims), " samples of ", type.size,
                                " bytes, but only ", bytes.size(), " bytes follow"));
  }
  ASSIGN_OR_RETURN(Array array, NewStoredArray(type, dims, order, options));
  std::memcpy(array.image.samples.get(), bytes.data(), Product(dims) * type.size);
  NoteUnread(bytes.substr(Product(dims) * type.size), array.image);
  return array;
}

absl::StatusOr<Array> DecodeArray(std::string_view bytes, StoredType type, const Dims& dims,
                                  Order order, const ReadOptions& options) {
  ASSIGN_OR_RETURN(Array array, CopyArray(bytes, type, dims, order, options));
  RETURN_IF_ERROR(Decode(type, array));
  return array;
}

absl::StatusOr<Buffer> Convert(std::span<const std::byte> samples, DataType from, DataType type,
                               double scale, double offset) {
  const size_t count = samples.size() / SizeOf(from);
  ASSIGN_OR_RETURN(Buffer converted, Allocate(count * SizeOf(type)));
  std::vector<double> block(4096);
  for (size_t start = 0; start < count; start += block.size()) {
    block.resize(std::min(block.size(), count - start));
    VisitType(from, [&]<class T>(T) {
      std::copy_n(reinterpret_cast<const T*>(samples.data()) + start, block.size(), block.begin());
    });
    VisitType(type, [&]<class T>(T) {
      std::ranges::transform(block, reinterpret_cast<T*>(converted.get()) + start,
                             [&](double v) { return Saturated<T>(v * scale + offset); });
    });
  }
  return converted;
}

std::vector<double> ToNumbers(const Array& array) {
  std::vector<double> numbers(Product(array.image.metadata.layout.dims));
  for (int64_t i = 0; i < std::ssize(numbers); ++i)
    numbers[i] = SampleAt(array.image.samples.get(), array.image.info.type, i);
  return numbers;
}

void YccToRgb(double top, int64_t channels, Array& array) {
  VisitType(array.image.info.type, [&]<class T>(T) {
    T* pixel = reinterpret_cast<T*>(array.image.samples.get());
    for (const T* end = pixel + Product(array.layout().dims); pixel < end; pixel += channels) {
      const double y = pixel[0], blue = pixel[1] - (top + 1) / 2, red = pixel[2] - (top + 1) / 2;
      const std::array rgb = {y + 1.402 * red, y - 0.344136 * blue - 0.714136 * red,
                              y + 1.772 * blue};
      for (int c = 0; c < 3; ++c) pixel[c] = Saturated<T>(std::clamp(rgb[c], 0.0, top));
    }
  });
}

void SwapBytes(std::byte* samples, int64_t count, size_t size) {
  for (; count > 0; --count, samples += size) std::reverse(samples, samples + size);
}

double SampleAt(const std::byte* samples, DataType type, int64_t index) {
  return VisitType(
      type, [&]<class T>(T) -> double { return reinterpret_cast<const T*>(samples)[index]; });
}

void SetSample(std::byte* samples, DataType type, int64_t index, double value) {
  VisitType(type, [&]<class T>(T) { reinterpret_cast<T*>(samples)[index] = Saturated<T>(value); });
}

int PackedBits(const Metadata& metadata) {
  if (!metadata.levels) return 0;
  const double top = std::max(metadata.levels->black, metadata.levels->white);
  return top == FullScale(metadata.levels->type) ? 0
                                                 : static_cast<int>(std::ceil(std::log2(top + 1)));
}

double FullScale(DataType type) {
  return VisitType(type, []<class T>(T) -> double {
    return std::is_integral_v<T> ? std::numeric_limits<T>::max() : 1;
  });
}

}  // namespace hdfilter::formats
