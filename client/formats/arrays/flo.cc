// Middlebury's .flo: a tag, the width, the height, and two float32 for each pixel.

#include <cmath>

#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr std::string_view kTag = "PIEH";
constexpr size_t kHeaderSize = 12;
// A larger component marks its vector as unknown.
constexpr float kLargestKnown = 1e9;
constexpr float kUnknown = 1e10;

// The index and the value of each sample that was turned into NaN.
using Unknowns = std::vector<std::pair<size_t, float>>;

bool Recognize(const Source& source) { return source.bytes.starts_with(kTag); }

absl::StatusOr<Array> ReadFlo(const Source& source, const ReadOptions& options) {
  const std::string_view bytes = source.bytes;
  if (bytes.size() < kHeaderSize || !Recognize(source)) return Damaged("it has no .flo header");
  const Dims dims = {Load<int32_t>(bytes, 8), Load<int32_t>(bytes, 4), 2};
  ASSIGN_OR_RETURN(Array array, DecodeArray(bytes.substr(kHeaderSize), Stored(DataType::kFloat32),
                                            dims, Order::kRowMajor, options));
  array.layout().declared_axes = "yxc";
  const std::span flow(reinterpret_cast<float*>(array.image.samples.get()), Product(dims));
  Unknowns unknowns;
  for (size_t i = 0; i < flow.size(); ++i) {
    if (!(std::abs(flow[i]) <= kLargestKnown))
      unknowns.emplace_back(i, std::exchange(flow[i], NAN));
  }
  array.image.metadata.native = std::move(unknowns);
  return array;
}

absl::Status WriteFlo(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  std::vector<float> flow(2 * info.pixels());
  std::memcpy(flow.data(), output.tensor.bytes.data(), info.bytes());
  const auto nodata = static_cast<float>(info.nodata.value_or(NAN));
  for (float& value : flow) {
    if (!std::isfinite(value) || value == nodata) value = kUnknown;
  }
  if (const auto* unknowns = output.native<Unknowns>()) {
    for (const auto& [index, value] : *unknowns) {
      if (index < flow.size() && flow[index] == kUnknown) flow[index] = value;
    }
  }
  const int32_t size[] = {static_cast<int32_t>(info.shape[1]), static_cast<int32_t>(info.shape[0])};
  return WriteFile(output.path,
                   {kTag, AsText(size, sizeof(size)), AsText(flow.data(), info.bytes())});
}

}  // namespace

const Format& FloFormat() {
  static const Format format{
      "Middlebury flow",
      {".flo"},
      {.types = {DataType::kFloat32}, .min_channels = 2, .max_channels = 2, .keeps = kKeepsNodata},
      Recognize,
      ReadFlo,
      WriteFlo};
  return format;
}

}  // namespace hdfilter::formats
