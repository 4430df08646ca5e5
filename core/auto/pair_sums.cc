#include "core/auto/pair_sums.h"

#include <algorithm>

#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// For each pair of pixels, each of its dimensions and each of its channels.
constexpr double kPairPrice = 6;
constexpr double kDimPrice = 1.5;
constexpr double kChannelPrice = 6;

// Pairs across a part's edge serve only one pixel, so parts are large. But a smaller part of a cube
// holds fewer materials, and so needs fewer components.
constexpr Vec3 kImagePart = {1, 128, 256};
constexpr Vec3 kCubePart = {1, 64, 128};
// Parts shrink until their planes have about this size, since memory that is new to a call is slow.
// No such route is worth more than the most.
constexpr Vec3 kVolumePart = {16, 48, 128};
constexpr double kPartBytes = 16 << 20;
constexpr double kMostBytes = 96 << 20;

// As kRoughError, for the rounding of dot products and running sums.
constexpr float kPreciseError = 1e-7F;

// The kernels read a row before the first, and pair whole groups of rows.
constexpr int64_t kRowsBefore = 1;
constexpr int64_t kRowsAfter = kPairRows;

Box PlanesBox(const Spec& spec, const Box& tile) {
  Box box;
  for (const int axis : {kZ, kY})
    box[axis] = tile[axis].Grown(spec.window[axis].radius() + spec.patch[axis]);
  box[kY] = {box[kY].begin - kRowsBefore, box[kY].end + kRowsAfter};
  // Copying a row in whole vectors writes up to one more.
  const int64_t end = tile[kX].begin + RoundUp(tile[kX].size(), kLanes) + kLanes;
  box[kX] = Range{tile[kX].begin, end}.Grown(PairMargin(spec));
  return box;
}

}  // namespace

int64_t PairMargin(const Spec& spec) {
  return RoundUp(spec.window[kX].radius() + spec.patch[kX], kLanes);
}

double PairBytes(const Spec& spec, const Vec3& part, int64_t planes) {
  const Vec3 size =
      Size(PlanesBox(spec, {Range{0, part[kZ]}, Range{0, part[kY]}, Range{0, part[kX]}}));
  return sizeof(float) * static_cast<double>(planes) * size[kZ] * size[kY] * size[kX];
}

double CountPairs(const Spec& spec, const Vec3& size, int64_t spare_rows) {
  double pairs = 0.5;
  for (const int axis : {kZ, kY, kX}) {
    const auto radius = static_cast<double>(spec.window[axis].radius());
    const double spare = axis == kY ? spare_rows : 0;
    const double pixels = axis == kX ? RoundUp(size[kX], kLanes) + kLanes : size[axis] + spare;
    pairs *= (2 * radius + 1 + spare) * (pixels + (axis == kX ? 0 : radius / 2));
  }
  return pairs;
}

double PairsPrice(const Spec& spec, const Vec3& size, int64_t dims, int64_t channels) {
  // Groups of rows pair some rows that are further apart than the radius.
  return CountPairs(spec, size, kPairRows - 1) *
             (kPairPrice + kDimPrice * dims + kChannelPrice * channels) +
         kPairSamplePrice * UnfoldedPixels(spec, size) * (2.0 * dims + 3.0 * channels);
}

std::optional<Offer> OfferPairs(const Spec& spec, const Options& options, int64_t planes,
                                const std::function<double(const Vec3&)>& price) {
  if (spec.kernel != RangeKernel::kGaussian || spec.weighted ||
      options.target_psnr_db > kHighestTargetDb) {
    return std::nullopt;
  }
  const Vec3 flat = spec.self_guided ? kCubePart : kImagePart;
  const Vec3 part = FitTile(
      spec, Size(spec.region)[kZ] > 1 ? kVolumePart : flat,
      [&](const Vec3& size) { return TileBytes(spec, size); }, kPartBytes);
  if (PairBytes(spec, part, planes + spec.stored_planes) > kMostBytes) return std::nullopt;
  const double each = price(part) / static_cast<double>(Volume(part));
  return Offer{
      .least_price = each, .usual_price = each, .part = part, .tile = part, .unfolds = true};
}

std::vector<float> MeansOf(const Block& block, std::span<const float* const> planes,
                           std::span<const Vec3> pixels) {
  std::vector<float> means;
  means.reserve(planes.size());
  for (const float* plane : planes) {
    double sum = 0;
    for (const Vec3& pixel : pixels) sum += plane[block.layout.Offset(pixel)];
    means.push_back(static_cast<float>(sum / static_cast<double>(pixels.size())));
  }
  return means;
}

bool PairSums::IsHopeless(const Part& part) { return part.caution < kPreciseError / kRoughError; }

void PairSums::Start(const Part& part, int64_t channels) {
  rough_ = part.caution == 1 && AllowsRoughWeights(tile_.job.options.target_psnr_db);
  sources_ = Grown(part.box(), Radii(tile_.spec().window));
  layout_ = Layout::Padded(PlanesBox(tile_.spec(), part.box()));
  sums_.Resize(channels + 1, layout_.length());
  sums_.Fill(0);
}

