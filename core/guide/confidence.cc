#include "core/guide/confidence.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/base/block.h"
#include "core/base/samples.h"
#include "core/scan/channels.h"

namespace hdfilter::internal {
namespace {

absl::Status BadWeight(const TensorInfo& info, int64_t index, double weight) {
  const Vec3 at = Unravel(index, ToVec3(info.shape, 1));
  return absl::InvalidArgumentError(absl::StrCat(
      "weights holds ", weight, " at (",
      absl::StrJoin(at.end() - std::ssize(info.shape), at.end(), ", "),
      "): a weight must be finite and not negative. If that value marks missing data, give it as "
      "the weights' nodata"));
}

}  // namespace

Confidence::Confidence(TensorView weights, Border border, double largest)
    : weights_(std::move(weights)), border_(border), log_of_largest_(std::log2(largest)) {}

absl::StatusOr<Confidence> Confidence::Open(const TensorView& weights, Border border,
                                            Monitor& monitor) {
  return VisitType(weights.info.type, [&](auto zero) -> absl::StatusOr<Confidence> {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(weights.info));
    const T* samples = Samples<T>(weights);
    const int64_t pixels = weights.info.pixels();
    const int64_t piece = PixelsPerPiece(weights.info);
    double largest = 0;
    for (int64_t first = 0; first < pixels; first += piece) {
      monitor.Poll();
      for (int64_t i = first; i < std::min(first + piece, pixels); ++i) {
        const double weight = samples[i];
        // An infinite confidence is surely not meant as none at all.
        if (is_missing(samples[i]) && (!std::isinf(weight) || weight == weights.info.nodata))
          continue;
        if (weight < 0 || std::isinf(weight)) return BadWeight(weights.info, i, weight);
        largest = std::max(largest, weight);
      }
    }
    return Confidence(weights, border, largest);
  });
}

void Confidence::ReadLogs(const Layout& layout, const Vec3& shape, float* out) const {
  const Vec3 stored = ToVec3(weights_.info.shape, 1);
  const auto place = [&](int axis, int64_t i) {
    return Nearest(Extend(i, shape[axis], border_), shape[axis], stored[axis]);
  };
  std::vector<int64_t> columns;
  for (int64_t x = layout.box[kX].begin; x < layout.box[kX].end; ++x)
    columns.push_back(place(kX, x));
  VisitType(weights_.info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(weights_.info));
    // A mask repeats its few values, and then needs few logarithms.
    T last = 0;
    float last_log = kNoWeight;
    ForEachRow(layout.box, [&](const Vec3& start) {
      const T* row =
          Samples<T>(weights_) + Ravel({place(kZ, start[kZ]), place(kY, start[kY]), 0}, stored);
      float* to = out + layout.Offset(start);
      for (const int64_t column : columns) {
        const T weight = row[column];
        const bool gives = weight > 0 && !is_missing(weight);
        if (gives && weight != last) {
          last = weight;
          last_log = static_cast<float>(std::log2(static_cast<double>(weight)) - log_of_largest_);
        }
        *to++ = gives ? last_log : kNoWeight;
      }
    });
  });
}

}  // namespace hdfilter::internal
