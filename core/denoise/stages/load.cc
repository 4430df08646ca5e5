// Reads the tile and its surroundings, projects them on the components, and marks the pixels that
// must stay as they are.

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "core/denoise/read/spikes.h"
#include "core/denoise/stages/gaps.h"
#include "core/denoise/stages/stage.h"
#include "core/guide/fill_holes.h"

namespace hdfilter::internal {
namespace {

// An area of this size whose pixels are all alike has no noise. Nothing, if any may have some.
std::optional<Vec3> FlatArea(const Treatment& treatment) {
  const std::vector<ChannelModel>& channels = treatment.model.channels;
  if (std::ranges::any_of(channels, &ChannelModel::sparse)) return std::nullopt;
  const Vec3& patch = treatment.outline.sizes.patch;
  // Small counts are often 0 for a few pixels on end.
  const bool counts = std::ranges::count(channels, NoiseModel::kPoisson, &ChannelModel::law) > 0;
  if (counts || Volume(patch) < 16) return patch;
  return Vec3{DivideUp(patch[kZ], 2), DivideUp(patch[kY], 2), DivideUp(patch[kX], 2)};
}

class Load : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    const Sizes& sizes = outline.sizes;
    // The reader looks further still for spikes, and for the neighbours of dead columns.
    Vec3 reach = sizes.fill();
    const Vec3 spikes = SpikeReach(sizes.shape);
    for (const int axis : {kZ, kY, kX}) reach[axis] += outline.despike ? spikes[axis] : 0;
    if (outline.striped) reach[kX] += Stripes::kWidestDead;
    const auto channels = static_cast<double>(outline.channels);
    const auto dims = static_cast<double>(std::min(outline.components, kMostComponents));
    const auto rows = static_cast<double>((2 * spikes[kZ] + 1) * (2 * spikes[kY] + 1));
    // Spikes are sought one sample at a time. Few pixels have gaps unlike their neighbours'.
    const double per_channel = (outline.despike ? 1200 : 300) + (outline.has_gaps ? 12 : 2) * dims;
    return Needs{
        .reach = reach,
        .work = channels * per_channel,
        .outer_planes = 1,
        .per_column = (channels + 1) * (3 * rows + 1 + static_cast<double>(outline.spacing))};
  }

  Load(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment),
        monitor_(monitor),
        flat_area_(FlatArea(treatment)),
        reader_(treatment.source, treatment.preparation, monitor) {
    if (!treatment.outline.has_gaps) return;
    for (const Subspace& subspace : treatment.model.subspaces) fillers_.emplace_back(subspace);
  }

  void Run(const Box& box, Canvas& canvas) override {
    const int64_t length = canvas.outer.length();
    canvas.noisy.Fill(0);
    canvas.changes.Fill(0);
    marks_.Resize(1, length + canvas.outer.row_stride);
    marks_.Fill(0);
    // A hole at the box's rim is filled from beyond it.
    const bool has_holes = treatment_.source.scan().has_holes;
    const Box read = canvas.Around(box, has_holes ? treatment_.outline.sizes.fill() : Vec3{});
    ForEachRow(read, [&](const Vec3& row) { LoadRow(row, read[kX].size(), canvas); });
    std::copy_n(canvas.holes, length, canvas.frozen);
    if (flat_area_) FreezeFlatAreas(*flat_area_, box, canvas);

    float* known = canvas.noisy[canvas.noisy.count() - 1];
    for (int64_t i = 0; i < length; ++i) known[i] = 1 - canvas.holes[i];
    if (!has_holes) return;
    FillHoles(canvas.outer, box, treatment_.outline.sizes.fill(), canvas.holes,
              AsRows(canvas.noisy), canvas.noisy.count(), monitor_);
  }

