#include "core/denoise/vector/shrink.h"

#include <algorithm>
#include <array>

#include "core/kernels/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/denoise/vector/shrink.cc"
#include <hwy/foreach_target.h>

#include "core/denoise/vector/dct-inl.h"

// A vector holds patches that are neighbours along x, and a strip is a column of such vectors. The
// patches of a strip share their rows, so each row is transformed along x and z only once.

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

constexpr int kLargestPatch = 256;
// In units of the noise. A ramp, and not a threshold, keeps a difference in rounding small.
constexpr float kDropBelow = 2.1F;
constexpr float kKeepAbove = 3.4F;
// A coefficient whose earlier estimate has less than this share of the noise's energy gets a Wiener
// gain of 0, and not one near it. Most bands of most patches then need no transform.
constexpr float kNegligible = 0.1F;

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
    scratch.strips.Resize(6, bands_ * band_step_);
    noisy_ = scratch.strips[0];
    earlier_ = scratch.strips[1];
    sums_ = scratch.strips[2];
    weights_ = scratch.strips[3];
    usable_ = scratch.strips[4];
    scale_ = scratch.strips[5];
    std::fill_n(scale_, band_step_, 1.0F);
    for (int64_t i = 0; i < Volume(patch_); ++i) {
      const Vec3 at = Unravel(i, patch_);
      const float noise = task.pass.noise[i];
      levels_[(at[kZ] * patch_[kX] + at[kX]) * patch_[kY] + at[kY]] =
          task.earlier != nullptr ? noise * noise : 1 / ((kKeepAbove - kDropBelow) * noise);
    }
    for (int64_t band = 1; band < bands_; ++band) {
      const auto* levels = &levels_[band * patch_[kY]];
      floors_[band] = kNegligible * *std::min_element(levels, levels + patch_[kY]);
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
    for (int64_t y = 0; task_.scale != nullptr && y < rows_; ++y) {
      Write(Read(task_.scale + first + y * row_stride_), scale_ + y * kWidth);
    }
    WithDct(patch_[kY], [&](const auto& dct) HWY_ATTR {
      for (int64_t y = 0; y + patch_[kY] <= rows_; ++y) {
        const Vec usable = Read(usable_ + y * kWidth);
        if (hn::AllTrue(kFloats, usable == Splat(0))) continue;
        if (task_.earlier != nullptr) {
          ShrinkPatches</*kWiener=*/true>(dct, y, usable);
        } else {
          ShrinkPatches</*kWiener=*/false>(dct, y, usable);
        }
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

  // The gains of a band, times the noise's scale. A threshold needs only that band's
  // `coefficients`.
  template <int kSize>
  static HWY_INLINE void Threshold(const Vec (&coefficients)[kSize], const float* slopes, Vec scale,
                                   Vec (&gains)[kSize]) {
    const Vec intercept = Splat(-kDropBelow / (kKeepAbove - kDropBelow)) * scale;
    HDFILTER_EACH (k, kSize) {
      const Vec ramp = hn::MulAdd(hn::Abs(coefficients[k]), Splat(slopes[k]), intercept);
      gains[k] = hn::Min(hn::Max(ramp, Splat(0)), scale);
    }
  }

  // Sets a band's Wiener gains, unless all are 0.
  template <int kSize>
  static HWY_INLINE bool Wiener(const Dct<kSize>& dct, const float* earlier, const float* variances,
                                Vec variance, Vec floor, Vec (&gains)[kSize]) {
    // No coefficient has more energy than the samples.
    Vec sums[2] = {Splat(0), Splat(0)};
    HDFILTER_EACH (i, kSize) {
      const Vec sample = Read(earlier + i * kWidth);
      sums[i % 2] = hn::MulAdd(sample, sample, sums[i % 2]);
    }
    if (hn::AllTrue(kFloats, sums[0] + sums[1] < floor)) return false;
    dct.Forward(earlier, kWidth, gains);
    HDFILTER_EACH (k, kSize) {
      // From twice the floor on, the energy counts in full.
      const Vec squared = gains[k] * gains[k];
      const Vec energy =
          hn::Max(hn::Min(squared, hn::MulSub(squared, Splat(2), floor + floor)), Splat(0));
      gains[k] = energy / hn::MulAdd(Splat(variances[k]), variance, energy);
    }
    return true;
  }

  template <bool kWiener, int kSize>
  HWY_INLINE void ShrinkPatches(const Dct<kSize>& dct, int64_t y, Vec usable) const {
    // Members would be read again after every store.
    const int64_t bands = shrunk_;
    const int64_t step = band_step_;
    const float* noisy = noisy_ + y * kWidth;
    const float* earlier = earlier_ + y * kWidth;
    float* sums = sums_ + y * kWidth;
    float* weights = weights_ + y * kWidth;
    const Vec scale = Read(scale_ + y * kWidth);
    const Vec variance = scale * scale;
    // What a gain of 1 comes out as.
    const Vec whole = kWiener ? Splat(1) : scale;
    // The bands that keep anything, and their coefficients.
    std::array<int64_t, kLargestPatch> kept_bands;
    int64_t count = 0;
    HWY_ALIGN float kept[kLargestPatch * kWidth];
    Vec noise_kept = Splat(0);
    for (int64_t band = 0; band < bands; ++band) {
      Vec coefficients[kSize];
      Vec gains[kSize];
      const float* levels = &levels_[band * kSize];
      if (kWiener && !Wiener(dct, earlier + band * step, levels, variance,
                             variance * Splat(floors_[band]), gains)) {
        continue;
      }
      dct.Forward(noisy + band * step, kWidth, coefficients);
      if (!kWiener) Threshold(coefficients, levels, scale, gains);
      if (band == 0) gains[0] = whole;
      Vec band_noise = Splat(0);
      HDFILTER_EACH (k, kSize) {
        band_noise = hn::MulAdd(gains[k], gains[k], band_noise);
        Write(gains[k] * coefficients[k], kept + (count * kSize + k) * kWidth);
      }
      noise_kept += band_noise;
      kept_bands[count] = band;
      count += hn::AllTrue(kFloats, band_noise == Splat(0)) ? 0 : 1;
    }
    if (kWiener) noise_kept *= variance;
    // A patch counts for less the more noise it keeps. Beside a huge outlier that includes the
    // rounding error, which any one frequency betrays.
    const Vec rounding = count * kSize > 1 ? Splat(1e-5F) * Read(kept + kWidth) : Splat(0);
    const Vec weight = usable / hn::MulAdd(rounding, rounding, noise_kept);
    HDFILTER_UNROLL
    for (int i = 0; i < kSize; ++i) AddTo(weight, weights + i * kWidth);
    const Vec factor = weight / whole;
    for (int64_t i = 0; i < count; ++i) {
      Vec samples[kSize];
      dct.Inverse(kept + i * kSize * kWidth, kWidth, samples);
      float* band = sums + kept_bands[i] * step;
      HDFILTER_EACH (k, kSize) {
        Write(hn::MulAdd(factor, samples[k], Read(band + k * kWidth)), band + k * kWidth);
      }
    }
  }

  void KeepSkippedBands() const {
    const float* kept = task_.earlier != nullptr ? earlier_ : noisy_;
    for (int64_t band = shrunk_ * band_step_; band < bands_ * band_step_; band += band_step_) {
      for (int64_t i = 0; i < rows_ * kWidth; i += kWidth) {
        Write(Read(weights_ + i) * Read(kept + band + i), sums_ + band + i);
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
      }
      // The weights go to the patches' last columns and slices, and are spread from there at the
      // end.
      const int64_t last = (patch_[kZ] - 1) * slice_stride_ + task_.pass.reach(kX);
      AddColumn({weights_, kWidth}, rows_, {plane_weights_ + first + last, row_stride_});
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
  float* scale_;
  // For each band and frequency along y: the variance for Wiener gains, or else the ramp's slope.
  std::array<float, kLargestPatch> levels_{};
  // For each band, the energy that is negligible.
  std::array<float, kLargestPatch> floors_{};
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
  scratch.weights.Resize(1, layout.length() + task.pass.reach(kZ) * layout.slice_stride +
                                task.pass.reach(kX) + kLanes);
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
    Vec weight = Splat(0);
    for (int64_t z = 0; z < task.pass.patch[kZ]; ++z) {
      const float* weights = scratch.weights[0] + i + z * spacing * layout.slice_stride;
      for (int64_t x = 0; x < task.pass.patch[kX]; ++x) weight += Read(weights + x * spacing);
    }
    Write(weight, scratch.weights[0] + i);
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
