#include "core/auto/cell_route.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "core/auto/axis_maps.h"
#include "core/auto/cell_risk.h"
#include "core/auto/patch_filter.h"
#include "core/auto/patch_price.h"

namespace hdfilter::internal {
namespace {

// A tile grows until its halo adds no more than this share, or it has the most pixels. Wider
// windows get tiles of their own size.
constexpr double kHaloShare = 0.7;
constexpr int64_t kLeastTilePixels = 1 << 15;
constexpr int64_t kMostImageTilePixels = 1 << 17;
constexpr int64_t kMostVolumeTilePixels = 1 << 19;
// The cells in a block of a detailed photograph.
constexpr double kUsualCells = 8;

// A cell is skipped where it gives less than so many pixels would, times the error of the level.
constexpr double kNegligiblePixels = 0.1;
// One more landmark is taken to save the repair of this share of the pixels that need one.
constexpr double kSavedShare = 0.6;
// Giving up loses what was spent, so the route goes on up to this many times the rival's price.
constexpr double kGivingUp = 1.2;
// A pilot may take this share of the least price, and is of no use with fewer pixels.
constexpr double kPilotShare = 0.05;
constexpr double kFewestPilotPixels = 8;

// Neighbouring parts are alike. So a failure makes the next ones start with this much of the
// caution, which recovers from part to part. A surprise fades as this power.
constexpr double kSetback = 0.7;
constexpr double kRecovery = 1.05;
constexpr double kLeastStartCaution = 0.2;
constexpr double kFading = 0.85;
// Below this caution no level has helped.
constexpr double kLeastCaution = 1e-6;

Vec3 ChooseTile(const Spec& spec) {
  double window = 1;
  for (const int axis : {kZ, kY, kX}) {
    window *= std::clamp<double>(2.0 * spec.window[axis].reach(), 1, spec.shape[axis]);
  }
  const bool deep = spec.window[kZ].reach() > 0;
  const double most = std::max<double>(deep ? kMostVolumeTilePixels : kMostImageTilePixels, window);
  for (int64_t pixels = kLeastTilePixels;; pixels *= 2) {
    const Vec3 tile = ShapeOf(spec, pixels);
    double halo = 1;
    for (const int axis : {kZ, kY, kX}) {
      halo *= std::min<double>(tile[axis] + 2.0 * spec.window[axis].reach(), spec.shape[axis]) /
              tile[axis];
    }
    if (halo <= 1 + kHaloShare || 2.0 * pixels > most) return tile;
  }
}

// For a pixel at level 0.
double PixelPrice(const Spec& spec, const Options& options, double cells_per_block) {
  const Fineness fineness = FinenessOf(spec, options.target_psnr_db, 0);
  double price = kDeclined;
  for (const PatchPrice& patch : ListPatches(spec, fineness, CellPart(spec))) {
    price =
        std::min(price, patch.Guess(std::min<double>(cells_per_block, Volume(fineness.block)), 1));
  }
  return price;
}

class CellRoute : public Route {
 public:
  explicit CellRoute(Tile& tile)
      : tile_(tile),
        least_price_(PixelPrice(tile.spec(), tile.job.options, 1)),
        cells_(tile),
        maps_(tile.spec().window, tile.job.monitor),
        landmarks_(tile),
        filter_(tile, landmarks_) {
    for (int level = 0; level < kLevels; ++level) {
      levels_[level] = FinenessOf(tile.spec(), tile.job.options.target_psnr_db, level);
    }
  }

  void Begin() override {
    cells_.Clear();
    surprise_ = start_caution_ = 1;
  }

  double Price(const Part& part) override {
    if (part.caution < kLeastCaution) return kDeclined;
    if (!part.tried) start_caution_ = std::min(1.0, start_caution_ * kRecovery);
    if (part.caution < 1) start_caution_ = std::max(start_caution_ * kSetback, kLeastStartCaution);
    risks_.emplace(tile_, part.box(), part.tried ? part.movement : Foresee(part),
                   std::min(part.caution * std::sqrt(start_caution_), start_caution_));
    const auto level =
        std::ranges::find_if(levels_, [&](const Fineness& each) { return risks_->Allows(each); });
    if (level == levels_.end()) return kDeclined;
    fineness_ = &*level;

    const auto [entry, is_new] = patches_.try_emplace({fineness_, Size(part.box())});
    if (is_new) entry->second = ListPatches(tile_.spec(), *fineness_, Size(part.box()));
    if (entry->second.empty()) return kDeclined;
    cells_.Use(static_cast<int>(level - levels_.begin()), *fineness_);
    cells_per_block_ = std::max(1.0, cells_.Sample(part.box()));
    surprise_ = std::pow(surprise_, kFading);
    const auto guess = [&](const PatchPrice& patch) {
      return patch.Guess(cells_per_block_, surprise_);
    };
    patch_ = &*std::ranges::min_element(entry->second, {}, guess);
    return guess(*patch_) * static_cast<double>(Volume(Size(part.box())));
  }

