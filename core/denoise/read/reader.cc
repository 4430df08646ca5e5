#include "core/denoise/read/reader.h"

#include <algorithm>

#include "core/base/samples.h"
#include "core/denoise/read/spikes.h"

namespace hdfilter::internal {

bool Preparation::alters_samples() const {
  return stripes != nullptr || !spike_noise.empty() || std::ranges::any_of(curves, &Curve::bends);
}

bool MayHaveGaps(const ChannelScan& scan) {
  return scan.active.size() > 1 &&
         std::ranges::any_of(scan.active, [](const Channel& each) { return each.missing > 0; });
}

SampleReader::SampleReader(const Source& source, const Preparation& preparation, Monitor& monitor)
    : source_(source),
      preparation_(preparation),
      monitor_(monitor),
      shape_(ToVec3(source.tensor().info.shape, 1)),
      alters_samples_(preparation.alters_samples()) {
  if (!preparation.spike_noise.empty()) margin_ = SpikeReach(shape_);
  if (preparation.stripes != nullptr) margin_[kX] += Stripes::kWidestDead;
}

void SampleReader::Read(const Box& box, const Lattice& lattice) {
  const Vec3 shape = lattice.ShapeIn(shape_);
  Box wider = Grown(box, margin_);
  for (const int axis : {kZ, kY, kX}) wider[axis] = wider[axis].Within({0, shape[axis]});
  const Vec3 size = Size(wider);
  layout_ = {wider, size[kX], size[kY] * size[kX]};
  const int64_t length = layout_.length();
  const int64_t planes = source_.planes();
  ReadOriginal(lattice);
  if (alters_samples_) {
    prepared_.Resize(planes, length + kLanes);
    std::copy_n(original_[0], planes * original_.stride(), prepared_[0]);
  }
  if (preparation_.stripes != nullptr) {
    ForEachRow(wider, [&](const Vec3& row) {
      preparation_.stripes->Remove(wider[kX], source_.units(), holes(row),
                                   {prepared_[0] + layout_.Offset(row), prepared_.stride()});
    });
  }
  has_gaps_ = false;
  if (preparation_.allows_gaps) FindGaps(lattice);
  if (!alters_samples_) return;
  for (int64_t plane = 0; plane < std::ssize(preparation_.curves); ++plane) {
    preparation_.curves[plane].Apply(std::span(prepared_[plane], length));
  }
  for (int64_t plane = 0; plane < std::ssize(preparation_.spike_noise); ++plane) {
    ReplaceSpikes(layout_, box, SpikeReach(shape_), preparation_.spike_noise[plane],
                  missing(Absolute(wider, {}))[plane], prepared_[plane]);
  }
}

void SampleReader::ReadOriginal(const Lattice& lattice) {
  const int64_t planes = source_.planes();
  original_.Resize(planes + 1, layout_.length() + kLanes);
  std::fill_n(original_[planes], original_.stride(), 0.0F);
  if (lattice.spacing == 1) {
    source_.Read(layout_, original_[0], original_.stride(), original_[planes], monitor_);
    return;
  }
  const int64_t width = layout_.box[kX].size();
  const int64_t span = (width - 1) * lattice.spacing + 1;
  row_.Resize(planes + 1, span + kLanes);
  ForEachRow(layout_.box, [&](const Vec3& row) {
    Box whole = BoxOf(lattice.InImage(row));
    whole[kX].end = whole[kX].begin + span;
    std::fill_n(row_[planes], span, 0.0F);
    source_.Read({whole, span, span}, row_[0], row_.stride(), row_[planes], monitor_);
    for (int64_t plane = 0; plane <= planes; ++plane) {
      const float* from = row_[plane];
      float* to = original_[plane] + layout_.Offset(row);
      for (int64_t x = 0; x < width; ++x) to[x] = from[x * lattice.spacing];
    }
  });
}

void SampleReader::FindGaps(const Lattice& lattice) {
  const TensorInfo& info = source_.tensor().info;
  const std::vector<Channel>& channels = source_.scan().active;
  float* holes = original_[source_.planes()];
  VisitType(info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(info));
    for (int64_t i = 0; i < layout_.length(); ++i) {
      if (holes[i] == 0) continue;
      const T* pixel = Samples<T>(source_.tensor()) +
                       Ravel(lattice.InImage(layout_.Position(i)), shape_) * info.channels;
      const auto lacks = [&](const Channel& channel) { return is_missing(pixel[channel.index]); };
      if (info.alpha_channel && pixel[*info.alpha_channel] == 0) continue;
      if (std::ranges::all_of(channels, lacks)) continue;
      if (!std::exchange(has_gaps_, true)) {
        missing_.Resize(source_.planes(), layout_.length() + kLanes);
        for (int64_t plane = 0; plane < source_.planes(); ++plane) {
          std::copy_n(holes, layout_.length(), missing_[plane]);
        }
      }
      for (int64_t plane = 0; plane < source_.planes(); ++plane) {
        missing_[plane][i] = lacks(channels[plane]) ? 1 : 0;
      }
      holes[i] = 0;
    }
  });
}

}  // namespace hdfilter::internal
