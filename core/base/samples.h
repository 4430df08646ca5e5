// Rules for single samples of any type.

#ifndef CORE_BASE_SAMPLES_H_
#define CORE_BASE_SAMPLES_H_

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <type_traits>

#include "hdfilter/tensor.h"

namespace hdfilter::internal {

inline bool IsFloat(DataType type) {
  return type == DataType::kFloat32 || type == DataType::kFloat64;
}

// The nearest T. NaN becomes 0 in an integer type; floats keep NaN and infinity.
template <class T>
[[gnu::always_inline]] inline T Saturate(double value) {
  constexpr double kLow = std::numeric_limits<T>::lowest();
  constexpr double kHigh = std::numeric_limits<T>::max();
  const double raised = value < kLow ? kLow : value;
  const double clamped = raised > kHigh ? kHigh : raised;
  if constexpr (std::is_floating_point_v<T>) {
    return static_cast<T>(std::abs(value) <= std::numeric_limits<double>::max() ? clamped : value);
  } else {
    return static_cast<T>(std::nearbyint(std::isnan(value) ? 0 : clamped));
  }
}

// The value that samples hold where they equal `nodata`, if the type has a finite one.
inline std::optional<double> StoredNodata(const TensorInfo& info) {
  if (!info.nodata || !std::isfinite(*info.nodata)) return std::nullopt;
  const double stored = VisitType(info.type, [&](auto zero) {
    return static_cast<double>(Saturate<decltype(zero)>(*info.nodata));
  });
  // Headers print a float's nodata with few digits, as in -3.40282347e38.
  const double tolerance = IsFloat(info.type) ? 1e-6 * std::abs(stored) : 0;
  if (std::abs(stored - *info.nodata) > tolerance) return std::nullopt;
  return stored;
}

// Tells missing samples from valid ones, without a branch.
template <class T>
class IsMissing {
 public:
  explicit IsMissing(std::optional<double> stored_nodata)
      : has_nodata_(stored_nodata.has_value()),
        nodata_(static_cast<T>(stored_nodata.value_or(0))) {}

  [[gnu::always_inline]] bool operator()(T sample) const {
    if constexpr (std::is_floating_point_v<T>) {
      const T nodata = has_nodata_ ? nodata_ : std::numeric_limits<T>::infinity();
      return !(std::abs(sample) <= std::numeric_limits<T>::max()) || sample == nodata;
    } else {
      return has_nodata_ && sample == nodata_;
    }
  }

 private:
  bool has_nodata_;
  T nodata_;
};

template <class T>
const T* Samples(const TensorView& tensor) {
  return reinterpret_cast<const T*>(tensor.bytes.data());
}

}  // namespace hdfilter::internal

#endif  // CORE_BASE_SAMPLES_H_
