#include "core/kernels/convert.h"

#include <cstring>

#include "core/base/samples.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/convert.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// The loops that depend on the type are left to the compiler's vectoriser.

template <class T, class Real>
void DecodeAs(const T* HWY_RESTRICT samples, int64_t count, const Decoding& decoding,
              const Real* centre, const Real* scale, float* HWY_RESTRICT out) {
  const IsMissing<T> is_missing(decoding.nodata);
  for (int64_t i = 0; i < count; ++i) {
    const auto value = static_cast<float>((static_cast<Real>(samples[i]) - centre[i]) * scale[i]);
    const float raised = value > -kLargestValue ? value : -kLargestValue;
    const float clamped = raised < kLargestValue ? raised : kLargestValue;
    out[i] = std::is_integral_v<T> && std::is_same_v<Real, float> ? value : clamped;
  }
  if (!decoding.may_be_missing) return;
  for (int64_t i = 0; i < count; ++i) {
    out[i] = is_missing(samples[i]) ? std::numeric_limits<float>::quiet_NaN() : out[i];
  }
}

template <class T, class Real, class Store>
HWY_INLINE void ApplyChanges(const Rescaling<Real>& rescaling, const T* HWY_RESTRICT samples,
                             const float* changes, int64_t count, const Store& store) {
  const Real* unit = rescaling.unit.data();
  const Real* min = rescaling.min.data();
  const Real* max = rescaling.max.data();
#if HWY_COMPILER_GCC_ACTUAL
#pragma GCC ivdep
#endif
  for (int64_t i = 0; i < count; ++i) {
    const Real sample = samples[i];
    const Real change = changes[i];
    const Real low = min[i];
    const Real high = max[i];
    const Real moved = sample + change * unit[i];
    const Real raised = moved > low ? moved : low;
    const Real clamped = raised < high ? raised : high;
    store(i, change == 0 ? sample : clamped);
  }
}

template <class T>
void SaturateAll(const double* HWY_RESTRICT values, int64_t count, T* HWY_RESTRICT out) {
  for (int64_t i = 0; i < count; ++i) out[i] = Saturate<T>(values[i]);
}

// More channels than Highway can interleave go four at a time, through a staging area. That is
// several times faster than gathers and scatters. The last four may overlap those before.
constexpr int64_t kQuad = 4;
constexpr int64_t kStagedChannels = 64;

int64_t QuadStart(int64_t channel, int64_t channels) { return std::min(channel, channels - kQuad); }

void CopyQuads(const float* from, int64_t from_stride, float* to, int64_t to_stride) {
  HDFILTER_EACH (lane, kWidth) {
    std::memcpy(to + lane * to_stride, from + lane * from_stride, kQuad * sizeof(float));
  }
}

}  // namespace

void Decode(const Decoding& decoding, const std::byte* samples, int64_t count, float* out) {
  VisitType(decoding.type, [&](auto zero) {
    const auto* typed = reinterpret_cast<const decltype(zero)*>(samples);
    if (decoding.centre.empty()) {
      DecodeAs(typed, count, decoding, decoding.short_centre.data(), decoding.short_scale.data(),
               out);
    } else {
      DecodeAs(typed, count, decoding, decoding.centre.data(), decoding.scale.data(), out);
    }
  });
}

void Encode(const Encoding& encoding, const std::byte* samples, const float* changes, int64_t count,
            double* exact, std::byte* out) {
  VisitType(encoding.input_type, [&](auto zero) {
    using T = decltype(zero);
    const T* typed = reinterpret_cast<const T*>(samples);
    if (!encoding.narrow) {
      ApplyChanges(encoding.wide, typed, changes, count,
                   [exact](int64_t i, double value) { exact[i] = value; });
    } else if constexpr (sizeof(T) <= 2) {
      ApplyChanges(*encoding.narrow, typed, changes, count,
                   [to = reinterpret_cast<T*>(out)](int64_t i, float value) {
                     to[i] = static_cast<T>(std::nearbyint(value));
                   });
    }
  });
  if (encoding.narrow) return;
  VisitType(encoding.output_type,
            [&](auto zero) { SaturateAll(exact, count, reinterpret_cast<decltype(zero)*>(out)); });
}

void EncodeResults(const Filling& filling, const float* results, const float* skip, int64_t count,
                   std::byte* out) {
  VisitType(filling.type, [=](auto zero) HWY_ATTR {
    using T = decltype(zero);
    T* HWY_RESTRICT samples = reinterpret_cast<T*>(out);
    const auto encode = [=](auto stride) HWY_ATTR {
      for (int64_t i = 0; i < count; ++i) {
        const double value = filling.centre + results[i] * filling.unit;
        const double raised = value > filling.min ? value : filling.min;
        const T sample = Saturate<T>(raised < filling.max ? raised : filling.max);
        const T kept = samples[i * stride];
        samples[i * stride] = std::isnan(skip[i]) ? kept : sample;
      }
    };
    // Only a constant stride gives vectors.
    filling.stride == 1 ? encode(std::integral_constant<int, 1>()) : encode(filling.stride);
  });
}

