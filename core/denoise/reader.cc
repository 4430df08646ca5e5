#include "core/denoise/reader.h"

#include <algorithm>

#include "core/denoise/spikes.h"

namespace hdfilter::internal {

SampleReader::SampleReader(const Source& source, const Preparation& preparation, Monitor& monitor)
    : source_(source),
      preparation_(preparation),
      monitor_(monitor),
      shape_(ToVec3(source.tensor().info.shape, 1)),
      changes_samples_(preparation.stripes != nullptr || !preparation.spike_noise.empty() ||
                       std::ranges::any_of(preparation.curves, &Curve::bends)) {
  if (!preparation.spike_noise.empty()) margin_ = SpikeReach(shape_);
  if (preparation.stripes != nullptr) margin_[kX] += Stripes::kWidestDead;
}

void SampleReader::Read(const Box& box) {
  Box wider = Grown(box, margin_);
  for (const int axis : {kZ, kY, kX}) wider[axis] = wider[axis].Within({0, shape_[axis]});
  const Vec3 size = Size(wider);
  layout_ = {wider, size[kX], size[kY] * size[kX]};
  const int64_t length = layout_.length();
  const int64_t planes = source_.planes();
  original_.Resize(planes + 1, length + kLanes);
  original_.Fill(0);
  float* holes = original_[planes];
  source_.Read(layout_, original_[0], original_.stride(), holes, monitor_);
  if (!changes_samples_) return;

  prepared_.Resize(planes, length + kLanes);
  std::copy_n(original_[0], planes * original_.stride(), prepared_[0]);
  if (preparation_.stripes != nullptr) {
    ForEachRow(wider, [&](const Vec3& row) {
      const int64_t first = layout_.Offset(row);
      preparation_.stripes->Remove(wider[kX], source_.units(), holes + first,
                                   {prepared_[0] + first, prepared_.stride()});
    });
  }
  for (int64_t plane = 0; plane < std::ssize(preparation_.curves); ++plane) {
    preparation_.curves[plane].Apply(std::span(prepared_[plane], length));
  }
  for (int64_t plane = 0; plane < std::ssize(preparation_.spike_noise); ++plane) {
    ReplaceSpikes(layout_, box, SpikeReach(shape_), preparation_.spike_noise[plane], holes,
                  prepared_[plane]);
  }
}

}  // namespace hdfilter::internal
