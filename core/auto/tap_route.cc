#include "core/auto/tap_route.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "core/auto/thin_window.h"
#include "core/exact/method.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// With more taps cells are far cheaper, and with more planes pairs are.
constexpr double kMostTaps = 1 << 15;
constexpr int64_t kMostPlanes = 8;
// A tile of an image stays in the second-level cache. That of a volume has more halo to pay for.
constexpr int64_t kImageTilePixels = 1 << 13;
constexpr int64_t kVolumeTilePixels = 1 << 16;

// The price of an operation that TapWork counts, in registers and not, and of finishing a pixel.
constexpr double kPlainPrice = 0.45;
constexpr double kGuidedPrice = 0.6;
constexpr double kPixelPrice = 100;

// The terms of TapRisk that thinning adds, over the square of the limit. Its errors cancel as noise
// does, down to a floor that edges set. The last is times Contrast::detail.
constexpr double kByChange = 0.002;
constexpr double kNoiseByChange = 0.13;
constexpr double kNoiseByDetail = 0.025;

// A part's risks are to be this share of its tolerance.
constexpr double kAim = 0.35;
// Below this caution, rough weights have failed by themselves.
constexpr double kLeastCaution = 1e-3;

// A limit for ThinWindow is the highest times a power of the step, or else 0.
constexpr double kHighestLimit = 3;
constexpr double kLimitStep = 0.85;
constexpr int kLimits = 32;
// The limit of a usual photograph, over the RMS error that its target allows.
constexpr double kUsualLimit = 250;
// Thinning could take little from a window that has no more taps than this, all of them heavy.
constexpr double kMostUnthinnedTaps = 49;
constexpr double kHeavyTap = 0.7;

double PixelPrice(const Spec& spec, double limit) {
  const bool plain = spec.self_guided && spec.value_planes <= kFewChannels &&
                     spec.kernel == RangeKernel::kGaussian;
  return (plain ? kPlainPrice : kGuidedPrice) * TapWork(spec) * CountThinTaps(spec.window, limit) +
         kPixelPrice;
}

// What a part is likely to show once it is filtered.
struct Guess {
  double squared_change = 0;
  // The total of a pixel's weights, over that of its window.
  double density = 0;
};

// As measured on photographs, with and without noise. Where the detail nears the limit, the filter
// leaves most of it.
Guess GuessFrom(const Contrast& contrast, float limit) {
  if (limit == kMaxRisk) return {0.5 * contrast.detail, 0.4};
  const double fullness = contrast.detail / limit;
  return {contrast.detail * 0.07 / (fullness + 0.07), 1 / (1 + 7 * fullness * fullness)};
}

class TapRoute : public Route {
 public:
  explicit TapRoute(Tile& tile)
      : tile_(tile),
        window_(tile.spec().window),
        surveys_(CountTaps(window_) > kMostUnthinnedTaps ||
                 TotalWeight(window_) < kHeavyTap * CountTaps(window_)) {}

  double Price(const Part& part) override {
    const std::optional<double> limit = ChooseLimit(part);
    limit_ = limit.value_or(0);
    return limit ? PaddedPixels(Size(part.box())) * PixelPrice(tile_.spec(), limit_) : kDeclined;
  }

  std::optional<Outcome> Run(Part& part, double /*rival_price*/) override {
    const Spec& spec = tile_.spec();
    const double price = PaddedPixels(Size(part.box())) * PixelPrice(spec, limit_);
    tile_.job.monitor.Spend(price);
    const TapRisk risk = RiskOf(part, limit_);
    ForEachSlice(part.box(), [&](Box rows) {
      // A clipped border gives each row near it taps of its own.
      const bool clipped = spec.border == Border::kClip &&
                           (window_[kZ].MeetsBorder(rows[kZ]) || window_[kY].MeetsBorder(rows[kY]));
      const int64_t step = clipped ? 1 : kRowsAtOnce;
      for (int64_t y = part.box()[kY].begin; y < part.box()[kY].end; y += step) {
        rows[kY] = Range{y, y + step}.Within(part.box()[kY]);
        PlaceTaps(clipped ? std::optional(Absolute(rows, {})) : std::nullopt);
        const RatedRows rated = tile_.RowsOf(part, rows);
        SumTaps(tile_.block,
                {.first = rated.first,
                 .width = rated.width,
                 .rows = rated.rows,
                 .taps = placed_,
                 .rough = true,
                 .adds_own = true},
                {rated.risks, rated.changes, rated.row_stride}, tile_.job.monitor);
        FinishTapSums(rated, risk);
      }
    });
    tile_.clock->Lap("filter");
    return Outcome{.work = price};
  }

