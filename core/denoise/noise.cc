#include "core/denoise/noise.h"

#include <cmath>

#include "core/base/parallel.h"

namespace hdfilter::internal {
namespace {

// A cell's mean squared coefficient in each part of its spectrum.
struct Energy {
  double low = 0;
  double high = 0;
};

std::vector<Energy> Energies(const Cells& cells, const float* coefficients,
                             std::span<const float> noise_shares) {
  std::vector<Energy> energies;
  for (int64_t i = 0; i < cells.count; ++i) {
    if (noise_shares[i] == 0) continue;
    const float* cell = coefficients + i * cells.size;
    const float* high = cell + cells.first_high();
    energies.push_back({MeanSquare({cell + 1, high}) / noise_shares[i],
                        MeanSquare({high, cell + cells.size}) / noise_shares[i]});
  }
  return energies;
}

}  // namespace

double MeanSquare(std::span<const float> values) {
  double sum = 0;
  for (const float value : values) sum += 1.0 * value * value;
  return sum / static_cast<double>(values.size());
}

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
  std::vector<Energy> energies = Energies(cells, coefficients, noise_shares);
  if (energies.empty()) return 0;
  std::ranges::stable_sort(energies, {}, &Energy::low);
  std::vector<double> highs(energies.size());
  std::ranges::transform(energies, highs.begin(), &Energy::high);

  // Begins with the calmest few, and takes in all whose low frequencies could be noise alone.
  const int64_t terms = cells.size - cells.first_high();
  const int64_t usable = std::ssize(energies);
  int64_t calm = std::min(usable, std::max(usable / 32, 400 / terms));
  while (true) {
    const double variance = TrimmedMean({highs.begin(), highs.begin() + calm}, terms);
    const int64_t plausible =
        std::ranges::upper_bound(energies, 1.2 * variance, {}, &Energy::low) - energies.begin();
    if (plausible <= calm) return std::sqrt(variance);
    calm = plausible;
  }
}

std::vector<double> EstimateNoise(const Cells& cells, Monitor& monitor) {
  std::vector<double> noise(cells.channels.size());
  ParallelFor(std::ssize(noise), [&](int64_t plane, int /*worker*/) {
    monitor.Poll();
    const double found =
        EstimateNoise(cells, cells.of(plane, 0), cells.channels[plane].noise_shares);
    noise[plane] = found > 1e-30 ? found : 0;
  });
  return noise;
}

double ShareOfLouderCells(const Cells& cells, int64_t plane, double noise) {
  const std::vector<Energy> energies =
      Energies(cells, cells.of(plane, 0), cells.channels[plane].noise_shares);
  const auto louder = std::ranges::count_if(energies, [&](const Energy& energy) {
    return energy.high > 3 * noise * noise && energy.low < 1.5 * energy.high;
  });
  return static_cast<double>(louder + cells.channels[plane].peppered) /
         std::max(static_cast<double>(energies.size()), 1.0);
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
