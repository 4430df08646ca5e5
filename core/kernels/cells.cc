#include "core/kernels/cells.h"

#include <algorithm>
#include <bit>
#include <numbers>

#include "core/kernels/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/cells.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// The planes of a table. The guide's come next, and then the values' if they are other ones.
enum Plane : int64_t { kAlongX, kAlongY, kAlongZ, kLeft, kTaken, kOnes, kFirstGuide };

// Up to this many pixels it is quicker to visit all of them for each cell than to keep lists, whose
// lengths the processor cannot foresee.
constexpr int64_t kMostUnlistedPixels = 256;

// Writes the sum of each vector's lanes.
HWY_INLINE void WriteSums(const Vec (&four)[4], float* to) {
#if HWY_TARGET == HWY_SCALAR
  HDFILTER_EACH (i, 4) to[i] = Sum(four[i]);
#else
  const auto fold = [](auto tag, Vec a, Vec b) HWY_ATTR {
    const auto left = hn::BitCast(tag, a);
    const auto right = hn::BitCast(tag, b);
    return hn::BitCast(kFloats, hn::InterleaveLower(tag, left, right)) +
           hn::BitCast(kFloats, hn::InterleaveUpper(tag, left, right));
  };
  // Each four lanes of this hold a part of the four sums.
  const Vec parts = fold(hn::Repartition<uint64_t, Floats>(), fold(kFloats, four[0], four[1]),
                         fold(kFloats, four[2], four[3]));
  const auto halve = [to](const auto& self, auto tag, auto vector) HWY_ATTR {
    if constexpr (hn::MaxLanes(decltype(tag)()) == 4) {
      hn::StoreU(vector, tag, to);
    } else {
      const hn::Half<decltype(tag)> half;
      self(self, half, hn::LowerHalf(half, vector) + hn::UpperHalf(half, vector));
    }
  };
  halve(halve, kFloats, parts);
#endif
}

// It may write a few floats more than the box has pixels.
HWY_INLINE void CopyBox(const Layout& layout, const float* plane, const Box& box, float* to) {
  const auto [depth, height, width] = Size(box);
  const int64_t row_stride = layout.row_stride;
  const float* slice = plane + layout.Offset(Absolute(box, {}));
  for (int64_t z = 0; z < depth; ++z, slice += layout.slice_stride) {
    const float* row = slice;
    for (int64_t y = 0; y < height; ++y, row += row_stride, to += width) {
      int64_t x = 0;
      do {
        Write(Read(row + x), to + x);
      } while ((x += kWidth) < width);
    }
  }
}

void PrepareTable(const Vec3& size, int64_t count, SortingTable& table) {
  if (table.size == size && table.planes.count() == count) return;
  const int64_t pixels = Volume(size);
  table.size = size;
  table.planes.Resize(count, pixels + kLanes);
  table.unsorted.resize(pixels / kWidth + 2);
  table.members.resize(pixels / kWidth + 2);
  for (int64_t i = 0; i < pixels; i += kWidth) Write(Splat(1), table.planes[kOnes] + i);
  const auto from_middle = [&](int axis, int64_t at) { return at - (size[axis] - 1) / 2.0F; };
  const Rows<float> planes = AsRows(table.planes);
  for (int64_t z = 0, first = 0; z < size[kZ]; ++z) {
    for (int64_t y = 0; y < size[kY]; ++y, first += size[kX]) {
      for (int64_t x = 0; x < size[kX]; x += kWidth) {
        Write(hn::Iota(kFloats, 0) + Splat(from_middle(kX, x)), planes[kAlongX] + first + x);
        Write(Splat(from_middle(kY, y)), planes[kAlongY] + first + x);
        Write(Splat(from_middle(kZ, z)), planes[kAlongZ] + first + x);
      }
    }
  }
}

// Makes the cells of the pixels in a table. kDims is 0 for any number.
template <int kDims, bool kLists>
class Sorter {
 public:
  HWY_INLINE Sorter(const Block& block, SortingTable& table)
      : planes_(AsRows(table.planes)),
        format_(FormatOf(block)),
        self_guided_(block.self_guided()),
        gaussian_(block.kernel == RangeKernel::kGaussian),
        deep_(table.size[kZ] > 1),
        unsorted_(table.unsorted.data()),
        members_(table.members.data()),
        last_left_(hn::Set(kInts, -kWidth)) {
    const int64_t pixels = Volume(table.size);
    const float* given = planes_[block.gives != nullptr ? kLeft : kOnes];
    for (int32_t at = 0; at < pixels; at += kWidth) {
      const auto gives = hn::And(hn::FirstN(kFloats, std::min(pixels - at, kWidth)),
                                 Read(planes_[kFirstGuide] + at) != Splat(kFarAway));
      Keep(at, hn::IfThenElseZero(gives, Read(given + at)));
    }
    member_count_ = unsorted_count_;
    FindSeed();
  }

