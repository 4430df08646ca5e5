#include "core/auto/target.h"

#include <algorithm>
#include <cmath>

#include "core/base/samples.h"

namespace hdfilter::internal {
namespace {

// The contract in docs/methods.md: at the reference target the RMS error is at most this share of
// the RMS change, but need not be below this share of an integer input's step, which is about the
// error of rounding.
constexpr double kShareOfChange = 0.2;
constexpr double kReferenceDb = 50;
constexpr double kShareOfStep = 0.3;

// A surface is looked at through its slope, where the grid's ripple stands out against noise that
// the filter has smoothed. So a tolerance below this share of the budget, which is the least that
// an 8-bit image has, gets a growing margin of up to 12 dB.
constexpr double kSmoothShare = 0.138;
constexpr double kSurfaceMargin = 1.0 / 16;
// The contract asks for at most 35 dB over the target. This has most of that margin too.
constexpr double kMostExtraDb = 45;

// No pixel keeps a risk above this many budgets, which bounds the worst error, nor above this many
// tolerances, which keeps the error of a smooth tile from gathering in a few pixels.
constexpr double kWorstBudgets = 9;
constexpr double kWorstTolerances = 65;

// Rough weights alone leave photographs above 72 dB.
constexpr double kHighestRoughTargetDb = 65;

}  // namespace

double Budget(double psnr_db) { return std::pow(10, -psnr_db / 10); }

bool AllowsRoughWeights(double psnr_db) { return psnr_db <= kHighestRoughTargetDb; }

Target::Target(const Scene& scene, double psnr_db)
    : budget_(Budget(psnr_db)), floor_(Budget(psnr_db + kMostExtraDb)) {
  if (!IsFloat(scene.input().tensor().info.type) && scene.working_peak() > 0) {
    floor_ = std::clamp(std::pow(kShareOfStep / scene.working_peak(), 2), floor_, budget_);
  }
}

double Target::Tolerance(const Movement& movement, bool ripples) const {
  const double share = kShareOfChange * kShareOfChange * budget_ / Budget(kReferenceDb);
  const double asked = share * (ripples ? movement.calm : movement.mean);
  const double margin = std::clamp(asked / (kSmoothShare * budget_), kSurfaceMargin, 1.0);
  return std::clamp(ripples ? margin * asked : asked, floor_, budget_);
}

double Target::WorstRisk(double tolerance) const {
  return std::min(kWorstBudgets * budget_, kWorstTolerances * tolerance);
}

}  // namespace hdfilter::internal
