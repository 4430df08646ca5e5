#include "core/auto/patch_route.h"

#include <algorithm>

#include "core/auto/pair_sums.h"
#include "core/kernels/patches.h"

namespace hdfilter::internal {
namespace {

// For each pair of pixels, and each of its planes, columns and channels.
constexpr double kPairPrice = 14;
constexpr double kPlanePrice = 8;
constexpr double kColumnPrice = 3.4;
constexpr double kChannelPrice = 8;

// While a channel spans no more than this, in the units of Block::guide, the running sums round a
// weight by less than 0.1%.
constexpr double kWidestPlainSpan = 16;

bool HasOutliers(const Source& guide) {
  for (int64_t plane = 0; plane < guide.planes(); ++plane) {
    const Channel& channel = guide.scan().active[plane];
    if (channel.max - channel.min > kWidestPlainSpan * guide.units()[plane]) return true;
  }
  return false;
}

// The guide's channels, and the values and their sums, each with a mask.
int64_t CountPlanes(const Spec& spec) {
  return spec.patch_samples / spec.patch_pixels() + 2 * spec.value_planes + 4;
}

double PartPrice(const Spec& spec, const Vec3& size) {
  const double columns = 2.0 * spec.patch[kX] + 1;
  const double rows = 2.0 * spec.patch[kY] + 1;
  // The sums take a patch's rows to get going.
  const double planes = spec.patch_samples / (columns * rows) * (1 + rows / 2 / size[kY]);
  return CountPairs(spec, size, 0) * (kPairPrice + kPlanePrice * planes + kColumnPrice * columns +
                                      kChannelPrice * spec.value_planes) +
         kPairSamplePrice * UnfoldedPixels(spec, size) * 4.0 * spec.value_planes;
}

class PatchRoute : public PairSums {
 public:
  explicit PatchRoute(Tile& tile) : PairSums(tile) {}

  double Price(const Part& part) override {
    if (IsHopeless(part) || tile_.job.scene.guide().planes() == 0) return kDeclined;
    return PartPrice(tile_.spec(), Size(part.box()));
  }
  std::optional<Outcome> Run(Part& part, double rival_price) override;

 private:
  // Copies the guide's channels, and lists in slices_ the planes in which a patch is a rectangle.
  void CopyGuide();
  // Copies the values less `means`, after a plane that is 1 for each valid pixel if `masked`.
  void CopyValues(std::span<const float> means, bool masked);
  void SweepAll(const Box& box);

