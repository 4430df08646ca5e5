// The constants for cameras were fitted on eight of the fifteen pictures of Nam and others, and on
// textures that went through a simulated camera.

#include "core/denoise/estimate/components.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "core/base/eigen.h"
#include "core/denoise/estimate/belief.h"
#include "core/denoise/estimate/grain.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/estimate/spectra.h"

namespace hdfilter::internal {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using Eigen::VectorXf;

// The ratio of middle to high frequencies stays below the first for white noise, and texture under
// white noise seldom lifts it to the second.
constexpr double kWhiteRatio = 1.3;
constexpr double kTextureRatio = 2.5;
// Channels share their noise if their sum has this many times the noise that chance would give it.
constexpr double kSharedRatio = 1.3;
// A colour picture whose chroma noise is below this share of luma's finest is grey but for
// rounding.
constexpr double kGrey = 0.15;
// With less belief than this, the user is told that the rest may be noise too.
constexpr double kDoubtful = 0.35;

bool IsPicture(const Cells& cells) { return cells.shape == Vec3{1, 8, 8}; }

bool Exceeds(const GrainReading& reading, double ratio) {
  return reading.least_middle > ratio * reading.least_high;
}

// Chroma noise can be so coarse that only its low frequencies stand out.
bool IsPlainlyWhite(const GrainReading& reading) {
  return !Exceeds(reading, kWhiteRatio) && reading.least_low <= 2 * reading.least_high;
}

// Luma and two chromas.
MatrixXd Opponents() {
  MatrixXd directions(3, 3);
  directions << 1, 1, 1, 1, 0, -2, 1, -1, 1;
  return directions.colwise().normalized();
}

std::vector<VectorXf> Along(const Spectra& spectra, const MatrixXd& directions) {
  std::vector<VectorXf> planes;
  for (const auto direction : directions.colwise()) planes.push_back(spectra.Along(direction));
  return planes;
}

// The white noise along `direction`, in the cells that are neither clipped nor holed.
double NoiseAlong(const Spectra& spectra, const VectorXd& direction) {
  std::vector<float> shares = spectra.NoiseShares();
  for (float& share : shares) share = std::floor(share);
  return EstimateNoise(spectra.cells(), spectra.Along(direction).data(), shares);
}

// The directions in which the `low` frequencies vary more than noise of the variance `noise` can,
// and `spare` more. The last have the least detail.
MatrixXd SignalDirections(const Spectra& spectra, const Spectrum& low, double noise,
                          int64_t spare = 0) {
  const int64_t noisy = std::max<int64_t>((low.values.array() > 1e-6).count(), kFewestComponents);
  const int64_t wanted = (low.values.array() > noise * spectra.chance_variance()).count() + spare;
  const int64_t dims =
      std::min({std::max(wanted, kFewestComponents), noisy, spectra.channels(), kMostComponents});
  const MatrixXd directions = low.vectors.leftCols(dims);
  // Within them, it is detail that has to be decorrelated, and not the cells' means.
  const MatrixXd detail = spectra.Covariance({1, spectra.cells().first_high()});
  return directions * Decompose(directions.transpose() * detail * directions).vectors;
}

// How much the spectrum falls across the middle band.
double Steepness(const Cells& cells, const ArrayXd& deviations) {
  const double upper = Level(cells, deviations, kUpperMiddleBand);
  return upper > 0 ? std::max(Level(cells, deviations, kLowerMiddleBand) / upper, 1.0) : 1;
}

// Sets the lowest frequencies of a component that holds the scene's detail. Noise that went through
// a blur levels off below the middle, where the scene keeps rising, so they are held to a gentle
// continuation of the middle.
ArrayXd LevelledOff(const Cells& cells, ArrayXd deviations) {
  // The steepness of camera noise, which only texture exceeds.
  constexpr double kSteepest = 1.6;
  // Times the distance from the middle, this is the power of the steepness that is allowed.
  constexpr double kGrowth = 3;
  const double steepness = std::min(Steepness(cells, deviations), kSteepest);
  const double middle = Level(cells, deviations, kLowerMiddleBand);
  const double centre = (kLowerMiddleBand.from + kLowerMiddleBand.to) / 2;
  const auto most = [&](double radius) {
    return middle * std::pow(steepness, kGrowth * (centre - radius));
  };
  double reached = 0;
  for (int64_t k = 1; k < cells.size; ++k) {
    if (!kLowBand.contains(cells.radii[k])) continue;
    deviations[k] = std::min(deviations[k], most(cells.radii[k]));
    reached = std::max(reached, deviations[k] / most(cells.radii[k]));
  }
  deviations[0] = reached * most(0);
  return deviations;
}

// Sets the lowest frequencies of chroma, which holds so little of the scene that they can be
// believed. Cameras and JPEG blur chroma, which leaves its coarsest noise about as strong as that
// of luma, `luma`.
ArrayXd Blotchy(const Cells& cells, ArrayXd deviations, double luma) {
  constexpr Band kLowest = {kLowBand.from, 0.15F};
  constexpr Band kNext = {0.2F, kLowBand.to};
  const double next = std::max(Level(cells, deviations, kNext), 1e-30);
  const double lowest = std::max(Level(cells, deviations, kLowest), next);
  // The last step, to frequency 0, is somewhat smaller than the one before it.
  constexpr double kLastStep = 0.7;
  deviations[0] = lowest * std::pow(std::min(lowest / next, 2.0), kLastStep);
  // The calmest cells are those from which compression has erased chroma noise, so a level far
  // below luma's is raised, within limits. One far above it is the scene's.
  constexpr double kLeastOfLuma = 0.9;
  constexpr double kMostOfLuma = 2;
  constexpr double kMostRaised = 2.5;
  deviations *= std::clamp(kLeastOfLuma * luma / deviations[0], 1.0, kMostRaised);
  return deviations.min(kMostOfLuma * luma);
}

// What luma does not predict of chroma within each cell. The shading of a coloured texture moves
// both together.
VectorXf Unshaded(const Cells& cells, const VectorXf& luma, VectorXf chroma) {
  const int64_t count = cells.first_high() * 3 / 4;
  for (int64_t i = 0; i < cells.count; ++i) {
    const VectorXd light = luma.segment(i * cells.size + 1, count).cast<double>();
    auto colour = chroma.segment(i * cells.size + 1, count);
    const double slope = light.dot(colour.cast<double>()) / (light.squaredNorm() + 1e-60);
    colour -= (slope * light).cast<float>();
  }
  return chroma;
}

// The noise of some components at each frequency, in units of the channels' `noise`.
struct Finding {
  VectorXd noise;
  MatrixXd directions;
  // Empty for a component with white noise of 1.
  std::vector<ArrayXd> deviations;
  bool from_camera = false;
  // What the deviations have been multiplied by. See belief.h.
  double belief = 1;
};

std::optional<Finding> FindInColour(const Cells& cells, const VectorXd& noise, bool forced,
                                    Monitor& monitor) {
  Finding finding = {VectorXd::Constant(3, noise.mean()), Opponents(), {}, /*from_camera=*/true};
  const Spectra spectra(cells, {0, 3}, finding.noise, monitor);
  std::vector<VectorXf> planes = Along(spectra, finding.directions);
  for (const int k : {1, 2}) planes.push_back(Unshaded(cells, planes[0], planes[k]));
  const std::vector<float> shares = spectra.NoiseShares();
  const std::vector<GrainReading> read = ReadGrains(cells, planes, shares, monitor);
  const bool is_grey = std::max(read[1].least_low, read[2].least_low) < kGrey * read[0].least_high;
  const bool white =
      is_grey ? !Exceeds(read[0], kWhiteRatio) : IsPlainlyWhite(read[1]) || IsPlainlyWhite(read[2]);
  if (white && !forced) return std::nullopt;

  // Where a channel is clipped, chroma follows luma whether it is texture or noise.
  const bool has_chroma =
      !is_grey && std::ranges::none_of(cells.channels, [](const CellChannel& channel) {
        return FewShowNoise(channel.noise_shares);
      });
  double belief = 1;
  if (!forced && IsPicture(cells)) {
    // The cells' unit is the peak.
    belief = has_chroma ? BeliefInColour(cells, planes, read, shares, 1 / noise.mean())
                        : BeliefInGrey(cells, planes[0], read[0], shares);
    belief = std::max(belief, BeliefInJpeg(cells, read[0], 1 / noise.mean()));
  }
  // The most by which a camera's noise differs between directions.
  constexpr double kMostUneven = 1.2;
  const ArrayXd luma =
      belief * LevelledOff(cells, WithoutPeaks(cells, read[0].deviations, kMostUneven));
  finding.deviations = {luma};
  const double share = std::min(belief, 1.0);
  for (const int k : {1, 2}) {
    // Where luma is texture, so is the chroma that follows it.
    const ArrayXd believed = share * read[k].deviations + (1 - share) / 2 * read[k + 2].deviations;
    finding.deviations.push_back(Blotchy(cells, believed, luma[0]));
  }
  finding.belief = belief;
  return finding;
}

std::optional<Finding> FindInFew(const Spectra& whitened, const Range& planes,
                                 const VectorXd& noise, bool forced, Monitor& monitor) {
  const Cells& cells = whitened.cells();
  const std::vector<float> shares = whitened.NoiseShares();
  const auto is_correlated = [&](const GrainReading& r) {
    return forced || Exceeds(r, kWhiteRatio);
  };
  const std::vector<GrainReading> channels = ReadGrains(
      cells, Along(whitened, MatrixXd::Identity(planes.size(), planes.size())), shares, monitor);
  if (std::ranges::none_of(channels, is_correlated)) return std::nullopt;

  Finding finding = {noise, {}, {}};
  for (int64_t c = 0; c < planes.size(); ++c) {
    if (!is_correlated(channels[c])) continue;
    finding.noise[c] *= std::sqrt(LevelledOff(cells, channels[c].deviations).square().mean());
  }
  const Spectra spectra(cells, planes, finding.noise, monitor);
  finding.directions = SignalDirections(spectra, Decompose(spectra.Covariance(spectra.low())), 0);
  const std::vector<VectorXf> components = Along(spectra, finding.directions);
  const std::vector<GrainReading> read = ReadGrains(cells, components, shares, monitor);
  // Where the channels' texture cancels, white noise shows itself.
  const auto is_beyond_texture = [](const GrainReading& r) { return Exceeds(r, kTextureRatio); };
  if (!is_correlated(read.back()) && std::ranges::none_of(channels, is_beyond_texture)) {
    return std::nullopt;
  }
  const double belief =
      forced || !IsPicture(cells) ? 1 : BeliefInGrey(cells, components[0], read[0], shares);
  for (const GrainReading& reading : read) {
    const ArrayXd all = LevelledOff(cells, reading.deviations);
    // However much of it is texture, there may be white noise below it.
    const ArrayXd believed = (belief * all).max(all.min(Level(cells, all, kHighBand)));
    finding.deviations.push_back(is_correlated(reading) ? believed : ArrayXd());
  }
  finding.belief = belief;
  return finding;
}

// A cube has directions with no signal at all, and they show the noise that all components share.
// `low` is the spectrum of its low frequencies, and `noisy` the number of its channels with noise.
GrainReading ReadFaintGrain(const Spectra& spectra, const Spectrum& low, int64_t noisy,
                            Monitor& monitor) {
  // Channels without noise give the last directions, and chance makes those before them too faint.
  const int64_t count = std::min<int64_t>(DivideUp(noisy, 8), 4);
  const MatrixXd faint = low.vectors.middleCols(noisy * 3 / 4 - count + 1, count);
  // A cell that is clipped in some channels still shows the noise of the others.
  const std::vector<float> shares(spectra.cells().count, 1);
  const std::vector<GrainReading> read =
      ReadGrains(spectra.cells(), Along(spectra, faint), shares, monitor);
  GrainReading pooled = read.back();
  ArrayXd variances = ArrayXd::Zero(pooled.deviations.size());
  for (const GrainReading& reading : read) variances += reading.deviations.square();
  pooled.deviations = (variances / count).sqrt();
  return pooled;
}

Finding FindInMany(const Spectra& whitened, const Range& planes, VectorXd noise, Freedom freedom,
                   int64_t spare, Monitor& monitor) {
  const Cells& cells = whitened.cells();
  const Spectrum low = Decompose(whitened.Covariance(whitened.low()));
  const int64_t noisy = (noise.array() > 0).count();
  const auto is_correlated = [&] {
    return freedom == Freedom::kCorrelated ||
           Exceeds(ReadFaintGrain(whitened, low, noisy, monitor), kWhiteRatio);
  };
  if (freedom < Freedom::kAny || noisy < 2 ||
      !CanReadGrain(cells, std::vector<float>(cells.count, 1)) || !is_correlated()) {
    const MatrixXd directions = SignalDirections(whitened, low, 1, spare);
    return {noise, directions, std::vector<ArrayXd>(directions.cols())};
  }

  // Little of such noise is at the high frequencies by which the channels were weighed.
  const VectorXd left = whitened.Unpredicted({cells.size / 16, cells.first_high()});
  noise = left.array().isFinite().select(noise.cwiseProduct(left), noise);
  const Spectra spectra(cells, planes, noise, monitor);
  const Spectrum reweighed = Decompose(spectra.Covariance(spectra.low()));
  const ArrayXd deviations =
      LevelledOff(cells, ReadFaintGrain(spectra, reweighed, noisy, monitor).deviations);
  const double variance = deviations.head(spectra.low().end).square().mean();
  // Those directions were picked for being faint, so the limit is raised once more by chance.
  const MatrixXd directions =
      SignalDirections(spectra, reweighed, variance * spectra.chance_variance());
  return {noise, directions, std::vector(directions.cols(), deviations)};
}

// Splits each component's deviations into a level and a grain, and moves the common level to the
// channels.
Components Assemble(const Cells& cells, const Range& planes, const Finding& finding) {
  const MatrixXd& directions = finding.directions;
  Subspace subspace = {.planes = planes,
                       .from_camera = finding.from_camera,
                       .basis = {directions.data(), directions.data() + directions.size()}};
  ArrayXd levels = ArrayXd::Ones(directions.cols());
  for (int64_t k = 0; k < levels.size(); ++k) {
    const ArrayXd& deviations = finding.deviations[k];
    Grain& grain = subspace.grains.emplace_back();
    if (deviations.size() == 0) continue;
    levels[k] = std::sqrt(deviations.square().mean());
    if (!(levels[k] > 0)) continue;
    grain.resize(cells.size);
    for (int64_t i = 0; i < cells.size; ++i) {
      const Vec3& at = cells.frequencies[i];
      grain[(at[kZ] * cells.shape[kY] + at[kY]) * cells.shape[kX] + at[kX]] =
          static_cast<float>(std::max(deviations[i] / levels[k], 1e-3));
    }
  }
  const double common = std::max(std::sqrt(levels.square().mean()), 1e-30);
  for (const double level : levels) {
    subspace.noise.push_back(static_cast<float>(std::max(level / common, 0.01)));
  }
  const double boldness = std::max(finding.belief, 1.0);
  return {subspace, finding.noise * common / boldness, finding.belief < kDoubtful, boldness};
}

}  // namespace

