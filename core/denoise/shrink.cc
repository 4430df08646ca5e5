#include "core/denoise/shrink.h"

#include <algorithm>
#include <array>

#include "core/kernels/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/denoise/shrink.cc"
#include <hwy/foreach_target.h>

#include "core/denoise/dct-inl.h"

// A vector holds patches that are neighbours along x, and a strip is a column of such vectors. The
// patches of a strip share their rows, so each row is transformed along x and z only once.

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

constexpr int kLargestPatch = 256;
// In units of the noise. A ramp, and not a threshold, keeps a difference in rounding small.
constexpr float kDropBelow = 2.1F;
constexpr float kKeepAbove = 3.4F;

template <int kSize>
HWY_INLINE void WriteAll(const Vec (&vectors)[kSize], float* to, int64_t step) {
  HDFILTER_UNROLL
  for (int i = 0; i < kSize; ++i) Write(vectors[i], to + i * step);
}

HWY_INLINE void AddColumn(Rows<const float> from, int64_t rows, Rows<float> to) {
  for (int64_t y = 0; y < rows; ++y) AddTo(Read(from[y]), to[y]);
}

// For each band, which is a frequency along z and x, a run of vectors with one for each row.
class Strip {
 public:
  Strip(const Shrinkage& task, int64_t most_rows, ShrinkScratch& scratch)
      : task_(task),
        patch_(task.pass.patch),
        row_stride_(task.layout.row_stride * task.pass.spacing),
        slice_stride_(task.layout.slice_stride * task.pass.spacing),
        bands_(patch_[kZ] * patch_[kX]),
        shrunk_(bands_ - task.pass.skipped),
        // An odd number of vectors keeps the bands out of each other's cache sets.
        band_step_((most_rows | 1) * kWidth),
        slice_step_(patch_[kX] * band_step_),
        plane_weights_(scratch.weights[0]) {
    scratch.strips.Resize(5, bands_ * band_step_);
    noisy_ = scratch.strips[0];
    earlier_ = scratch.strips[1];
    sums_ = scratch.strips[2];
    weights_ = scratch.strips[3];
    usable_ = scratch.strips[4];
    for (int64_t i = 0; i < Volume(patch_); ++i) {
      const Vec3 at = Unravel(i, patch_);
      const float noise = task.pass.noise[i];
      levels_[(at[kZ] * patch_[kX] + at[kX]) * patch_[kY] + at[kY]] =
          task.earlier != nullptr ? noise * noise : 1 / ((kKeepAbove - kDropBelow) * noise);
    }
  }

  // Adds the patches of the strip of `rows` that begins at `first` in the planes.
  void Add(int64_t first, int64_t rows) {
    rows_ = rows;
    Analyse(task_.noisy + first, noisy_);
    if (task_.earlier != nullptr) Analyse(task_.earlier + first, earlier_);
    std::fill_n(sums_, shrunk_ * band_step_, 0.0F);
    std::fill_n(weights_, rows_ * kWidth, 0.0F);
    // Gathered first, so that the cache misses overlap.
    for (int64_t y = 0; y < rows_; ++y) {
      Write(Read(task_.usable + first + y * row_stride_), usable_ + y * kWidth);
    }
    WithDct(patch_[kY], [&](const auto& dct) HWY_ATTR {
      for (int64_t y = 0; y + patch_[kY] <= rows_; ++y) {
        const Vec usable = Read(usable_ + y * kWidth);
        if (!hn::AllTrue(kFloats, usable == Splat(0))) ShrinkPatches(dct, y, usable);
      }
    });
    KeepSkippedBands();
    Synthesise(first);
  }