  Planes guide_;
  std::vector<const float*> slices_;
  Planes values_;
  Planes scratch_;
};

std::optional<Outcome> PatchRoute::Run(Part& part, double /*rival_price*/) {
  const Block& block = tile_.block;
  const double price = Price(part);
  tile_.job.monitor.Spend(price);
  // Holes get weights like any pixel. The sum of a mask then stands in for that of the weights.
  const bool masked = block.has_holes || tile_.spec().border == Border::kClip;
  const std::vector<float> means = MeansOf(block, block.values, tile_.Draw(part, kLanes));
  Start(part, block.channels() + (masked ? 1 : 0));
  CopyGuide();
  CopyValues(means, masked);
  SweepAll(part.box());
  ForEachRow(part.box(), [&](const Vec3& start) {
    const Rows<float> sums = Divide(part, start, masked ? 1 : 0);
    WriteChanges(part, start, {sums[1], sums.stride}, sums[0], means);
  });
  RateWeights(part);
  tile_.clock->Lap("filter");
  return Outcome{.work = price};
}

void PatchRoute::CopyGuide() {
  const Spec& spec = tile_.spec();
  const Block& block = tile_.block;
  const int64_t channels = tile_.job.scene.guide().planes();
  guide_.Resize(channels, layout_.length());
  slices_.clear();
  const Box box = Grown(sources_, spec.patch);
  for (int64_t c = 0; c < channels; ++c) {
    // The middle sample of the patches is the channel itself, and its plane reaches as far as they.
    const float* plane = block.guide[c * spec.patch_pixels() + spec.patch_pixels() / 2];
    ForEachRow(box, [&](const Vec3& row) {
      std::copy_n(plane + block.layout.Offset(row), box[kX].size(),
                  guide_[c] + layout_.Offset(row));
    });
    for (int64_t z = -spec.patch[kZ]; z <= spec.patch[kZ]; ++z) {
      slices_.push_back(guide_[c] + (z + spec.patch[kZ]) * layout_.slice_stride);
    }
  }
}

void PatchRoute::CopyValues(std::span<const float> means, bool masked) {
  const Block& block = tile_.block;
  const int64_t width = sources_[kX].size();
  values_.Resize(sums_.count() - 1, layout_.length());
  if (masked) values_.Fill(0);
  ForEachSourceRow([&](int64_t from, int64_t to) {
    const Rows<float> values = {values_[masked ? 1 : 0] + to, values_.stride()};
    CentreRows(block.values, from, means, 1, width, values);
    if (!masked) return;
    float* mask = values_[0] + to;
    for (int64_t x = 0; x < width; ++x) mask[x] = block.IsHole(from + x) ? 0 : 1;
    ScaleRows(mask, width, block.channels(), values);
  });
}

void PatchRoute::SweepAll(const Box& box) {
  const Spec& spec = tile_.spec();
  const Vec3 radius = {spec.window[kZ].radius(), spec.window[kY].radius(),
                       spec.window[kX].radius()};
  // slices_ start at the first slice of a patch, so the other planes start as far into theirs.
  const int64_t middle = spec.patch[kZ] * layout_.slice_stride;
  const PairPlanes planes = {.values = {values_[0] + middle, values_.stride()},
                             .channels = values_.count(),
                             .sums = {sums_[0] + middle, sums_.stride()},
                             .row_stride = layout_.row_stride,
                             .rough = rough_};
  Sweep sweep = {.guide = slices_,
                 .radius_y = spec.patch[kY],
                 .radius_x = spec.patch[kX],
                 .has_outliers = HasOutliers(tile_.job.scene.guide()),
                 .width = box[kX].size(),
                 .margin = PairMargin(spec)};
  for (int64_t dz = 0; dz <= radius[kZ]; ++dz) {
    for (int64_t z = box[kZ].begin - dz; z < box[kZ].end; ++z) {
      for (int64_t dy = dz == 0 ? 0 : -radius[kY]; dy <= radius[kY]; ++dy) {
        const int64_t y = box[kY].begin - std::max<int64_t>(dy, 0);
        sweep.own = layout_.Offset({z, y, box[kX].begin}) - middle;
        sweep.to_neighbour = dz * layout_.slice_stride + dy * layout_.row_stride;
        sweep.rows = box[kY].size() + std::abs(dy);
        const int64_t first = dz == 0 && dy == 0 ? 1 : -radius[kX];
        for (int64_t shift = first; shift <= radius[kX]; shift += kSweepShifts) {
          tile_.job.monitor.Poll();
          sweep.shifts = {shift, std::min(shift + kSweepShifts, radius[kX] + 1)};
          AddSweep(planes, sweep, scratch_);
        }
      }
    }
  }
}

std::optional<Offer> MakeOffer(const Spec& spec, const Options& options) {
  if (spec.patch_pixels() == 1 || spec.guide_planes != spec.patch_samples || spec.pca_dims != 0) {
    return std::nullopt;
  }
  return OfferPairs(spec, options, CountPlanes(spec),
                    [&](const Vec3& size) { return PartPrice(spec, size); });
}

double Bytes(const Spec& spec, const Vec3& /*tile*/, const Vec3& part) {
  return PairBytes(spec, part, CountPlanes(spec));
}

}  // namespace

constexpr RouteKind kPatchRoute = {"running sums", MakeOffer, Bytes, MakeRoute<PatchRoute>};

}  // namespace hdfilter::internal
