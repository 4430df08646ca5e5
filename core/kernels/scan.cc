#include "core/kernels/scan.h"

#include "core/base/samples.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/scan.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

// These loops are left to the compiler's vectoriser, which copes with all eight types.
HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// Whole pixels and, for all but very many channels, whole vectors.
int64_t RunLength(int64_t channels) {
  return channels * (channels < 8 ? 64 : channels < 64 ? 16 : 1);
}

// `skips(sample, i)` says which samples count as missing.
template <class T, class Skips>
void TrackExtremes(const T* HWY_RESTRICT samples, int64_t count, Skips skips, T* HWY_RESTRICT low,
                   T* HWY_RESTRICT high, int32_t* HWY_RESTRICT missing) {
  for (int64_t i = 0; i < count; ++i) {
    const T sample = samples[i];
    const bool skip = skips(sample, i);
    const T for_low = skip ? std::numeric_limits<T>::max() : sample;
    const T for_high = skip ? std::numeric_limits<T>::lowest() : sample;
    low[i] = for_low < low[i] ? for_low : low[i];
    high[i] = for_high > high[i] ? for_high : high[i];
    missing[i] += skip ? 1 : 0;
  }
}

template <class T>
void FindExtremesOf(const TensorView& tensor, const Range& pixels, std::span<const Interval> within,
                    std::span<Extremes> channels) {
  const int64_t count = tensor.info.channels;
  const int64_t run = RunLength(count);
  std::vector<T> low(run, std::numeric_limits<T>::max());
  std::vector<T> high(run, std::numeric_limits<T>::lowest());
  std::vector<int32_t> missing(run);
  const IsMissing<T> is_missing(StoredNodata(tensor.info));
  const auto track = [&](auto skips) HWY_ATTR {
    const int64_t end = pixels.end * count;
    for (int64_t first = pixels.begin * count; first < end; first += run) {
      TrackExtremes(Samples<T>(tensor) + first, std::min(run, end - first), skips, low.data(),
                    high.data(), missing.data());
    }
  };
  if (within.empty() && std::is_integral_v<T> && !tensor.info.nodata) {
    track([](T, int64_t) HWY_ATTR { return false; });
  } else if (within.empty()) {
    track([=](T sample, int64_t) HWY_ATTR { return is_missing(sample); });
  } else {
    std::vector<T> least(run);
    std::vector<T> most(run);
    for (int64_t i = 0; i < run; ++i) {
      least[i] = i < count ? Saturate<T>(within[i].least) : least[i - count];
      most[i] = i < count ? Saturate<T>(within[i].most) : most[i - count];
    }
    track([=, least = least.data(), most = most.data()](T sample, int64_t i) HWY_ATTR {
      return static_cast<bool>(is_missing(sample) | (sample < least[i]) | (sample > most[i]));
    });
  }
  for (int64_t i = 0; i < run; ++i) {
    channels[i % count].Merge(
        {static_cast<double>(low[i]), static_cast<double>(high[i]), missing[i]});
  }
}

template <class T>
void CollectTailsOf(const TensorView& tensor, const Range& pixels, std::span<const uint8_t> active,
                    Tails& tails) {
  const int64_t channels = tensor.info.channels;
  const int64_t run = RunLength(channels);
  // Counters as wide as the samples keep the vectors whole.
  using Count = hwy::MakeUnsigned<T>;
  std::vector<Count> wanted(run);
  for (int64_t i = 0; i < run; ++i) wanted[i] = active[i % channels];
  const IsMissing<T> is_missing(StoredNodata(tensor.info));
  const T low = Saturate<T>(tails[0].threshold);
  const T high = Saturate<T>(-tails[1].threshold);
  for (const int side : {0, 1}) tails[side].threshold = side == 0 ? 1.0 * low : -1.0 * high;

  constexpr int64_t kStretch = 64;
  const int64_t end = pixels.end * channels;
  for (int64_t first = pixels.begin * channels, phase = 0; first < end;) {
    const int64_t count = std::min({kStretch, run - phase, end - first});
    const T* samples = Samples<T>(tensor) + first;
    const Count* want = wanted.data() + phase;
    Count low_ties = 0;
    Count high_ties = 0;
    Count beyond = 0;
    for (int64_t i = 0; i < count; ++i) {
      const T sample = samples[i];
      // A threshold is a valid sample or the type's limit, which could be nodata.
      const Count valid = want[i] & static_cast<Count>(!is_missing(sample));
      low_ties += valid & static_cast<Count>(sample == low);
      high_ties += valid & static_cast<Count>(sample == high);
      beyond += valid & static_cast<Count>((sample < low) | (sample > high));
    }
    tails[0].ties += low_ties;
    tails[1].ties += high_ties;
    for (int64_t i = 0; beyond > 0; ++i) {
      if ((samples[i] >= low && samples[i] <= high) || want[i] == 0 || is_missing(samples[i])) {
        continue;
      }
      if (samples[i] < low) tails[0].beyond.push_back(samples[i]);
      if (samples[i] > high) tails[1].beyond.push_back(-static_cast<double>(samples[i]));
      --beyond;
    }
    first += count;
    phase = phase + count == run ? 0 : phase + count;
  }
}

}  // namespace

void FindExtremes(const TensorView& tensor, const Range& pixels, std::span<Extremes> channels,
                  std::span<const Interval> within) {
  VisitType(tensor.info.type,
            [&](auto zero) { FindExtremesOf<decltype(zero)>(tensor, pixels, within, channels); });
}

void CollectTails(const TensorView& tensor, const Range& pixels, std::span<const uint8_t> active,
                  Tails& tails) {
  VisitType(tensor.info.type,
            [&](auto zero) { CollectTailsOf<decltype(zero)>(tensor, pixels, active, tails); });
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(FindExtremes);
HWY_EXPORT(CollectTails);

void FindExtremes(const TensorView& tensor, const Range& pixels, std::span<Extremes> channels,
                  std::span<const Interval> within) {
  HWY_DYNAMIC_DISPATCH(FindExtremes)(tensor, pixels, channels, within);
}

void CollectTails(const TensorView& tensor, const Range& pixels, std::span<const uint8_t> active,
                  Tails& tails) {
  HWY_DYNAMIC_DISPATCH(CollectTails)(tensor, pixels, active, tails);
}

}  // namespace hdfilter::internal
#endif
