#include "core/denoise/estimate/noise.h"

#include <Eigen/Core>
#include <cmath>
#include <utility>

#include "core/base/parallel.h"

namespace hdfilter::internal {
namespace {

// Those of the cells that show noise, raised by the share of it that they lack.
std::vector<Energy> Shown(std::span<const Energy> all, std::span<const float> noise_shares) {
  std::vector<Energy> shown;
  shown.reserve(all.size());
  for (size_t i = 0; i < all.size(); ++i) {
    const double share = noise_shares[i];
    if (share == 0) continue;
    const auto [low, middle, high, below_high] = all[i];
    shown.push_back({low / share, middle / share, high / share, below_high / share});
  }
  return shown;
}

double EstimateNoise(const Cells& cells, std::span<const Energy> all,
                     std::span<const float> noise_shares) {
  // The low frequencies, and the high ones.
  std::vector<std::pair<double, double>> energies;
  for (const Energy& each : Shown(all, noise_shares))
    energies.emplace_back(each.below_high, each.high);
  if (energies.empty()) return 0;

  // Begins with the calmest few, and takes in all whose low frequencies could be noise alone.
  const int64_t terms = cells.size - cells.first_high();
  const int64_t usable = std::ssize(energies);
  auto calm = energies.begin() + std::min(usable, std::max(usable / 32, 400 / terms));
  std::ranges::nth_element(energies, calm - 1);
  std::vector<double> highs;
  while (true) {
    for (auto each = energies.begin() + std::ssize(highs); each != calm; ++each) {
      highs.push_back(each->second);
    }
    const double variance = TrimmedMean(highs, terms);
    const auto plausible = std::partition(
        calm, energies.end(), [&](const auto& each) { return each.first <= 1.2 * variance; });
    if (std::exchange(calm, plausible) == plausible) return std::sqrt(variance);
  }
}

// Whether a cell's samples are as lopsided as an impulse makes them.
bool IsSpiky(const CellChannel& channel, int64_t cell) {
  constexpr double kMostSkewness = 1.5;
  const Energy& energy = channel.energies[cell];
  const double variance = (energy.below_high + energy.high) / 2;
  return std::abs(channel.third_moments[cell]) > kMostSkewness * variance * std::sqrt(variance);
}

}  // namespace

double TrimmedMean(std::vector<double> energies, int64_t terms) {
  const double limit = Median(energies) * (1 + 5 * std::sqrt(2.0 / static_cast<double>(terms)));
  double sum = 0;
  double count = 0;
  for (const double energy : energies) {
    if (energy > limit) continue;
    sum += energy;
    count += 1;
  }
  return sum / count;
}

double EstimateNoise(const Cells& cells, const float* coefficients,
                     std::span<const float> noise_shares) {
  return EstimateNoise(cells, Energies(cells, coefficients), noise_shares);
}

std::vector<double> EstimateNoise(const Cells& cells, Monitor& monitor) {
  std::vector<double> noise(cells.channels.size());
  ParallelFor(std::ssize(noise), [&](int64_t plane, int /*worker*/) {
    monitor.Poll();
    const double found =
        EstimateNoise(cells, cells.channels[plane].energies, cells.channels[plane].noise_shares);
    noise[plane] = found > 1e-30 ? found : 0;
  });
  return noise;
}

double ShareOfLouderCells(const Cells& cells, int64_t plane, double noise, bool only_spiky) {
  const CellChannel& channel = cells.channels[plane];
  int64_t shown = 0;
  int64_t louder = channel.peppered;
  for (int64_t i = 0; i < cells.count; ++i) {
    const Energy& energy = channel.energies[i];
    const double share = channel.noise_shares[i];
    if (share == 0) continue;
    ++shown;
    if (energy.high <= 3 * share * noise * noise || energy.below_high >= 1.5 * energy.high)
      continue;
    louder += !only_spiky || IsSpiky(channel, i) ? 1 : 0;
  }
  return static_cast<double>(louder) / static_cast<double>(std::max<int64_t>(shown, 1));
}

// For white noise the sum of a cell's squares is independent of how it is spread over the
// frequencies, so picking the flat spectra does not bias it.
std::optional<Unevenness> MeasureUnevenness(const Cells& cells, const float* coefficients,
                                            std::span<const float> noise_shares) {
  constexpr int64_t kFewestFlat = 16;
  // Between these lies the ratio of low to high frequencies for two cells of noise in three.
  constexpr double kLeastTilt = 0.55;
  constexpr double kMostTilt = 1.25;
  if (cells.size < 16) return std::nullopt;
  const std::vector<Energy> energies = Energies(cells, coefficients);
  const auto terms = static_cast<double>(cells.size - 1);
  const double high_share = static_cast<double>(cells.high().size()) / terms;
  // The high frequencies of each cell, and whether it is flat.
  std::vector<std::pair<double, bool>> all;
  std::vector<double> variances;
  for (int64_t i = 0; i < cells.count; ++i) {
    const Energy& energy = energies[i];
    if (noise_shares[i] < 1) continue;
    const auto is_spiky = [&](const CellChannel& channel) { return IsSpiky(channel, i); };
    const bool flat = energy.below_high > kLeastTilt * energy.high &&
                      energy.below_high < kMostTilt * energy.high &&
                      (std::ssize(cells.channels) >= kManyChannels ||
                       std::ranges::none_of(cells.channels, is_spiky));
    all.emplace_back(energy.high, flat);
    if (flat) variances.push_back(std::lerp(energy.below_high, energy.high, high_share));
  }
  if (std::ssize(variances) < kFewestFlat) return std::nullopt;
  const auto loud = all.end() - std::ssize(all) / 4;
  std::ranges::nth_element(all, loud);
  const auto loud_flat =
      std::count_if(loud, all.end(), [](const auto& cell) { return cell.second; });
  const auto values = Eigen::ArrayXd::Map(variances.data(), std::ssize(variances));
  const Eigen::ArrayXd logarithms = values.log();
  // Chance gives the logarithms this variance, and with few cells up to a few times more.
  const double chance = 2 / terms * (1 + 4 * std::sqrt(2 / static_cast<double>(values.size())));
  const double excess = (logarithms - logarithms.mean()).square().mean() - chance;
  return Unevenness{
      .spread = std::sqrt(std::max(excess, 0.0)) / 2,
      .level = std::sqrt(values.mean()),
      .loud_noise = static_cast<double>(loud_flat) / static_cast<double>(all.end() - loud)};
}

bool IsMosaic(const Cells& cells) {
  if (cells.channels.size() != 1 || cells.shape != Vec3{1, 8, 8} || cells.count < 16) return false;
  // A pattern of two pixels shows at the highest frequency, but not at the one below it.
  const auto stands_out = [&](int64_t y, int64_t x) {
    const auto typical = [&](int64_t frequency) {
      const auto k = std::ranges::find(cells.frequencies, Vec3{0, y * frequency, x * frequency}) -
                     cells.frequencies.begin();
      std::vector<float> sizes(cells.count);
      for (int64_t i = 0; i < cells.count; ++i) sizes[i] = std::abs(cells.of(0, i)[k]);
      return Median(sizes);
    };
    return typical(7) > 2.5 * typical(6);
  };
  return stands_out(1, 1) || (stands_out(0, 1) && stands_out(1, 0));
}

}  // namespace hdfilter::internal
