#include "core/auto/landmark_chooser.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/kernels/risk.h"

namespace hdfilter::internal {
namespace {

// One pixel in so many is a candidate, within these limits. More would cost more than they save.
constexpr int64_t kPixelsPerCandidate = 24;
constexpr int64_t kFewestCandidates = 128;
constexpr int64_t kMostCandidates = 512;
constexpr int64_t kMostRiskyCandidates = 256;

// The luck of a candidate is 1 / (a uniform number + kLuckFloor), from a table with so many shifts.
constexpr float kLuckFloor = 0.05F;
constexpr int64_t kLuckShifts = 64;

// Repairs fall about as the third power of the landmarks, so their sum is least at a third. The
// candidates underrate the repairs, since they do not know their own densities.
constexpr double kRepairsOverLandmarks = 0.2;
// Noise in many dimensions never yields to landmarks, and that shows early. Once this share of the
// rival's price is spent, the mean residual must be below kHopelessResidual less that share, or
// below kHopefulResidual.
constexpr double kTrialShare = 0.25;
constexpr double kHopelessResidual = 0.8;
constexpr double kHopefulResidual = 0.2;
// Twice the ridge of LandmarkSet: nothing is left to explain.
constexpr float kLeastResidual = 2e-5F;
// Landmarks flatter the candidates that they were chosen from. So fresh ones are drawn until those
// add no more than this share.
constexpr double kSettledShare = 0.25;

// The share of the route's price for running it again on the blurs that it has kept. It is done
// only if the repairs cost several times that, since the new landmarks will not save all of them.
constexpr double kRerunShare = 0.35;
constexpr double kRepairsOverRerun = 5;
// Where the grid is to blame, landmarks are no help. It counts as a residual of this share of its
// error.
constexpr double kResidualOverGridError = 0.2;

}  // namespace

double ChooserBytes(const Spec& spec, int64_t max_landmarks) {
  // Planes that are extended hold up to 2.5 times their contents for a moment.
  const double grown = 2.5 * static_cast<double>(max_landmarks);
  const double points = spec.guide_planes * (kMostCandidates + max_landmarks + grown + kLanes);
  return sizeof(float) * (points + 2 * grown * (kMostCandidates + max_landmarks));
}

LandmarkChooser::LandmarkChooser(int64_t max_landmarks)
    : max_landmarks_(max_landmarks), luck_(kMostCandidates + kLuckShifts), needs_(kMostCandidates) {
  // Always seeding at the neediest pixel would chase outliers. With these factors the winner is
  // drawn about in proportion to its need.
  Random random(0, 0);
  for (float& luck : luck_) luck = 1 / (static_cast<float>(random.Uniform()) + kLuckFloor);
}

void LandmarkChooser::Begin(Tile& tile) { set_.Reset(tile.block, max_landmarks_); }

void LandmarkChooser::DrawCandidates(Tile& tile) {
  const int64_t wanted = RoundUp(Volume(Size(tile.box())) / kPixelsPerCandidate, 4 * kLanes);
  candidates_ = tile.Draw(std::clamp(wanted, kFewestCandidates, kMostCandidates));
  set_.SetCandidates(candidates_);
}

bool LandmarkChooser::Choose(Tile& tile, const Terms& terms) {
  int64_t most = 0;
  while (most < max_landmarks_ && terms.price(most + kLandmarkGroup) < terms.rival) {
    most += kLandmarkGroup;
  }
  if (most == 0) return false;
  const double scale = LowRankRisks(tile).TypicalContrast() / terms.threshold;
  while (true) {
    DrawCandidates(tile);
    scales_.assign(candidates_.size(), std::min<double>(scale, kMaxRisk));
    const int64_t before = set_.count();
    const double repairs = Grow(tile, terms, static_cast<double>(tile.valid), most);
    const bool too_dear = terms.price(set_.count()) + repairs > terms.rival;
    if (std::isinf(repairs) || (too_dear && set_.count() >= most)) return false;
    if (set_.count() - before <= kSettledShare * set_.count()) return true;
  }
}

bool LandmarkChooser::Serve(Tile& tile, std::span<const int64_t> risky, const Grid& grid,
                            const Terms& terms) {
  const int64_t before = set_.count();
  const double repairs = terms.repair * static_cast<double>(risky.size());
  const double rerun = kRerunShare * terms.price(before);
  if (before >= max_landmarks_ || repairs < kRepairsOverRerun * rerun) return false;

  const int64_t count = std::min(RoundUp(std::ssize(risky), kLanes), kMostRiskyCandidates);
  const auto needy = [&](int64_t i) { return risky[i * risky.size() / count]; };
  candidates_.clear();
  for (int64_t i = 0; i < count; ++i) {
    candidates_.push_back(tile.block.layout.Offset(tile.layout().Position(needy(i))));
  }
  set_.SetCandidates(candidates_);
  const ResidualRisk by_residual =
      LowRankRisks(tile).ByResidual(set_.mean_residual(), set_.mean_kernel());
  scales_.clear();
  for (int64_t i = 0; i < count; ++i) {
    const double residual =
        set_.residuals()[i] + kResidualOverGridError * grid.error + kLeastResidual;
    const double scale = tile.risks[0][needy(i)] / terms.threshold / by_residual(residual);
    scales_.push_back(std::min<double>(scale, kMaxRisk));
  }
  const double affordable = std::min(repairs, terms.rival) - rerun;
  int64_t most = before;
  while (most < max_landmarks_ && terms.price(most) - terms.price(before) < affordable) ++most;
  Grow(tile, terms, static_cast<double>(risky.size()), most);
  // The set's statistics are to be those of the whole tile again.
  if (set_.count() > before) DrawCandidates(tile);
  return set_.count() > before;
}

double LandmarkChooser::Grow(const Tile& tile, const Terms& terms, double pixels, int64_t most) {
  const LowRankRisks risks(tile);
  const int64_t count = std::ssize(candidates_);
  const double per_need = terms.repair * pixels / static_cast<double>(count);
  // More landmarks than this would only memorise the candidates.
  most = std::min(most, set_.count() + count / 2);
  while (true) {
    const int64_t landmarks = set_.count();
    tile.job.monitor.Poll();
    const Needs needs = FindNeeds(set_.residuals().data(), scales_.data(),
                                  risks.ByResidual(set_.mean_residual(), set_.mean_kernel()),
                                  &luck_[landmarks % kLuckShifts], count, needs_.data());
    const double repairs = per_need * needs.total;
    const double spent = (terms.price(landmarks) - terms.price(0)) / terms.rival;
    if (spent > kTrialShare &&
        set_.mean_residual() > std::max(kHopelessResidual - spent, kHopefulResidual)) {
      return std::numeric_limits<double>::infinity();
    }
    // The kernels are fastest on even counts.
    const bool enough = landmarks > 0 && landmarks % 2 == 0 &&
                        repairs < kRepairsOverLandmarks * terms.price(landmarks);
    const bool exhausted = set_.residuals()[needs.neediest] < kLeastResidual;
    if (enough || exhausted || landmarks >= most) return repairs;
    set_.Add(needs.neediest, needs_.data());
  }
}

}  // namespace hdfilter::internal
