#include "core/kernels/survey.h"

#include <algorithm>
#include <optional>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/survey.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {
namespace {

// The pixels on either side are a knight's move away, so that they leave any straight line of
// outliers, and the pixel's own colour of a chequerboard.
constexpr int64_t kAside = 2;

// Those of the rows of a box, with the offsets to their pixels on either side.
template <class Visit>
HWY_INLINE void ForEachRowWithSides(const Layout& layout, const Box& box, int64_t step,
                                    const Visit& visit) {
  for (int64_t z = box[kZ].begin; z < box[kZ].end; ++z) {
    for (int64_t y = box[kY].begin; y < box[kY].end; y += step) {
      const auto inside = [&](int axis, int64_t at) {
        return at > layout.box[axis].begin && at + 1 < layout.box[axis].end;
      };
      visit(layout.Offset({z, y, box[kX].begin}), (inside(kZ, z) ? layout.slice_stride : 0) +
                                                      (inside(kY, y) ? layout.row_stride : 0) +
                                                      kAside);
    }
  }
}

// If not kMasked, all pixels of the box and beside it give 1, and it is whole vectors wide.
template <bool kMasked>
HWY_INLINE float SurveyChannel(const Block& block, const float* values, const Box& box,
                               int64_t row_step, float most_detail, ChannelSums& out) {
  const Range columns = block.layout.box[kX];
  const int64_t width = box[kX].size();
  const Vec origin = Splat(out.origin);
  const float* marks = block.gives != nullptr ? block.log_gives : block.guide[0];
  const Vec idle = Splat(block.gives != nullptr ? kNoWeight : kFarAway);
  Vec mass = Splat(0);
  Vec sum = Splat(0);
  Vec squares = Splat(0);
  Vec detail = Splat(0);
  ForEachRowWithSides(block.layout, box, row_step, [&](int64_t first, int64_t aside) HWY_ATTR {
    for (int64_t x = 0; x < width; x += kWidth) {
      const int64_t at = first + x;
      const Vec own = ReadOnce(values + at);
      Vec before = Read(values + at - aside);
      Vec after = Read(values + at + aside);
      Vec gives = Splat(1);
      if constexpr (kMasked) {
        const auto lanes = [&](int64_t end) HWY_ATTR {
          return hn::FirstN(kFloats, std::clamp<int64_t>(end - box[kX].begin - x, 0, kWidth));
        };
        const auto has_before =
            hn::AndNot(lanes(columns.begin + kAside), Read(marks + at - aside) != idle);
        const auto has_after =
            hn::And(lanes(columns.end - kAside), Read(marks + at + aside) != idle);
        before = hn::IfThenElse(has_before, before, hn::IfThenElse(has_after, after, origin));
        after = hn::IfThenElse(has_after, after, before);
        if (block.gives != nullptr) gives = Read(block.gives + at);
        gives = hn::IfThenElseZero(hn::And(lanes(box[kX].end), Read(marks + at) != idle), gives);
      }
      mass += gives;
      const Vec distance = own - origin;
      const Vec weighed = kMasked ? gives * distance : distance;
      const Vec bend = hn::NegMulAdd(Splat(0.5F), before + after, own);
      sum += weighed;
      squares = hn::MulAdd(weighed, distance, squares);
      detail = hn::MulAdd(gives, hn::Min(bend * bend, Splat(most_detail)), detail);
    }
  });
  out = {out.origin, Sum(sum), Sum(squares), Sum(detail)};
  return Sum(mass);
}

std::optional<int64_t> FirstGiver(const Block& block, const Box& box) {
  for (int64_t z = box[kZ].begin; z < box[kZ].end; ++z) {
    for (int64_t y = box[kY].begin; y < box[kY].end; ++y) {
      const int64_t first = block.layout.Offset({z, y, box[kX].begin});
      for (int64_t at = first; at < first + box[kX].size(); ++at) {
        if (block.gives != nullptr ? block.gives[at] > 0 : !block.IsHole(at)) return at;
      }
    }
  }
  return std::nullopt;
}

}  // namespace

float SurveyBox(const Block& block, const Box& box, int64_t row_step, float most_detail,
                std::span<ChannelSums> channels) {
  const std::optional<int64_t> first = FirstGiver(block, box);
  if (!first) return 0;
  const Range reach = box[kX].Grown(kAside);
  const bool masked = block.has_holes || block.gives != nullptr || box[kX].size() % kWidth != 0 ||
                      reach != reach.Within(block.layout.box[kX]);
  float mass = 0;
  for (size_t c = 0; c < channels.size(); ++c) {
    const float* values = block.values[c];
    channels[c].origin = values[*first];
    mass = masked ? SurveyChannel<true>(block, values, box, row_step, most_detail, channels[c])
                  : SurveyChannel<false>(block, values, box, row_step, most_detail, channels[c]);
  }
  return mass;
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {

HWY_EXPORT(SurveyBox);

float SurveyBox(const Block& block, const Box& box, int64_t row_step, float most_detail,
                std::span<ChannelSums> channels) {
  return HWY_DYNAMIC_DISPATCH(SurveyBox)(block, box, row_step, most_detail, channels);
}

}  // namespace hdfilter::internal
#endif
