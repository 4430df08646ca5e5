// The one rule between the numbers that a file stores and the values that are filtered. A format
// fills in a Coding from its own header, and leaves the rest to ToValues and ToStored:
//
// - A sample is missing if it has a marker or lies outside the valid range.
// - A sample that the filter left as it was gets its stored bits back, and so its own code.
// - Any other is rounded and saturated to the type and the valid range, and never hits a marker.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_CODING_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_CODING_H_

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <vector>

#include "client/formats/common/samples.h"

namespace hdfilter::formats {

struct Coding {
  bool scaled() const { return scale != 1 || offset != 0; }
  bool has_range() const { return std::isfinite(low) || std::isfinite(high); }
  bool has_holes() const { return has_range() || !markers.empty() || unwritten; }
  bool IsMarker(double stored) const {
    return stored == unwritten || std::ranges::find(markers, stored) != markers.end();
  }
  bool IsMissing(double stored) const { return stored < low || stored > high || IsMarker(stored); }

  // With the sign that the file's marks give it.
  StoredType type{};
  // The value is stored * scale + offset.
  double scale = 1, offset = 0;
  // These are in stored units. `unwritten` is a marker that the file implies but does not state.
  std::vector<double> markers{};
  std::optional<double> unwritten{};
  double low = -HUGE_VAL, high = HUGE_VAL;

  // ToValues sets these. It keeps the stored samples only where the values cannot tell them.
  DataType value_type = DataType::kUint8;
  std::shared_ptr<const std::byte[]> originals{};
};

// Whether `value` is a number of that type, or rounds to one if the type is of floats.
bool Holds(StoredType type, double value);

// The type of floats that tells every step of such scaled numbers from the next.
DataType UnpackedType(StoredType type, double scale, double offset);

// Turns an array from NewStoredArray into values. Missing samples all get one nodata value, or NaN
// if they are scaled. The options' nodata replaces the markers.
absl::Status ToValues(const ReadOptions& options, Coding& coding, Array& array);

// The inverse, for `values` that lie in the order of the file. `type` is the coding's own, unless
// the file's type is to change. The bytes are in this machine's order.
absl::StatusOr<Buffer> ToStored(const Coding& coding, StoredType type, const TensorInfo& info,
                                Buffer values);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_CODING_H_
