#include "core/kernels/rgb.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/rgb.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

constexpr hn::Rebind<uint8_t, Floats> kBytes;

HWY_INLINE void ReadPixels(const std::byte* samples, Vec (&channels)[3]) {
  hn::Vec<decltype(kBytes)> bytes[3];
  hn::LoadInterleaved3(kBytes, reinterpret_cast<const uint8_t*>(samples), bytes[0], bytes[1],
                       bytes[2]);
  HDFILTER_EACH (c, 3) channels[c] = hn::ConvertTo(kFloats, hn::PromoteTo(kInts, bytes[c]));
}

// The last vector overlaps the one before it.
template <class Visit>
HWY_INLINE void InVectors(int64_t pixels, const Visit& visit) {
  for (int64_t x = 0; x < pixels; x += kWidth) visit(std::min(x, pixels - kWidth));
}

}  // namespace

void DecodeRgb(const Decoding& decoding, const std::byte* samples, int64_t pixels,
               std::span<float* const> rows, int64_t first) {
  float* to[3];
  Vec centre[3];
  Vec scale[3];
  HDFILTER_EACH (c, 3) {
    to[c] = rows[c] + first;
    centre[c] = Splat(decoding.short_centre[c]);
    scale[c] = Splat(decoding.short_scale[c]);
  }
  InVectors(pixels, [&](int64_t x) HWY_ATTR {
    Vec channels[3];
    ReadPixels(samples + 3 * x, channels);
    HDFILTER_EACH (c, 3) Write((channels[c] - centre[c]) * scale[c], to[c] + x);
  });
}

void EncodeRgb(const Rescaling<float>& rescaling, const std::byte* samples, int64_t pixels,
               std::span<const float* const> changes, int64_t first, std::byte* out) {
  const float* from[3];
  Vec unit[3];
  Vec min[3];
  Vec max[3];
  HDFILTER_EACH (c, 3) {
    from[c] = changes[c] + first;
    unit[c] = Splat(rescaling.unit[c]);
    min[c] = Splat(rescaling.min[c]);
    max[c] = Splat(rescaling.max[c]);
  }
  InVectors(pixels, [&](int64_t x) HWY_ATTR {
    Vec channels[3];
    ReadPixels(samples + 3 * x, channels);
    hn::Vec<decltype(kBytes)> bytes[3];
    HDFILTER_EACH (c, 3) {
      const Vec moved = hn::MulAdd(Read(from[c] + x), unit[c], channels[c]);
      const auto whole = hn::NearestInt(hn::Min(hn::Max(moved, min[c]), max[c]));
      bytes[c] = hn::U8FromU32(hn::BitCast(hn::RebindToUnsigned<Floats>(), whole));
    }
    hn::StoreInterleaved3(bytes[0], bytes[1], bytes[2], kBytes,
                          reinterpret_cast<uint8_t*>(out + 3 * x));
  });
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(DecodeRgb);
HWY_EXPORT(EncodeRgb);

void DecodeRgb(const Decoding& decoding, const std::byte* samples, int64_t pixels,
               std::span<float* const> rows, int64_t first) {
  HWY_DYNAMIC_DISPATCH(DecodeRgb)(decoding, samples, pixels, rows, first);
}

void EncodeRgb(const Rescaling<float>& rescaling, const std::byte* samples, int64_t pixels,
               std::span<const float* const> changes, int64_t first, std::byte* out) {
  HWY_DYNAMIC_DISPATCH(EncodeRgb)(rescaling, samples, pixels, changes, first, out);
}

}  // namespace hdfilter::internal
#endif