void PairSums::RateWeights(Part& part) const {
  ForEachSlice(part.box(), [&](const Box& rows) {
    RateChanges(tile_.RowsOf(part, rows), rough_ ? kRoughError : kPreciseError);
  });
}

void PairSums::RepairImprecise(Part& part) const {
  if (imprecise_.empty()) return;
  for (const int64_t pixel : imprecise_) part.risks[pixel] = kMaxRisk;
  tile_.Repair(part, kMaxRisk / 2);
}

void PairSums::TakeNorms(const Part& part, std::span<const float> means, Planes* packed) {
  const Block& block = tile_.block;
  const int64_t width = sources_[kX].size();
  norms_.Resize(1, layout_.length());
  norms_.Fill(kNoWeight);
  ForEachSourceRow([&](int64_t from, int64_t to) {
    if (packed == nullptr) return FindNorms(block.guide, from, means, width, norms_[0] + to);
    PackFeatures(block.guide, from, means, width, {(*packed)[0] + to, packed->stride()},
                 norms_[0] + to);
  });
  imprecise_.clear();
  ForEachRow(part.box(), [&](const Vec3& row) {
    const std::span<const float> norms(norms_[0] + layout_.Offset(row), part.box()[kX].size());
    const auto is_far = [](float norm) { return norm < -kLargestNorm; };
    if (std::ranges::count_if(norms, is_far) == 0) return;
    for (size_t x = 0; x < norms.size(); ++x) {
      if (!is_far(norms[x]) || block.IsHole(block.layout.Offset(row) + x)) continue;
      imprecise_.push_back(part.layout().Offset(row) + x);
    }
  });
}

void PairSums::AddAllPairs(const Box& box, PairPlanes planes) {
  planes.norms = norms_[0];
  planes.sums = AsRows(sums_);
  planes.row_stride = layout_.row_stride;
  planes.rough = rough_;
  const Window& window = tile_.spec().window;
  const Box& all = sources_;
  const int64_t radius = window[kY].radius();
  const int64_t reach = window[kX].radius();
  // The logarithms by the distance between rows, with room for those outside the window.
  std::vector<float> logs(2 * (radius + kPairRows) + 1, kNoWeight);
  float* const log_rows = &logs[radius + kPairRows];

  // Pairs the rows from `y` of slice `z` with `others`, which are `dz` slices further.
  const auto add = [&](int64_t z, int64_t y, int64_t dz, Range others, Range shifts) {
    const bool inside = box[kZ].contains(z) && Range{y, y + kPairRows}.Within(box[kY]).size() > 0;
    if (!inside && !box[kZ].contains(z + dz)) return;
    others = others.Within(inside ? all[kY] : box[kY]);
    if (others.size() <= 0) return;
    tile_.job.monitor.Poll();
    AddPairs(planes, {.own = layout_.Offset({z, y, box[kX].begin}),
                      .neighbours = layout_.Offset({z + dz, others.begin, box[kX].begin}),
                      .count = others.size(),
                      .width = box[kX].size(),
                      .shifts = shifts,
                      .log_rows = log_rows + (others.begin - y),
                      .log_taps = &window[kX].log_weights()[reach]});
  };
  const Range every_shift = {-reach, reach + 1};
  for (int64_t z = all[kZ].begin; z < box[kZ].end; ++z) {
    for (int64_t y = all[kY].begin; y < all[kY].end; y += kPairRows) {
      for (int64_t dz = window[kZ].radius(); dz >= 0; --dz) {
        const float log_z = window[kZ].log_weights()[window[kZ].radius() + dz];
        std::ranges::transform(window[kY].log_weights(), log_rows - radius,
                               [=](float log) { return log + log_z; });
        add(z, y, dz, {dz > 0 ? y - radius : y + kPairRows, y + kPairRows + radius}, every_shift);
      }
      // Within the group, each pair is taken from its left pixel, or else from its upper one.
      add(z, y, 0, {y, y + kPairRows}, {1, reach + 1});
      std::fill(log_rows - radius, log_rows + 1, kNoWeight);
      add(z, y, 0, {y + 1, y + kPairRows}, {0, 1});
    }
  }
}

Rows<float> PairSums::Divide(const Part& part, const Vec3& start, int64_t first_plane) {
  const Rows<float> sums = {sums_[first_plane] + layout_.Offset(start), sums_.stride()};
  DividePairSums(rough_, sums_.count() - first_plane - 1, part.layout().row_stride, sums);
  return sums;
}

void PairSums::WriteChanges(Part& part, const Vec3& start, Rows<const float> sums,
                            const float* shares, std::span<const float> means) const {
  Planes& changes = part.changes->planes;
  SubtractOwnShare({.sums = sums,
                    .shares = shares,
                    .values = tile_.block.values,
                    .means = means,
                    .receivers = tile_.block.receivers(),
                    .first = tile_.block.layout.Offset(start),
                    .width = part.box()[kX].size()},
                   {changes[0] + part.layout().Offset(start), changes.stride()});
}

}  // namespace hdfilter::internal