 private:
  // Their sums stay in the first-level cache until they are finished.
  static constexpr int64_t kRowsAtOnce = 8;

  TapRisk RiskOf(const Part& part, double limit) const {
    if (!surveys_) return {.by_change = kRoughError};
    // What a usual giver gives, in the units of a total.
    const Block::Giving& giving = tile_.block.giving;
    const double one = giving.mean_square / giving.mean;
    const double thin = limit * limit;
    const double detail = tile_.survey.Around(part.box()).detail;
    return {
        .by_change = static_cast<float>(kRoughError + kByChange * thin),
        .noise_by_change = static_cast<float>(one * kNoiseByChange * thin),
        .least_noise = static_cast<float>(one * detail * (kRoughError + kNoiseByDetail * thin))};
  }

  // The highest that is likely to pass, or nothing if even rough weights are not.
  std::optional<double> ChooseLimit(const Part& part) const {
    if (!surveys_) return part.caution == 1 ? std::optional(0.0) : std::nullopt;
    const Contrast& contrast = tile_.survey.Around(part.box());
    const auto [change, density] = GuessFrom(contrast, tile_.survey.limit());
    const double total = std::max(1.0, density * TotalWeight(window_)) * contrast.mean_gives;
    const auto expect = [&](double limit) {
      const TapRisk risk = RiskOf(part, limit);
      return risk.by_change * change + (risk.noise_by_change * change + risk.least_noise) / total;
    };
    const double room =
        kAim * part.caution * tile_.target.Tolerance({.mean = change}, false) - expect(0);
    if (part.caution < kLeastCaution || !(room >= 0)) return std::nullopt;
    const double per_square = expect(1) - expect(0);
    double limit = kHighestLimit;
    for (int i = 0; i < kLimits; ++i, limit *= kLimitStep) {
      if (limit * limit * per_square <= room) return limit;
    }
    return 0;
  }

  // Sets placed_, without the taps that a clipped border takes from the row at `clipped`.
  void PlaceTaps(const std::optional<Vec3>& clipped) {
    const Layout& layout = tile_.block.layout;
    const Placing placing = {limit_, clipped, layout.row_stride, layout.slice_stride};
    if (std::exchange(placing_, placing) == placing) return;
    if (!thinned_.contains(limit_)) thinned_[limit_] = ThinWindow(window_, limit_);
    placed_.clear();
    for (const auto& [shift, log_weight] : thinned_[limit_]) {
      if (clipped && tile_.spec().Clips({(*clipped)[kZ] + shift[kZ], (*clipped)[kY] + shift[kY]})) {
        continue;
      }
      placed_.push_back({static_cast<int32_t>(shift[kZ] * layout.slice_stride +
                                              shift[kY] * layout.row_stride + shift[kX]),
                         log_weight});
    }
  }

  Tile& tile_;
  const Window& window_;
  // If no tap is ever left out, an outlier shows in the changes, and the survey is spared.
  bool surveys_;
  // What Price chose for the part at hand.
  double limit_ = 0;
  std::map<double, std::vector<ThinTap>> thinned_;
  // The list is kept while this stays the same.
  using Placing = std::tuple<double, std::optional<Vec3>, int64_t, int64_t>;
  Placing placing_;
  std::vector<Tap> placed_;
};

std::optional<Offer> MakeOffer(const Spec& spec, const Options& options) {
  // With weights, a tap that thinning drops may be the only one that counts.
  if (spec.weighted || spec.upsamples() || spec.fills || CountTaps(spec.window) > kMostTaps ||
      spec.summed_planes() > kMostPlanes || !AllowsRoughWeights(options.target_psnr_db)) {
    return std::nullopt;
  }
  const Vec3 tile =
      ShapeOf(spec, spec.window[kZ].radius() > 0 ? kVolumeTilePixels : kImageTilePixels);
  const double loading = LoadWork(spec) * UnfoldedPixels(spec, tile) / Volume(tile);
  const double usual =
      std::min(kUsualLimit * std::sqrt(Budget(options.target_psnr_db)), kHighestLimit);
  return Offer{.least_price = PixelPrice(spec, kHighestLimit) + loading,
               .usual_price = PixelPrice(spec, usual) + loading,
               .tile = tile,
               .unfolds = true};
}

double Bytes(const Spec& spec, const Vec3& /*tile*/, const Vec3& /*part*/) {
  // Each list may be half empty.
  return 2 * CountTaps(spec.window) * ((kLimits + 2) * sizeof(ThinTap) + sizeof(Tap));
}

}  // namespace

constexpr RouteKind kTapRoute = {"taps", MakeOffer, Bytes, MakeRoute<TapRoute>};

}  // namespace hdfilter::internal
