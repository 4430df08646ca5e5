#include "core/denoise/vector/alike.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/denoise/vector/alike.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/matrix.h"
#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// The rows that are done together, because their patches share rows.
constexpr int kRows = 4;

// A vector of pixels in each of kRows rows, with their sums.
class Column {
 public:
  HWY_INLINE Column(const float* first, int64_t stride, float sharpness, const float* scale)
      : first_(first), stride_(stride) {
    HDFILTER_EACH (y, kRows) {
      const Vec unit = scale != nullptr ? Read(scale + y * stride) : Splat(1);
      sharpness_[y] = Splat(sharpness) / (unit * unit);
      weights_[y] = sums_[y] = Splat(0);
    }
  }

  // Adds the pixels that are `offset` away.
  HWY_INLINE void Add(int64_t offset) {
    Vec differences[kRows + 2];
    Vec distances[kRows + 2];
    HDFILTER_EACH (y, kRows + 2) {
      const float* own = first_ + (y - 1) * stride_;
      const Vec left = Read(own + offset - 1) - Read(own - 1);
      const Vec right = Read(own + offset + 1) - Read(own + 1);
      differences[y] = Read(own + offset) - Read(own);
      distances[y] =
          hn::MulAdd(differences[y], differences[y], hn::MulAdd(left, left, right * right));
    }
    HDFILTER_EACH (y, kRows) {
      const Vec distance = distances[y] + distances[y + 1] + distances[y + 2];
      const Vec weight = RoughExp2(hn::NegMulAdd(sharpness_[y], distance, Splat(kRoughBias)));
      weights_[y] += weight;
      sums_[y] = hn::MulAdd(weight, differences[y + 1], sums_[y]);
    }
  }

  // The weights are not 0, since a pixel counts itself.
  HWY_INLINE void AddMeans(float factor, int64_t rows, Rows<float> to) const {
    HDFILTER_EACH (y, kRows) {
      const Vec mean = Read(first_ + y * stride_) + sums_[y] / weights_[y];
      if (y < rows) AddTo(Splat(factor) * mean, to[y]);
    }
  }

 private:
  const float* first_;
  int64_t stride_;
  Vec sharpness_[kRows];
  Vec weights_[kRows];
  Vec sums_[kRows];
};

}  // namespace

void AddAlikeMeans(const AlikeTask& task, float factor, float* sums, Monitor& monitor) {
  const Layout& layout = task.layout;
  const Layout out = Layout::Padded(task.box);
  const int64_t radius = task.radius;
  const float sharpness = task.sharpness / 9;
  ForEachRow(task.box, [&](const Vec3& row) HWY_ATTR {
    if ((row[kY] - task.box[kY].begin) % kRows != 0) return;
    monitor.Poll();
    // Further rows of neighbours are all outside the image.
    const Range shifts = Range{-radius, radius + 1}.Within(
        {layout.box[kY].begin + 1 - row[kY], layout.box[kY].end - kRows - row[kY]});
    for (int64_t x = 0; x < task.box[kX].size(); x += kWidth) {
      const int64_t first = layout.Offset(row) + x;
      Column column(task.plane + first, layout.row_stride, sharpness,
                    task.scale != nullptr ? task.scale + first : nullptr);
      for (int64_t dy = shifts.begin; dy < shifts.end; ++dy) {
        const auto half = static_cast<int64_t>(std::sqrt(radius * (radius + 1) - dy * dy));
        for (int64_t dx = -half; dx <= half; ++dx) {
          column.Add(dy * layout.row_stride + dx);
        }
      }
      column.AddMeans(factor, task.box[kY].end - row[kY],
                      {sums + out.Offset(row) + x, out.row_stride});
    }
  });
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(AddAlikeMeans);

void AddAlikeMeans(const AlikeTask& task, float factor, float* sums, Monitor& monitor) {
  HWY_DYNAMIC_DISPATCH(AddAlikeMeans)(task, factor, sums, monitor);
}

}  // namespace hdfilter::internal
#endif
