#include "core/kernels/rgb.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/rgb.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

using Ints = hn::Vec<decltype(kInts)>;

// The pixels of a vector take three quarters of a vector of bytes.
constexpr int64_t kPixelBytes = 3 * kWidth;
constexpr int64_t kVectorBytes = 4 * kWidth;

// Moves between those bytes and a lane for each pixel. Each four lanes first get their twelve
// bytes, since bytes cannot cross from one four to the next.
class Shuffler {
 public:
#if HWY_TARGET == HWY_SCALAR
  static Ints Load(const uint8_t* from) {
    return hn::Set(kInts, from[0] | from[1] << 8 | from[2] << 16);
  }
  static void Store(Ints pixels, uint8_t* to) {
    HDFILTER_EACH (c, 3) to[c] = static_cast<uint8_t>(hn::GetLane(pixels) >> 8 * c);
  }
#else
  HWY_INLINE Shuffler()
      : spread_words_(hn::SetTableIndices(kInts, kSpreadWords)),
        pack_words_(hn::SetTableIndices(kInts, kPackWords)),
        spread_bytes_(hn::LoadDup128(kBytes, kSpreadBytes)),
        pack_bytes_(hn::LoadDup128(kBytes, kPackBytes)) {}

  // The last byte of each lane means nothing.
  HWY_INLINE Ints Load(const uint8_t* from) const {
    const Ints words =
        hn::TableLookupLanes(hn::BitCast(kInts, hn::LoadU(kBytes, from)), spread_words_);
    return hn::BitCast(kInts, hn::TableLookupBytes(hn::BitCast(kBytes, words), spread_bytes_));
  }
  // It writes a whole vector.
  HWY_INLINE void Store(Ints pixels, uint8_t* to) const {
    const auto bytes = hn::TableLookupBytes(hn::BitCast(kBytes, pixels), pack_bytes_);
    hn::StoreU(hn::BitCast(kBytes, hn::TableLookupLanes(hn::BitCast(kInts, bytes), pack_words_)),
               kBytes, to);
  }

 private:
  static constexpr hn::Repartition<uint8_t, Floats> kBytes{};
  static constexpr int32_t kSpreadWords[] = {0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11, 11};
  static constexpr int32_t kPackWords[] = {
      0, 1, 2, kWidth > 4 ? 4 : 0, 5, 6, kWidth > 8 ? 8 : 0, kWidth > 8 ? 9 : 0, 10, 12, 13, 14, 0,
      0, 0, 0};
  alignas(16) static constexpr uint8_t kSpreadBytes[] = {0, 1, 2, 2, 3, 4,  5,  5,
                                                         6, 7, 8, 8, 9, 10, 11, 11};
  alignas(16) static constexpr uint8_t kPackBytes[] = {0,  1,  2,  4,  5, 6, 8, 9,
                                                       10, 12, 13, 14, 0, 0, 0, 0};

  using Indices = decltype(hn::SetTableIndices(kInts, kSpreadWords));
  Indices spread_words_;
  Indices pack_words_;
  hn::Vec<decltype(kBytes)> spread_bytes_;
  hn::Vec<decltype(kBytes)> pack_bytes_;
#endif
};

HWY_INLINE void Split(Ints pixels, Vec (&channels)[3]) {
  const Ints byte = hn::Set(kInts, 0xff);
  channels[0] = hn::ConvertTo(kFloats, hn::And(pixels, byte));
  channels[1] = hn::ConvertTo(kFloats, hn::And(hn::ShiftRight<8>(pixels), byte));
  channels[2] = hn::ConvertTo(kFloats, hn::And(hn::ShiftRight<16>(pixels), byte));
}

// Calls `visit(x, from, to)` for each vector of pixels, with room for a whole vector of bytes at
// both. The last vector overlaps the one before it. `out` may be null.
template <class Visit>
HWY_INLINE void InVectors(const std::byte* samples, int64_t pixels, std::byte* out,
                          const Visit& visit) {
  const auto* from = reinterpret_cast<const uint8_t*>(samples);
  auto* to = reinterpret_cast<uint8_t*>(out);
  int64_t x = 0;
  for (; 3 * x + kVectorBytes <= 3 * pixels; x += kWidth) {
    visit(x, from + 3 * x, to != nullptr ? to + 3 * x : nullptr);
  }
  for (; x < pixels; x += kWidth) {
    const int64_t last = std::min(x, pixels - kWidth);
    uint8_t copy[kVectorBytes] = {};
    std::memcpy(copy, from + 3 * last, kPixelBytes);
    visit(last, copy, copy);
    if (to != nullptr) std::memcpy(to + 3 * last, copy, kPixelBytes);
  }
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
  const Shuffler shuffler;
  InVectors(samples, pixels, nullptr,
            [&](int64_t x, const uint8_t* bytes, uint8_t* /*out*/) HWY_ATTR {
              Vec channels[3];
              Split(shuffler.Load(bytes), channels);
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
  const Shuffler shuffler;
  InVectors(samples, pixels, out, [&](int64_t x, const uint8_t* bytes, uint8_t* to) HWY_ATTR {
    Vec channels[3];
    Split(shuffler.Load(bytes), channels);
    Ints whole[3];
    HDFILTER_EACH (c, 3) {
      const Vec moved = hn::MulAdd(Read(from[c] + x), unit[c], channels[c]);
      whole[c] = hn::NearestInt(hn::Min(hn::Max(moved, min[c]), max[c]));
    }
    shuffler.Store(
        hn::Or(whole[0], hn::Or(hn::ShiftLeft<8>(whole[1]), hn::ShiftLeft<16>(whole[2]))), to);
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