 private:
  void Analyse(const float* plane, float* strip) const {
    WithDct(patch_[kX], [&]<int kSize>(const Dct<kSize>& dct) HWY_ATTR {
      Vec out[kSize];
      for (int64_t z = 0; z < patch_[kZ]; ++z) {
        for (int64_t y = 0; y < rows_; ++y) {
          dct.Forward(plane + z * slice_stride_ + y * row_stride_, task_.pass.spacing, out);
          WriteAll(out, strip + y * kWidth + z * slice_step_, band_step_);
        }
      }
    });
    AlongZ</*kInverse=*/false>(strip);
  }

  template <bool kInverse>
  void AlongZ(float* strip) const {
    if (patch_[kZ] == 1) return;
    WithDct(patch_[kZ], [&]<int kSize>(const Dct<kSize>& dct) HWY_ATTR {
      Vec out[kSize];
      for (float* band = strip; band < strip + slice_step_; band += band_step_) {
        for (float* row = band; row < band + rows_ * kWidth; row += kWidth) {
          if constexpr (kInverse) {
            dct.Inverse(row, slice_step_, out);
          } else {
            dct.Forward(row, slice_step_, out);
          }
          WriteAll(out, row, slice_step_);
        }
      }
    });
  }

  template <int kSize>
  HWY_INLINE void ShrinkPatches(const Dct<kSize>& dct, int64_t y, Vec usable) const {
    const Vec intercept = Splat(-kDropBelow / (kKeepAbove - kDropBelow));
    // Members would be read again after every store.
    const int64_t bands = shrunk_;
    const int64_t step = band_step_;
    const float* noisy = noisy_ + y * kWidth;
    const float* earlier = task_.earlier != nullptr ? earlier_ + y * kWidth : nullptr;
    float* sums = sums_ + y * kWidth;
    float* weights = weights_ + y * kWidth;
    HWY_ALIGN float kept[kLargestPatch * kWidth];
    Vec noise_kept = Splat(0);
    for (int64_t band = 0; band < bands; ++band) {
      Vec coefficients[kSize];
      Vec gains[kSize];
      const float* levels = &levels_[band * kSize];
      dct.Forward(noisy + band * step, kWidth, coefficients);
      if (earlier != nullptr) {
        dct.Forward(earlier + band * step, kWidth, gains);
        HDFILTER_EACH (k, kSize) {
          const Vec energy = gains[k] * gains[k];
          gains[k] = energy / (energy + Splat(levels[k]));
        }
      } else {
        HDFILTER_EACH (k, kSize) {
          const Vec ramp = hn::MulAdd(hn::Abs(coefficients[k]), Splat(levels[k]), intercept);
          gains[k] = hn::Min(hn::Max(ramp, Splat(0)), Splat(1));
        }
      }
      if (band == 0) gains[0] = Splat(1);
      Vec band_noise = Splat(0);
      HDFILTER_EACH (k, kSize) {
        band_noise = hn::MulAdd(gains[k], gains[k], band_noise);
        Write(gains[k] * coefficients[k], kept + (band * kSize + k) * kWidth);
      }
      noise_kept += band_noise;
    }
    // A patch counts for less the more noise it keeps. Beside a huge outlier that includes the
    // rounding error, which any one frequency betrays.
    const Vec rounding = Splat(1e-5F) * Read(kept + (bands * kSize > 1 ? kWidth : 0));
    const Vec weight = usable / hn::MulAdd(rounding, rounding, noise_kept);
    HDFILTER_UNROLL
    for (int i = 0; i < kSize; ++i) AddTo(weight, weights + i * kWidth);
    for (int64_t band = 0; band < bands; ++band) {
      Vec samples[kSize];
      dct.Inverse(kept + band * kSize * kWidth, kWidth, samples);
      HDFILTER_EACH (i, kSize) {
        float* sum = sums + band * step + i * kWidth;
        Write(hn::MulAdd(weight, samples[i], Read(sum)), sum);
      }
    }
  }

  void KeepSkippedBands() const {
    for (int64_t band = shrunk_ * band_step_; band < bands_ * band_step_; band += band_step_) {
      for (int64_t i = 0; i < rows_ * kWidth; i += kWidth) {
        Write(Read(weights_ + i) * Read(earlier_ + band + i), sums_ + band + i);
      }
    }
  }