  HWY_INLINE bool done() const { return seed_ < 0; }

  HWY_INLINE void MakeCell(const CellShape& shape, float* record) {
    const int64_t seed = seed_;
    const float squares = Take(seed, shape.radius);
    const int64_t values = kFirstGuide + (self_guided_ ? 0 : dims());
    constexpr int kGroup = kManyRegisters ? 4 : 2;
    InGroups<kGroup>(format_.sums, [&]<int kCount>(int64_t first) HWY_ATTR {
      const float* planes[kCount];
      HDFILTER_EACH (i, kCount)
        planes[i] = planes_[first + i == 0 ? +kOnes : values + first + i - 1];
      float* out = record + first * CellFormat::kMoments;
      deep_ ? SumMoments<kCount, 3>(planes, out) : SumMoments<kCount, 2>(planes, out);
    });
    float* mean = record + format_.guide();
    for (int64_t d = 0; !self_guided_ && d < dims(); d += 4) SumGuides(d, mean + d);
    const float scale = 1 / record[0];
    float variance = scale * squares;
    for (int64_t d = 0; d < dims(); ++d) {
      mean[d] = scale * (self_guided_ ? record[(d + 1) * CellFormat::kMoments] : mean[d]);
      const float shift = mean[d] - planes_[kFirstGuide + d][seed];
      variance -= shift * shift;
    }
    // In units of the kernel's own.
    variance = gaussian_ ? std::max(variance, 0.0F) * 2 * std::numbers::ln2_v<float> : 0;
    const float sharpness = 1 / (1 + shape.slenderness * variance);
    record[format_.sharpness()] = sharpness;
    // Nearly -log2(1 + variance) / 2.
    record[format_.log_height()] = -std::numbers::log2e_v<float> / 4 * variance * (1 + sharpness);
    record[format_.pull()] = self_guided_ ? (1 - sharpness) * record[0] : 0;
    for (int64_t d = 0; self_guided_ && d < dims(); ++d) {
      record[(d + 1) * CellFormat::kMoments] *= sharpness;
    }
    record[format_.log_mass()] =
        static_cast<float>((std::bit_cast<int32_t>(record[0]) >> 23) - 126);
  }

 private:
  HWY_INLINE int64_t dims() const { return kDims > 0 ? kDims : format_.dims; }

  // Notes what a vector of pixels has left to give.
  HWY_INLINE void Keep(int32_t at, Vec left) {
    Write(left, planes_[kLeft] + at);
    const auto some = left > Splat(0);
    last_left_ = hn::IfThenElse(hn::RebindMask(kInts, some), hn::Set(kInts, at), last_left_);
    if constexpr (kLists) unsorted_[unsorted_count_] = at;
    unsorted_count_ += !kLists || !hn::AllFalse(kFloats, some);
  }

  HWY_INLINE void FindSeed() {
    seed_ = hn::GetLane(hn::MaxOfLanes(kInts, last_left_ + hn::Iota(kInts, 0)));
    last_left_ = hn::Set(kInts, -kWidth);
  }

  static HWY_INLINE int32_t Listed(const int32_t* list, int64_t i) {
    return kLists ? list[i] : static_cast<int32_t>(i * kWidth);
  }

  // Moves the pixels of the next cell from kLeft to kTaken, and returns the sum of their squared
  // distances from the seed.
  HWY_INLINE float Take(int64_t seed, float radius) {
    Vec centre[std::max(kDims, 1)];
    HDFILTER_EACH (d, kDims) centre[d] = Splat(planes_[kFirstGuide + d][seed]);
    const Vec reach = Splat(radius * radius);
    Vec squares = Splat(0);
    const int64_t count = unsorted_count_;
    unsorted_count_ = 0;
    if constexpr (kLists) member_count_ = 0;
    for (int64_t i = 0; i < count; ++i) {
      const int32_t at = Listed(unsorted_, i);
      Vec squared = Splat(0);
      for (int64_t d = 0; d < dims(); ++d) {
        const float* plane = planes_[kFirstGuide + d];
        const Vec difference = Read(plane + at) - (kDims > 0 ? centre[d] : Splat(plane[seed]));
        squared = hn::MulAdd(difference, difference, squared);
      }
      const Vec left = Read(planes_[kLeft] + at);
      const Vec taken = hn::IfThenZeroElse(squared > reach, left);
      squares = hn::MulAdd(taken, hn::Min(squared, reach), squares);
      Write(taken, planes_[kTaken] + at);
      if constexpr (kLists) {
        members_[member_count_] = at;
        member_count_ += !hn::AllFalse(kFloats, taken > Splat(0));
      }
      Keep(at, left - taken);
    }
    FindSeed();
    return Sum(squares);
  }