 private:
  void LoadRow(const Vec3& row, int64_t width, Canvas& canvas) {
    monitor_.Poll();
    Box box = BoxOf(row);
    box[kX].end = row[kX] + width;
    reader_.Read(box, canvas.lattice);
    const int64_t offset = canvas.outer.Offset(row);
    const int64_t padded = RoundUp(width, kLanes);
    const float* holes = reader_.holes(row);
    std::copy_n(holes, width, canvas.holes + offset);
    const Rows<const float> samples =
        reader_.has_gaps() ? FillGaps(row, width) : reader_.prepared(row);
    for (const auto& [projection, recipes, first] : treatment_.groups) {
      const Rows<float> components = From(canvas.noisy, first, offset);
      projection.ToComponents({samples[projection.planes().begin], samples.stride}, padded,
                              components);
      for (int64_t k = 0; k < projection.dims(); ++k) {
        std::fill(components[k] + width, components[k] + padded, 0.0F);
      }
    }
    // Weights without a pattern keep the changes of different channels from cancelling.
    float* marks = marks_[0] + offset;
    for (int64_t plane = 0; plane < treatment_.source.planes(); ++plane) {
      const double turns = static_cast<double>(plane) * std::numbers::phi;
      const auto weight = static_cast<float>(1 + turns - std::floor(turns));
      Blend(marks, 1, reader_.original(row)[plane], weight, padded, marks);
    }
    for (int64_t x = 0; x < width; ++x) marks[x] = holes[x] != 0 ? 0 : marks[x];
    KeepChannels(row, samples, canvas);
  }

  Rows<const float> FillGaps(const Vec3& row, int64_t width) {
    filled_.Resize(treatment_.source.planes(), width + kLanes);
    for (int64_t plane = 0; plane < filled_.count(); ++plane) {
      std::copy_n(reader_.prepared(row)[plane], width, filled_[plane]);
    }
    for (GapFiller& filler : fillers_) {
      filler.Fill(reader_.missing(row), reader_.holes(row), width, AsRows(filled_), monitor_);
    }
    return AsRows(filled_);
  }

  // Copies the part of the row that lies in the inner layout.
  void KeepChannels(const Vec3& row, Rows<const float> samples, Canvas& canvas) const {
    const Box& inner = canvas.inner.box;
    if (!inner[kZ].contains(row[kZ]) || !inner[kY].contains(row[kY])) return;
    const int64_t skipped = inner[kX].begin - row[kX];
    const int64_t offset = canvas.inner.Offset({row[kZ], row[kY], inner[kX].begin});
    const auto keep = [&](Rows<const float> from, Planes& to) {
      for (int64_t plane = 0; plane < to.count(); ++plane) {
        std::copy_n(from[plane] + skipped, inner[kX].size(), to[plane] + offset);
      }
    };
    keep(samples, canvas.samples);
    keep(reader_.original(row), canvas.originals);
    keep(reader_.missing(row), canvas.missing);
  }

  void FreezeFlatAreas(const Vec3& size, const Box& loaded, Canvas& canvas) const {
    const Layout& layout = canvas.outer;
    std::vector<int64_t> offsets;
    for (int64_t i = Volume(size) - 1; i >= 0; --i) {
      offsets.push_back(layout.Offset(Absolute(layout.box, Unravel(i, size))));
    }
    Box starts = loaded;
    for (const int axis : {kZ, kY, kX}) starts[axis].end -= size[axis] - 1;
    const int64_t far = offsets.front();
    ForEachRow(starts, [&](const Vec3& row) {
      monitor_.Poll();
      const int64_t first = layout.Offset(row);
      for (int64_t start = first; start < first + starts[kX].size(); ++start) {
        const float* marks = marks_[0] + start;
        if (marks[far] != marks[0]) continue;
        if (!std::ranges::all_of(offsets, [&](int64_t i) { return marks[i] == marks[0]; }))
          continue;
        for (const int64_t offset : offsets) canvas.frozen[start + offset] = 1;
      }
    });
  }

  const Treatment& treatment_;
  Monitor& monitor_;
  std::optional<Vec3> flat_area_;
  SampleReader reader_;
  std::vector<GapFiller> fillers_;
  Planes filled_;
  // A mixture of each pixel's original samples, which tells whether two pixels are alike.
  Planes marks_;
};

}  // namespace

const StageKind kLoad = KindOf<Load>("project");

}  // namespace hdfilter::internal