  void Synthesise(int64_t first) const {
    AlongZ</*kInverse=*/true>(sums_);
    WithDct(patch_[kX], [&]<int kSize>(const Dct<kSize>& dct) HWY_ATTR {
      Vec out[kSize];
      for (float* slice = sums_; slice < sums_ + bands_ * band_step_; slice += slice_step_) {
        for (float* row = slice; row < slice + rows_ * kWidth; row += kWidth) {
          dct.Inverse(row, band_step_, out);
          WriteAll(out, row, band_step_);
        }
      }
      // Rows come innermost, because a load stalls on a recent store that it partly overlaps.
      for (int64_t band = 0; band < bands_; ++band) {
        const int64_t to = first + band / kSize * slice_stride_ + band % kSize * task_.pass.spacing;
        AddColumn({sums_ + band * band_step_, kWidth}, rows_, {task_.estimate + to, row_stride_});
        AddColumn({weights_, kWidth}, rows_, {plane_weights_ + to, row_stride_});
      }
    });
  }

  const Shrinkage& task_;
  Vec3 patch_;
  // Between the rows and slices of a patch, in the planes.
  int64_t row_stride_;
  int64_t slice_stride_;
  int64_t rows_ = 0;
  int64_t bands_;
  int64_t shrunk_;
  int64_t band_step_;
  int64_t slice_step_;
  float* plane_weights_;
  float* noisy_;
  float* earlier_;
  float* sums_;
  float* weights_;
  float* usable_;
  // For each band and frequency along y: the variance for Wiener gains, or else the ramp's slope.
  std::array<float, kLargestPatch> levels_{};
};

}  // namespace

void Shrink(const Shrinkage& task, ShrinkScratch& scratch, Monitor& monitor) {
  const Layout& layout = task.layout;
  // The first pixels of the patches that touch the box.
  Box starts;
  for (const int axis : {kZ, kY, kX}) {
    const int64_t reach = task.pass.reach(axis);
    starts[axis] = Range{task.box[axis].begin - reach, task.box[axis].end}.Within(
        {layout.box[axis].begin, layout.box[axis].end - reach});
  }
  scratch.weights.Resize(1, layout.length() + kLanes);
  scratch.weights.Fill(0);
  std::fill_n(task.estimate, layout.length(), 0.0F);
  const int64_t spacing = task.pass.spacing;
  const int64_t more_rows = task.pass.patch[kY] - 1;
  const int64_t height = std::max<int64_t>(starts[kY].size(), 0);
  Strip strip(task, DivideUp(height, spacing) + more_rows, scratch);
  for (int64_t z = starts[kZ].begin; z < starts[kZ].end; ++z) {
    for (int64_t x = starts[kX].begin; x < starts[kX].end; x += kWidth) {
      // Spaced patches share rows only with those that start a multiple of the spacing away.
      for (int64_t y = 0; y < std::min(spacing, height); ++y) {
        strip.Add(layout.Offset({z, starts[kY].begin + y, x}),
                  DivideUp(height - y, spacing) + more_rows);
      }
      monitor.Poll();
    }
  }
  const float* fallback = task.earlier != nullptr ? task.earlier : task.noisy;
  for (int64_t i = 0; i < layout.length(); i += kWidth) {
    const Vec weight = Read(scratch.weights[0] + i);
    const Vec mean = Read(task.estimate + i) / hn::Max(weight, Splat(1e-36F));
    Write(hn::IfThenElse(weight > Splat(0), mean, Read(fallback + i)), task.estimate + i);
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(Shrink);

void Shrink(const Shrinkage& task, ShrinkScratch& scratch, Monitor& monitor) {
  HWY_DYNAMIC_DISPATCH(Shrink)(task, scratch, monitor);
}

}  // namespace hdfilter::internal
#endif