  template <int kCount, int kAxes>
  HWY_INLINE void SumMoments(const float* const (&planes)[kCount], float* out) const {
    Vec sums[kCount][CellFormat::kMoments];
    HDFILTER_EACH (i, kCount) {
      HDFILTER_EACH (m, CellFormat::kMoments) sums[i][m] = Splat(0);
    }
    for (int64_t member = 0; member < member_count_; ++member) {
      const int32_t at = Listed(members_, member);
      Vec factors[kAxes + 1] = {ReadOnce(planes_[kTaken] + at)};
      HDFILTER_EACH (a, kAxes) factors[a + 1] = factors[0] * Read(planes_[kAlongX + a] + at);
      HDFILTER_EACH (i, kCount) {
        const Vec value = ReadOnce(planes[i] + at);
        HDFILTER_EACH (m, kAxes + 1) sums[i][m] = hn::MulAdd(factors[m], value, sums[i][m]);
      }
    }
    HDFILTER_EACH (i, kCount) WriteSums(sums[i], out + i * CellFormat::kMoments);
  }

  // For four dimensions, of which those past the last repeat it.
  HWY_INLINE void SumGuides(int64_t first, float* out) const {
    Vec sums[4] = {Splat(0), Splat(0), Splat(0), Splat(0)};
    for (int64_t member = 0; member < member_count_; ++member) {
      const int32_t at = Listed(members_, member);
      const Vec taken = ReadOnce(planes_[kTaken] + at);
      HDFILTER_EACH (i, 4) {
        const float* plane = planes_[kFirstGuide + std::min(first + i, dims() - 1)];
        sums[i] = hn::MulAdd(taken, Read(plane + at), sums[i]);
      }
    }
    WriteSums(sums, out);
  }

  Rows<float> planes_;
  CellFormat format_;
  bool self_guided_;
  bool gaussian_;
  bool deep_;
  // The vectors that have pixels left, and those that the last cell took from.
  int32_t* unsorted_;
  int64_t unsorted_count_ = 0;
  int32_t* members_;
  int64_t member_count_ = 0;
  // For each lane, the last vector that has a pixel left there, and the last of all those or -1.
  hn::Vec<decltype(kInts)> last_left_;
  int64_t seed_ = -1;
};

template <int kDims, bool kLists>
HWY_FLATTEN int64_t MakeCells(const Block& block, const CellShape shape, SortingTable& table,
                              float* out) {
  const int64_t floats = FormatOf(block).floats();
  int64_t count = 0;
  for (Sorter<kDims, kLists> sorter(block, table); !sorter.done(); ++count) {
    sorter.MakeCell(shape, out + count * floats);
  }
  return count;
}

}  // namespace

int64_t SortIntoCells(const Block& block, const Box& box, const CellShape& shape,
                      SortingTable& table, float* out) {
  const int64_t values = block.self_guided() ? 0 : block.channels();
  PrepareTable(Size(box), kFirstGuide + block.dims() + values, table);
  int64_t next = kFirstGuide;
  for (const float* plane : block.guide) CopyBox(block.layout, plane, box, table.planes[next++]);
  for (int64_t c = 0; c < values; ++c) {
    CopyBox(block.layout, block.values[c], box, table.planes[next++]);
  }
  if (block.gives != nullptr) CopyBox(block.layout, block.gives, box, table.planes[kLeft]);

  int64_t count = 0;
  WithUsualDims(block.dims(), [&]<int kDims>() HWY_ATTR {
    const bool lists = kDims == 0 || Volume(table.size) > kMostUnlistedPixels;
    count =
        (lists ? MakeCells<kDims, true> : MakeCells<kDims, kDims == 0>)(block, shape, table, out);
  });
  return count;
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(SortIntoCells);

int64_t SortIntoCells(const Block& block, const Box& box, const CellShape& shape,
                      SortingTable& table, float* out) {
  return HWY_DYNAMIC_DISPATCH(SortIntoCells)(block, box, shape, table, out);
}

}  // namespace hdfilter::internal
#endif
