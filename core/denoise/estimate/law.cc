#include "core/denoise/estimate/law.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "core/base/eigen.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/model/curve.h"

namespace hdfilter::internal {
namespace {

// A cell's brightness, and its mean squared coefficient in three parts of its spectrum.
struct Reading {
  double mean = 0;
  double low = 0;
  double middle = 0;
  double high = 0;
};

// The noise at one brightness.
struct Level {
  double mean = 0;
  double variance = 0;
  // The ratio of middle to high frequencies. Noise keeps it the same at every level.
  double tilt = 0;
  double weight = 0;
};

// From the darkest up.
std::vector<Reading> ReadCells(const Cells& cells, int64_t plane) {
  std::vector<Reading> readings;
  for (int64_t i = 0; i < cells.count; ++i) {
    const float share = cells.channels[plane].noise_shares[i];
    if (share == 0) continue;
    const Energy& energy = cells.channels[plane].energies[i];
    readings.push_back(
        {cells.mean(plane, i), energy.low / share, energy.middle / share, energy.high / share});
  }
  std::ranges::stable_sort(readings, {}, &Reading::mean);
  return readings;
}

// Measures the calmer half of cells of about one brightness.
Level MeasureLevel(std::span<Reading> readings, int64_t terms) {
  const std::span<const Reading> calm = readings.first((readings.size() + 1) / 2);
  std::ranges::nth_element(readings, readings.begin() + std::ssize(calm) - 1, {}, &Reading::low);
  const auto count = static_cast<double>(calm.size());
  std::vector<double> middles;
  std::vector<double> highs;
  double mean = 0;
  for (const Reading& reading : calm) {
    mean += reading.mean / count;
    middles.push_back(reading.middle);
    highs.push_back(reading.high);
  }
  // Small counts scatter more than Gaussian noise does, so little is trimmed.
  const double variance = TrimmedMean(highs, terms / 4);
  // Past a few dozen cells a level's error is the model's and not chance.
  return {mean, variance, TrimmedMean(middles, terms / 8) / variance, count / (count + 16)};
}

// A level ends after a share of the cells or of the range, so that both a dark background and a few
// bright objects get several. Levels where texture reaches the high frequencies are left out.
std::vector<Level> MeasureLevels(std::vector<Reading> readings, int64_t terms) {
  constexpr int64_t kSteps = 10;
  constexpr double kMostTilt = 1.7;
  const int64_t count = std::ssize(readings);
  const int64_t fewest = DivideUp(280, terms);
  if (count < 3 * fewest) return {};
  const double darkest = readings.front().mean;
  const double step = std::sqrt(readings[count - fewest].mean - darkest) / kSteps;
  const auto height = [&](int64_t i) { return std::sqrt(readings[i].mean - darkest); };
  std::vector<Level> levels;
  for (int64_t begin = 0, end = 0; begin + fewest <= count; begin = end) {
    end = begin + fewest;
    while (end < count && end - begin < count / kSteps && height(end) < height(begin) + step) ++end;
    const Level level = MeasureLevel(std::span(readings).subspan(begin, end - begin), terms);
    if (level.variance > 0) levels.push_back(level);
  }
  if (levels.empty()) return levels;
  std::vector<double> tilts;
  tilts.reserve(levels.size());
  for (const Level& level : levels) tilts.push_back(level.tilt);
  std::ranges::sort(tilts);
  const double plain = std::max(tilts[tilts.size() / 5], 1.0);
  std::erase_if(levels, [&](const Level& level) { return level.tilt > kMostTilt * plain; });
  return levels;
}

struct Line {
  double slope = 0;
  double intercept = 0;