bool IsColour(const Cells& cells, const VectorXd& noise, Monitor& monitor) {
  if (cells.channels.size() != 3 || !(noise.maxCoeff() < 3 * noise.minCoeff())) return false;
  const Spectra spectra(cells, {0, 3}, VectorXd::Constant(3, noise.mean()), monitor);
  const std::vector<float> shares = spectra.NoiseShares();
  const auto along = [&](int k) {
    return EstimateNoise(cells, spectra.Along(Opponents().col(k)).data(), shares);
  };
  return along(0) > kSharedRatio * std::max(along(1), along(2));
}

Components FindComponents(const Cells& cells, const Range& planes, const VectorXd& noise,
                          Freedom freedom, int64_t spare, Monitor& monitor) {
  const Spectra spectra(cells, planes, noise, monitor);
  if (planes.size() >= kManyChannels) {
    return Assemble(cells, planes, FindInMany(spectra, planes, noise, freedom, spare, monitor));
  }
  if (freedom >= Freedom::kAny && noise.maxCoeff() > 0 &&
      CanReadGrain(cells, spectra.NoiseShares())) {
    const bool forced = freedom == Freedom::kCorrelated;
    const std::optional<Finding> finding = IsColour(cells, noise, monitor)
                                               ? FindInColour(cells, noise, forced, monitor)
                                               : FindInFew(spectra, planes, noise, forced, monitor);
    if (finding) return Assemble(cells, planes, *finding);
  }
  const MatrixXd directions =
      planes.size() == 1
          ? MatrixXd::Ones(1, 1)
          : SignalDirections(spectra, Decompose(spectra.Covariance(spectra.low())), 1, spare);
  Components white =
      Assemble(cells, planes, {noise, directions, std::vector<ArrayXd>(directions.cols())});
  // A grey picture stored as colour has the same noise in several channels.
  if (freedom != Freedom::kNone && planes.size() > 1) {
    const double shared = NoiseAlong(spectra, directions.col(0));
    if (shared > kSharedRatio) {
      white.subspace.noise[0] = static_cast<float>(std::min(shared, std::sqrt(planes.size())));
    }
  }
  return white;
}

}  // namespace hdfilter::internal