  std::optional<Outcome> Run(Part& part, double rival_price) override {
    const Tiling patches(part.box(), patch_->size());
    const CellRisk model = risks_->Model(*fineness_);
    Outcome outcome = {.ripples = Ripples(tile_.spec()), .guessed_tolerance = risks_->tolerance()};
    for (int64_t i = 0; i < patches.count(); ++i) {
      const double allowed = kGivingUp * rival_price / static_cast<double>(patches.count() - i);
      const std::optional<double> work = FilterPatch(patches[i], model, allowed, part);
      if (!work) return std::nullopt;
      outcome.work += *work;
      outcome.landmark_sets += 1;
      outcome.landmarks += landmarks_.count();
    }
    return outcome;
  }

 private:
  // Where tolerances can differ much, a few exact pixels tell more than the part before does.
  Movement Foresee(const Part& part) {
    const double affordable = kPilotShare * least_price_ * part.valid / tile_.pixel_price;
    if (tile_.target.IsEven() || tile_.spec().fills || affordable < kFewestPilotPixels)
      return part.movement;
    return tile_.Foresee(part, affordable);
  }

  // Returns its work, or nothing if that would be more than is `allowed`.
  std::optional<double> FilterPatch(const Box& patch, const CellRisk& model, double allowed,
                                    Part& part) {
    const double sorting = patch_->Sorting(cells_per_block_);
    tile_.job.monitor.Spend(sorting);
    std::optional<NearCells> near = cells_.Near(patch);
    tile_.clock->Lap("cells");
    if (!near) return std::nullopt;
    near->least_log = static_cast<float>(
        std::log2(kNegligiblePixels * fineness_->error * model.mean_gives + kMinRisk));
    const auto cells = static_cast<double>(cells_.listed());

    LandmarkGoal goal = risks_->Goal();
    goal.spare = static_cast<int64_t>(patch_->Landmark() / patch_->Repair(cells) / kSavedShare);
    goal.most = patch_->most_landmarks();
    while (goal.most > 0 && patch_->Total(cells, goal.most, 0) > allowed)
      goal.most -= 1 + goal.most / 4;
    landmarks_.Choose(patch, goal);
    tile_.clock->Lap("landmarks");
    const double needed = landmarks_.count() + landmarks_.repairs() / 4.0;
    surprise_ =
        std::sqrt(surprise_ * std::max(1.0, needed / patch_->GuessLandmarks(cells_per_block_)));
    const double work = patch_->Total(cells, landmarks_.count(), landmarks_.repairs());
    if (work > allowed) return std::nullopt;
    tile_.job.monitor.Spend(work);

    // Fewer risky pixels than this are cheaper to filter exactly.
    const auto fewest =
        1 + static_cast<int64_t>(kLanes * patch_->Repair(cells) / tile_.pixel_price);
    filter_.Filter(*near, maps_.Get(patch, cells_.axes(), *fineness_), model, fewest, part);
    tile_.clock->Lap("filter");
    return work + sorting;
  }

  Tile& tile_;
  double least_price_;
  std::array<Fineness, kLevels> levels_;
  std::map<std::pair<const Fineness*, Vec3>, std::vector<PatchPrice>> patches_;
  Cells cells_;
  AxisMaps maps_;
  PatchLandmarks landmarks_;
  PatchFilter filter_;
  // What the tile's earlier parts have shown: by how much they needed more landmarks than was
  // guessed, and the caution to start with.
  double surprise_ = 1;
  double start_caution_ = 1;
  // What Price chose for the part at hand.
  std::optional<CellRisks> risks_;
  const Fineness* fineness_ = nullptr;
  const PatchPrice* patch_ = nullptr;
  double cells_per_block_ = 0;
};

std::optional<Offer> MakeOffer(const Spec& spec, const Options& options) {
  if (options.target_psnr_db > kHighestTargetDb) return std::nullopt;
  return Offer{.least_price = PixelPrice(spec, options, 1),
               .usual_price = PixelPrice(spec, options, kUsualCells),
               .dependable = false,
               .part = CellPart(spec),
               .tile = ChooseTile(spec)};
}

double Bytes(const Spec& spec, const Vec3& tile, const Vec3& part) {
  const double pixels = PaddedPixels(part);
  const double planes = spec.guide_planes + spec.value_planes + 2.0;
  // The features grow by copying. The guide and the sums have a plane each, and two rows of nodes
  // are expanded for each landmark. Six arrays hold the sums on their way to the pixels.
  const double patch =
      2.5 * std::min<double>(kMostFeatureFloats, kMostLandmarks * pixels) +
      std::min<double>(2 * kMostFeatureFloats, planes * pixels) +
      (planes + kMostLandmarks) * (3.0 * kMaxCandidates + 4 * kMostLandmarks) +
      std::min<double>(8 * kMostPatchFloats, 2 * planes * kMostLandmarks * kLanes) +
      6 * kMostPatchFloats;
  return sizeof(float) * (patch + 2 * AxisMaps::kMostFloats) + CellBytes(spec, tile);
}

}  // namespace

constexpr RouteKind kCellRoute = {"cells", MakeOffer, Bytes, MakeRoute<CellRoute>};

}  // namespace hdfilter::internal