  double operator()(double mean) const { return intercept + slope * mean; }
};

// A level whose variance is off by more than this logarithm does not lie on a line.
constexpr double kFarthest = 0.35;

// Texture can lift a level any distance above the line, but nothing puts one below it. So only the
// first is forgiven.
double Distance(const Line& line, const Level& level) {
  const double ratio = line(level.mean) / level.variance;
  return ratio > 1 ? std::log(ratio) : std::min(-std::log(std::max(ratio, 1e-9)), 2 * kFarthest);
}

// Takes the best line through two levels, and refines it on the levels near it by their relative
// errors.
Line FitLine(std::span<const Level> levels) {
  Line best;
  double least = std::numeric_limits<double>::infinity();
  for (const Level& a : levels) {
    for (const Level& b : levels) {
      if (b.mean <= a.mean) continue;
      const double slope = (b.variance - a.variance) / (b.mean - a.mean);
      const Line line = {slope, a.variance - slope * a.mean};
      double loss = 0;
      for (const Level& level : levels) loss += level.weight * Distance(line, level);
      if (loss >= least) continue;
      least = loss;
      best = line;
    }
  }
  const auto weighted_sum = [&](const auto& term) {
    double sum = 0;
    for (const Level& level : levels) {
      if (Distance(best, level) >= kFarthest) continue;
      sum += term(level) * level.weight / std::pow(best(level.mean), 2);
    }
    return sum;
  };
  const double total = weighted_sum([](const Level&) { return 1.0; });
  const double x = weighted_sum([](const Level& l) { return l.mean; }) / total;
  const double y = weighted_sum([](const Level& l) { return l.variance; }) / total;
  const double slope =
      weighted_sum([&](const Level& l) { return (l.mean - x) * (l.variance - y); }) /
      weighted_sum([&](const Level& l) { return (l.mean - x) * (l.mean - x); });
  return {slope, y - slope * x};
}

// The skewness of the logarithm of speckle in intensities, where it has the deviation `spread`.
double LogSkewness(double spread) { return -spread * (1 - spread * spread / 15); }

// The logarithm of the ratio of such speckle's mean to its geometric mean: log L - digamma(L).
double LogLift(double spread) {
  const double looks = Looks(spread);
  return 1 / (2 * looks) + 1 / (12 * looks * looks);
}

// The skewness within the cells whose spectrum is flattest, and so most like noise.
double Skewness(const Cells& cells, int64_t plane) {
  const CellChannel& channel = cells.channels[plane];
  const auto tilt = [&](int64_t i) {
    return channel.energies[i].below_high / channel.energies[i].high;
  };
  std::vector<double> tilts;
  for (int64_t i = 0; i < cells.count; ++i) {
    if (channel.noise_shares[i] == 1 && std::isfinite(tilt(i))) tilts.push_back(tilt(i));
  }
  if (tilts.empty()) return 0;
  const double typical = Median(tilts);
  double count = 0;
  double second = 0;
  double third = 0;
  for (int64_t i = 0; i < cells.count; ++i) {
    if (channel.noise_shares[i] < 1 || !(tilt(i) <= typical)) continue;
    count += 1;
    second +=
        std::lerp(channel.energies[i].below_high, channel.energies[i].high,
                  static_cast<double>(cells.high().size()) / static_cast<double>(cells.size - 1));
    third += channel.third_moments[i];
  }
  const auto size = static_cast<double>(cells.size);
  return third / count * size * size / ((size - 1) * (size - 2)) / std::pow(second / count, 1.5);
}

}  // namespace

std::optional<VarianceLine> FitVarianceLine(const Cells& cells, int64_t plane) {
  // The share of the levels, by weight, that must lie on the line.
  constexpr double kLeastAgreement = 0.6;
  if (cells.size < 16) return std::nullopt;
  const std::vector<Reading> readings = ReadCells(cells, plane);
  const std::vector<Level> levels = MeasureLevels(readings, cells.size - cells.first_high());
  if (levels.size() < 3) return std::nullopt;
  const Line line = FitLine(levels);
  std::vector<double> on_line;
  double agreement = 0;
  for (const Level& level : levels) {
    const bool agrees = Distance(line, level) < kFarthest;
    if (agrees) on_line.push_back(line(level.mean));
    agreement += level.weight * ((agrees ? 1 : 0) - kLeastAgreement);
  }
  if (!(line.slope > 0) || agreement < 0 || on_line.size() < 3) return std::nullopt;
  // A far outlier must not move the pivot, and the line is known only where it was measured.
  double pivot = 0;
  for (const Reading& reading : readings) {
    pivot += std::clamp(line(reading.mean), on_line.front(), on_line.back());
  }
  const double variance = pivot / static_cast<double>(readings.size());
  return VarianceLine{.gain = line.slope,
                      .pivot = (variance - line.intercept) / line.slope,
                      .variance = variance,
                      .growth = on_line.back() / on_line.front()};
}

bool FailsToExplain(const Cells& cells, int64_t plane, const VarianceLine& line) {
  constexpr double kMostSpread = 0.2;
  constexpr double kMostLeft = 0.65;
  std::vector<float> shares = cells.channels[plane].noise_shares;
  std::vector<float> evened(cells.of(plane, 0), cells.of(plane, cells.count));
  for (int64_t i = 0; i < cells.count; ++i) {
    const double variance = line.variance + line.gain * (cells.mean(plane, i) - line.pivot);
    // Few counts scatter widely by themselves.
    const double least = std::min(line.gain * line.gain, line.variance / line.growth);
    if (variance < least) shares[i] = 0;
    Eigen::VectorXf::Map(&evened[i * cells.size], cells.size) *=
        static_cast<float>(1 / std::sqrt(std::max(variance, least)));
  }
  const std::optional<Unevenness> after = MeasureUnevenness(cells, evened.data(), shares);
  if (!after || after->spread < kMostSpread) return false;
  const std::optional<Unevenness> before = MeasureUnevenness(cells, cells.of(plane, 0), shares);
  return before && after->spread > kMostLeft * before->spread;
}

// The mixture is chosen on every other frequency and measured on the rest, so noise alone gives 1.
void DiscountTexture(const Cells& cells, std::span<std::optional<VarianceLine>> lines,
                     Monitor& monitor) {
  constexpr int64_t kMostCells = 256;
  constexpr size_t kFewestCells = 32;
  // The lower quartile that noise alone gives, and what chance can bring it down to.
  constexpr double kQuartile = 0.86;
  constexpr double kLeastByChance = 0.85;
  const int64_t planes = std::ssize(lines);
  // Without a line for a channel, its noise is taken to be that of the others.
  const auto known = std::ranges::find_if(lines, [](const auto& line) { return line.has_value(); });
  if (known == lines.end() || cells.size != 64) return;
  const VarianceLine usual = known->value_or(VarianceLine{});
  std::vector<double> left;
  std::array halves = {Eigen::MatrixXd(planes, cells.size / 2 - 1),
                       Eigen::MatrixXd(planes, cells.size / 2 - 1)};
  for (int64_t i = 0; i < cells.count; i += DivideUp(cells.count, kMostCells)) {
    monitor.Poll();
    if (std::ranges::any_of(cells.channels,
                            [&](const CellChannel& c) { return c.noise_shares[i] < 1; }))
      continue;
    for (int64_t plane = 0; plane < planes; ++plane) {
      const VarianceLine line = lines[plane].value_or(usual);
      const double variance = line.variance + line.gain * (cells.mean(plane, i) - line.pivot);
      const double noise = std::sqrt(std::max(variance, line.variance / 10));
      for (int64_t k = 0; k < cells.size - 2; ++k)
        halves.at(k % 2)(plane, k / 2) = cells.of(plane, i)[k + 1] / noise;
    }
    double energy = 0;
    for (const int half : {0, 1}) {
      const Eigen::VectorXd calmest =
          Decompose(halves.at(half).lazyProduct(halves.at(half).transpose())).vectors.rightCols(1);
      energy += calmest.transpose().lazyProduct(halves.at(1 - half)).squaredNorm();
    }
    if (std::isfinite(energy)) left.push_back(energy / static_cast<double>(cells.size - 2));
  }
  if (left.size() < kFewestCells) return;
  std::ranges::sort(left);
  const double share = left[left.size() / 4] / kQuartile;
  // Below a tenth, the channels share their noise as well.
  if (share > kLeastByChance || share < 0.1) return;
  for (std::optional<VarianceLine>& line : lines) {
    if (line)
      *line = {share * line->gain, line->pivot, share * line->variance, line->growth,
               /*textured=*/true};
  }
}

// Texture only ever lifts a level, so the lowest that chance allows is taken. That is a dark one,
// where the least variance leaves the least doubt.
std::optional<double> FitIntercept(const Cells& cells, int64_t plane, double gain) {
  constexpr double kDoubt = 0.1;
  if (cells.size < 16) return std::nullopt;
  const std::vector<Level> levels = MeasureLevels(ReadCells(cells, plane), cells.high().size());
  if (levels.empty()) return std::nullopt;
  const Level best = std::ranges::min(levels, {}, [&](const Level& level) {
    // A level of few cells has a small weight, and can be far off by chance.
    return (1 + kDoubt / (level.weight * level.weight)) * level.variance - gain * level.mean;
  });
  return best.variance - gain * best.mean;
}

double EstimateRicianNoise(Cells& cells, int64_t plane, double zero) {
  // The deviation of the magnitude in air, where it is least.
  constexpr double kInAir = 0.655;
  std::vector<float>& shares = cells.channels[plane].noise_shares;
  const std::vector<float> shown = shares;
  // The shares depend on the estimate. From above, that settles in a few rounds.
  double noise = EstimateNoise(cells, cells.of(plane, 0), shares) / kInAir;
  for (int round = 0; round < 4 && noise > 0; ++round) {
    for (int64_t i = 0; i < cells.count; ++i) {
      const auto mean =
          static_cast<float>(std::clamp((cells.mean(plane, i) - zero) / noise, 1.0, 30.0));
      shares[i] = shown[i] * (2 + RicianSignalSquared(mean) - mean * mean);
    }
    noise = EstimateNoise(cells, cells.of(plane, 0), shares);
  }
  return noise;
}

// The inverse of the trigamma function at the squared spread, to within 1% from one look up.
double Looks(double spread) {
  const double variance = std::clamp(spread * spread, 1e-12, 3.0);
  return 1 / variance + 0.5 - variance / 15;
}

// Amplitudes are the square roots of intensities, and their signal is the root of the mean
// intensity. At the same spread, their logarithm is about twice as skewed.
double SpeckleLift(const Cells& cells, int64_t plane, double spread) {
  const double skewness = Skewness(cells, plane);
  const double of_amplitudes = LogSkewness(2 * spread);
  const bool amplitudes = Looks(2 * spread) > 0.8 && skewness > 1.35 * of_amplitudes &&
                          2 * skewness < of_amplitudes + LogSkewness(spread);
  return std::exp(amplitudes ? LogLift(2 * spread) / 2 : LogLift(spread));
}

}  // namespace hdfilter::internal