void Deinterleave(const float* samples, std::span<float* const> rows, int64_t first,
                  int64_t pixels) {
  const int64_t channels = std::ssize(rows);
  HWY_ALIGN float staged[kStagedChannels * kWidth];
  for (int64_t x = 0; x < pixels; x += kWidth) {
    const auto split = [&]<int kCount>(const float* from, int64_t channel) HWY_ATTR {
      Vec v[kQuad];
      if constexpr (kCount == 1) v[0] = Read(from);
      if constexpr (kCount == 2) hn::LoadInterleaved2(kFloats, from, v[0], v[1]);
      if constexpr (kCount == 3) hn::LoadInterleaved3(kFloats, from, v[0], v[1], v[2]);
      if constexpr (kCount == 4) hn::LoadInterleaved4(kFloats, from, v[0], v[1], v[2], v[3]);
      HDFILTER_EACH (i, kCount) {
        if (rows[channel + i] == nullptr) continue;
        float* to = rows[channel + i] + first + x;
        if (x + kWidth <= pixels) {
          Write(v[i], to);
        } else {
          hn::BlendedStore(v[i], hn::FirstN(kFloats, pixels - x), kFloats, to);
        }
      }
    };
    const float* from = samples + x * channels;
    WithCount<kQuad>(channels, [&]<int kCount>() HWY_ATTR { split.operator()<kCount>(from, 0); });
    for (int64_t begin = 0; channels > kQuad && begin < channels; begin += kStagedChannels) {
      const int64_t count = std::min(kStagedChannels, channels - begin);
      for (int64_t c = 0; c < count; c += kQuad) {
        CopyQuads(from + QuadStart(begin + c, channels), channels, staged + c * kWidth, kQuad);
      }
      for (int64_t c = 0; c < count; c += kQuad) {
        split.operator()<kQuad>(staged + c * kWidth, QuadStart(begin + c, channels));
      }
    }
  }
}

void Interleave(std::span<const float* const> rows, int64_t first, int64_t pixels, float* samples) {
  const int64_t channels = std::ssize(rows);
  HWY_ALIGN float staged[kQuad * kWidth];
  for (int64_t x = 0; x < pixels; x += kWidth) {
    const auto get = [&](int64_t channel) HWY_ATTR {
      return rows[channel] == nullptr ? Splat(0) : Read(rows[channel] + first + x);
    };
    float* to = samples + x * channels;
    if (channels == 1) Write(get(0), to);
    if (channels == 2) hn::StoreInterleaved2(get(0), get(1), kFloats, to);
    if (channels == 3) hn::StoreInterleaved3(get(0), get(1), get(2), kFloats, to);
    for (int64_t quad = 0; channels >= kQuad && quad < channels; quad += kQuad) {
      const int64_t c = QuadStart(quad, channels);
      hn::StoreInterleaved4(get(c), get(c + 1), get(c + 2), get(c + 3), kFloats, staged);
      CopyQuads(staged, kQuad, to + c, channels);
    }
  }
}

void ExtractHoles(float* HWY_RESTRICT row, int64_t count, float* HWY_RESTRICT holes) {
  int64_t x = 0;
  // The compiler would use masked stores, which are slow on some processors.
  for (; x + kWidth <= count; x += kWidth) {
    const Vec sample = Read(row + x);
    const auto valid = sample == sample;  // NOLINT(misc-redundant-expression): false for NaN.
    Write(hn::IfThenElse(valid, Read(holes + x), Splat(1)), holes + x);
    Write(hn::IfThenElseZero(valid, sample), row + x);
  }
  for (; x < count; ++x) {
    const bool missing = std::isnan(row[x]);
    holes[x] = missing ? 1 : holes[x];
    row[x] = missing ? 0 : row[x];
  }
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(Decode);
HWY_EXPORT(Encode);
HWY_EXPORT(EncodeResults);
HWY_EXPORT(Deinterleave);
HWY_EXPORT(Interleave);
HWY_EXPORT(ExtractHoles);

void Decode(const Decoding& decoding, const std::byte* samples, int64_t count, float* out) {
  HWY_DYNAMIC_DISPATCH(Decode)(decoding, samples, count, out);
}

void Encode(const Encoding& encoding, const std::byte* samples, const float* changes, int64_t count,
            double* exact, std::byte* out) {
  HWY_DYNAMIC_DISPATCH(Encode)(encoding, samples, changes, count, exact, out);
}

void Deinterleave(const float* samples, std::span<float* const> rows, int64_t first,
                  int64_t pixels) {
  HWY_DYNAMIC_DISPATCH(Deinterleave)(samples, rows, first, pixels);
}

void Interleave(std::span<const float* const> rows, int64_t first, int64_t pixels, float* samples) {
  HWY_DYNAMIC_DISPATCH(Interleave)(rows, first, pixels, samples);
}

void EncodeResults(const Filling& filling, const float* results, const float* skip, int64_t count,
                   std::byte* out) {
  HWY_DYNAMIC_DISPATCH(EncodeResults)(filling, results, skip, count, out);
}

void ExtractHoles(float* row, int64_t count, float* holes) {
  HWY_DYNAMIC_DISPATCH(ExtractHoles)(row, count, holes);
}

}  // namespace hdfilter::internal
#endif
