// No one sign settles the matter, so several are added up, and the sum goes through a logistic
// curve. The weights maximise the mean gain in PSNR, with a loss counted four times, over about
// 2,000 crops: of photographs, micrographs and woven patterns under simulated cameras, blurs and
// JPEG, and of eight of the pictures of Nam and others, one of SIDD and one of FMD.

#include "core/denoise/estimate/belief.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/denoise/estimate/history.h"
#include "core/denoise/estimate/noise.h"

namespace hdfilter::internal {
namespace {

using Eigen::ArrayXd;
using Eigen::VectorXf;

// Most are logarithms of ratios, so none depends on the gain.
struct Signs {
  // Low over middle frequencies in the calmest cells. Noise levels off, and a scene keeps rising.
  double tilt = 0;
  // The deviation of that between all cells. It is large where calm and busy areas both exist.
  double variety = 0;
  // Middle over high frequencies in all cells.
  double fall = 0;
  // What is left of the middle without its peaks. A weave or a lie of fur has a direction.
  double roundness = 0;
  // The weakest cells' middle over that of more ordinary ones. Noise is a floor that many share.
  double floor = 0;
  // The weaker chroma's coarse noise over luma's noise. Texture is mostly luma.
  double chroma = 0;
  // The weaker chroma over both. Noise has every hue, and a texture has few.
  double balance = 0;
  // The share of chroma that follows luma within a cell, as it does in shading.
  double shading = 0;
};

struct Weights {
  double bias;
  Signs of;
};
constexpr Weights kGreyWeights = {
    -0.33, {.tilt = -1.7, .variety = 6.5, .fall = 1.1, .roundness = 11, .floor = 3.5}};
constexpr Weights kColourWeights = {2.18,
                                    {.tilt = -0.55,
                                     .variety = 5.9,
                                     .fall = -1.43,
                                     .roundness = 5.05,
                                     .floor = 0.59,
                                     .chroma = 1.37,
                                     .balance = 1.84,
                                     .shading = -7.66}};
constexpr double kMostBelief = 1.3;

double Weigh(const Signs& signs, const Weights& weights, int64_t cells) {
  // The signs are less sure in a small picture, and a loss is worse than a gain forgone.
  constexpr double kCaution = 20;
  double sum = weights.bias - kCaution / static_cast<double>(cells);
  for (const auto sign : {&Signs::tilt, &Signs::variety, &Signs::fall, &Signs::roundness,
                          &Signs::floor, &Signs::chroma, &Signs::balance, &Signs::shading}) {
    sum += signs.*sign * weights.of.*sign;
  }
  return kMostBelief / (1 + std::exp(-std::max(sum, -30.0)));
}

// The coefficients of `plane` within `band`, with a row for each cell that shows noise.
Eigen::ArrayXXd Select(const Cells& cells, const VectorXf& plane, const Band& band,
                       std::span<const float> noise_shares) {
  std::vector<int64_t> within;
  for (int64_t k = 0; k < cells.size; ++k) {
    if (band.contains(cells.radii[k])) within.push_back(k);
  }
  Eigen::ArrayXXd selected(cells.count - std::ranges::count(noise_shares, 0), within.size());
  for (int64_t i = 0, row = 0; i < cells.count; ++i) {
    if (noise_shares[i] == 0) continue;
    for (int64_t k = 0; k < selected.cols(); ++k)
      selected(row, k) = plane[i * cells.size + within[k]];
    ++row;
  }
  return selected;
}

double Quantile(ArrayXd values, double share) {
  const auto nth = values.begin() + static_cast<int64_t>(share * values.size());
  std::nth_element(values.begin(), nth, values.end());
  return *nth;
}

double MiddleLevel(const Cells& cells, const ArrayXd& deviations) {
  return std::max(Level(cells, deviations, kMiddleBand), 1e-30);
}

Signs ReadGreySigns(const Cells& cells, const VectorXf& plane, const ArrayXd& deviations,
                    std::span<const float> noise_shares) {
  const double level = MiddleLevel(cells, deviations);
  // Compression can empty a band.
  const double least = std::pow(0.01 * level, 2);
  const auto energies = [&](const Band& band) -> ArrayXd {
    return Select(cells, plane, band, noise_shares).square().rowwise().mean() + least;
  };
  const ArrayXd low = energies(kLowBand);
  const ArrayXd middle = energies(kMiddleBand);
  const ArrayXd tilts = (low / middle).log() / 2;
  // The middle has three times the frequencies.
  const ArrayXd activity = low + 3 * middle;
  const ArrayXd is_calm = (activity <= Quantile(activity, 0.1)).cast<double>();
  return {.tilt = (is_calm * tilts).sum() / is_calm.sum(),
          .variety = std::sqrt((tilts - tilts.mean()).square().mean()),
          .fall = (middle / energies(kHighBand)).log().mean() / 2,
          .roundness = std::log(MiddleLevel(cells, WithoutPeaks(cells, deviations, 1)) / level),
          .floor = std::log(Quantile(middle, 0.02) / Quantile(middle, 0.3)) / 2};
}

double Shading(const Cells& cells, std::span<const VectorXf> planes,
               std::span<const float> noise_shares) {
  const Eigen::ArrayXXd luma = Select(cells, planes[0], kMiddleBand, noise_shares);
  ArrayXd predicted = ArrayXd::Zero(luma.rows());
  ArrayXd all = predicted;
  for (const int k : {1, 2}) {
    const Eigen::ArrayXXd chroma = Select(cells, planes[k], kMiddleBand, noise_shares);
    predicted += (luma * chroma).rowwise().sum().square();
    all += chroma.square().rowwise().sum();
  }
  return (predicted / (all * luma.square().rowwise().sum() + 1e-60)).mean();
}

}  // namespace

double BeliefInGrey(const Cells& cells, const VectorXf& plane, const GrainReading& reading,
                    std::span<const float> noise_shares) {
  return Weigh(ReadGreySigns(cells, plane, reading.deviations, noise_shares), kGreyWeights,
               cells.count);
}

double BeliefInColour(const Cells& cells, std::span<const VectorXf> planes,
                      std::span<const GrainReading> readings, std::span<const float> noise_shares,
                      double peak) {
  // The chroma noise that compression may have erased: about one level of 8 bits.
  const double erased = 0.004 * peak;
  const double first = Level(cells, readings[3].deviations, kLowBand) + erased;
  const double second = Level(cells, readings[4].deviations, kLowBand) + erased;
  Signs signs = ReadGreySigns(cells, planes[0], readings[0].deviations, noise_shares);
  signs.chroma = std::log(std::min(first, second) / MiddleLevel(cells, readings[0].deviations));
  signs.balance = std::log(std::min(first, second) / std::max(first, second));
  signs.shading = Shading(cells, planes, noise_shares);
  return Weigh(signs, kColourWeights, cells.count);
}

// This rule was chosen on every other picture of PolyU's cameras.
double BeliefInJpeg(const Cells& cells, const GrainReading& luma, double peak) {
  // What a camera leaves in its own JPEG is fainter than this share of the peak. Of twice as much,
  // compression erases too little to mislead the signs.
  constexpr double kFaint = 5.0 / 255;
  const double share = std::min(2 - MiddleLevel(cells, luma.deviations) / (kFaint * peak), 1.0);
  return share > 0 && IsBlockCompressed(cells) ? kMostBelief * share : 0;
}

ArrayXd WithoutPeaks(const Cells& cells, const ArrayXd& deviations, double most) {
  // Half the width of a ring that holds about ten frequencies of the middle band.
  constexpr float kRing = 0.08F;
  ArrayXd capped = deviations;
  for (int64_t k = 1; k < cells.size; ++k) {
    std::vector<double> ring;
    for (int64_t i = 1; i < cells.size; ++i) {
      if (std::abs(cells.radii[i] - cells.radii[k]) < kRing) ring.push_back(deviations[i]);
    }
    capped[k] = std::min(deviations[k], most * Median(ring));
  }
  return capped;
}

}  // namespace hdfilter::internal
