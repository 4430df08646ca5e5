// Cells are sorted into a few classes of brightness, since a camera's noise differs between them by
// a factor of two. In each class, a frequency is measured in the cells that are calmest at the
// other frequencies. Noise makes frequencies independent, so that choice does not bias the measure.

#include "core/denoise/estimate/grain.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/denoise/estimate/noise.h"

namespace hdfilter::internal {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;

constexpr int64_t kFewestCells = 48;
constexpr int64_t kMostClasses = 5;
constexpr int64_t kCellsPerClass = 160;
// The share of a class that is measured, but at least so many cells.
constexpr double kCalmShare = 0.1;
constexpr int64_t kFewestCalm = 24;

// The cells to measure, from the darkest up. Much clipped ones serve only if others are rare.
std::vector<int64_t> UsableCells(const Cells& cells, const Eigen::VectorXf& brightness,
                                 std::span<const float> shares) {
  constexpr float kHardlyClipped = 0.75F;
  const int64_t good = std::ranges::count_if(shares, [](float s) { return s > kHardlyClipped; });
  const float least = good >= std::max(kFewestCells, cells.count / 8) ? kHardlyClipped : 0;
  std::vector<int64_t> usable;
  for (int64_t i = 0; i < cells.count; ++i) {
    if (shares[i] > least) usable.push_back(i);
  }
  std::ranges::stable_sort(usable, {}, [&](int64_t i) { return brightness[i * cells.size]; });
  return usable;
}

// The cells of one class of brightness.
class Class {
 public:
  Class(const Cells& cells, std::span<const Eigen::VectorXf> planes, std::span<const float> shares,
        std::span<const int64_t> members)
      : activity_(ArrayXXd::Zero(std::ssize(members), cells.size)) {
    for (const Eigen::VectorXf& plane : planes) {
      ArrayXXd& energy = energies_.emplace_back(std::ssize(members), cells.size);
      for (int64_t i = 0; i < std::ssize(members); ++i) {
        const auto cell = plane.segment(members[i] * cells.size, cells.size).array();
        energy.row(i) = cell.cast<double>().square().min(1e100) / shares[members[i]];
      }
      activity_ += energy;
    }
    for (int64_t k = 0; k < cells.size; ++k) {
      if (k == 0 || kHighBand.contains(cells.radii[k])) activity_.col(k) = 0;
    }
  }

  int64_t size() const { return activity_.rows(); }

  // The deviations of the `calm` calmest cells, with a column for each plane. Only those within
  // `band` are set.
  ArrayXXd Measure(const Cells& cells, int64_t calm, const Band& band) const {
    // A Gaussian's square exceeds this many medians once in 150 times.
    constexpr double kMostMedians = 16;
    const ArrayXd total = activity_.rowwise().sum();
    ArrayXXd deviations = ArrayXXd::Zero(cells.size, std::ssize(energies_));
    std::vector<std::pair<double, int64_t>> order(size());
    std::vector<double> values(calm);
    for (int64_t k = 1; k < cells.size; ++k) {
      if (!band.contains(cells.radii[k])) continue;
      for (int64_t i = 0; i < size(); ++i) order[i] = {total[i] - activity_(i, k), i};
      std::ranges::nth_element(order, order.begin() + calm);
      for (int64_t plane = 0; plane < deviations.cols(); ++plane) {
        for (int64_t i = 0; i < calm; ++i) values[i] = energies_[plane](order[i].second, k);
        const double most = kMostMedians * Median(values);
        deviations(k, plane) = std::sqrt(ArrayXd::Map(values.data(), calm).min(most).mean());
      }
    }
    return deviations;
  }

 private:
  // Both have a row for each cell and a column for each frequency.
  std::vector<ArrayXXd> energies_;
  ArrayXXd activity_;
};

// One plane in one class.
struct ClassReading {
  ArrayXd deviations;
  // It is 1 if the class looks like noise, and less the more it looks like texture.
  double trust = 1;
};

// Measures a class, and discounts what looks like texture. Three times as many cells show the same
// noise, but they show more texture.
std::vector<ClassReading> MeasureClass(const Cells& cells, const Class& members) {
  // Camera noise rises by less than this, and most texture by 1.3 to 2.
  constexpr double kMostRise = 1.2;
  const int64_t calm = std::min(
      std::max(static_cast<int64_t>(kCalmShare * members.size()), kFewestCalm), members.size() / 4);
  const ArrayXXd deviations = members.Measure(cells, calm, {0, kHighBand.to});
  const ArrayXXd wider = members.Measure(cells, 3 * calm, kMiddleBand);
  std::vector<ClassReading> readings;
  for (int64_t plane = 0; plane < deviations.cols(); ++plane) {
    const ArrayXd own = deviations.col(plane);
    const double rise =
        Level(cells, wider.col(plane), kMiddleBand) / Level(cells, own, kMiddleBand);
    const double trust = rise > kMostRise ? std::pow(kMostRise / rise, 2) : 1;
    readings.push_back({(own * trust).max(own.min(Level(cells, own, kHighBand))), trust});
  }
  return readings;
}

// The level is the mean of the classes, and the shape their median.
GrainReading Combine(const Cells& cells, const std::vector<ClassReading>& classes) {
  // Noise differs between classes, but by no more than this.
  constexpr double kMostAboveLeast = 3;
  const auto levels = [&](const Band& band) {
    ArrayXd result(classes.size());
    for (size_t i = 0; i < classes.size(); ++i)
      result[i] = Level(cells, classes[i].deviations, band);
    return result;
  };
  const ArrayXd middles = levels(kMiddleBand).max(1e-30);
  const double least = middles.minCoeff();
  // A textured class is no evidence that the noise exceeds that of the calmest one.
  double excess = 0;
  for (size_t i = 0; i < classes.size(); ++i) {
    excess += std::pow(classes[i].trust, 5) * (middles[i] - least) / classes.size();
  }
  const double level = std::min(least + excess, kMostAboveLeast * least);
  GrainReading reading = {.deviations = ArrayXd::Zero(cells.size),
                          .least_low = levels(kLowBand).minCoeff(),
                          .least_middle = levels(kMiddleBand).minCoeff(),
                          .least_high = levels(kHighBand).minCoeff()};
  std::vector<double> values(classes.size());
  for (int64_t k = 1; k < cells.size; ++k) {
    for (size_t i = 0; i < classes.size(); ++i) values[i] = classes[i].deviations[k] / middles[i];
    reading.deviations[k] = level * Median(values);
  }
  return reading;
}

}  // namespace

double Level(const Cells& cells, const ArrayXd& deviations, const Band& band) {
  double sum = 0;
  double count = 0;
  for (int64_t k = 0; k < cells.size; ++k) {
    if (!band.contains(cells.radii[k])) continue;
    sum += deviations[k] * deviations[k];
    count += 1;
  }
  return std::sqrt(sum / std::max(count, 1.0));
}

bool CanReadGrain(const Cells& cells, std::span<const float> noise_shares) {
  return cells.size >= 16 && std::ranges::count_if(noise_shares, [](float share) {
                               return share > 0;
                             }) >= kFewestCells * 64 / cells.size;
}

std::vector<GrainReading> ReadGrains(const Cells& cells, std::span<const Eigen::VectorXf> planes,
                                     std::span<const float> noise_shares, Monitor& monitor) {
  const std::vector<int64_t> usable = UsableCells(cells, planes[0], noise_shares);
  const int64_t count = std::ssize(usable);
  const int64_t classes =
      std::clamp<int64_t>(count * cells.size / 64 / kCellsPerClass, 1, kMostClasses);
  std::vector<std::vector<ClassReading>> measured(planes.size());
  for (int64_t i = 0; i < classes; ++i) {
    monitor.Poll();
    const std::span members(usable.begin() + count * i / classes,
                            usable.begin() + count * (i + 1) / classes);
    const std::vector<ClassReading> read =
        MeasureClass(cells, Class(cells, planes, noise_shares, members));
    for (size_t plane = 0; plane < planes.size(); ++plane) {
      measured[plane].push_back(read[plane]);
    }
  }
  std::vector<GrainReading> readings;
  readings.reserve(measured.size());
  for (const auto& plane : measured) readings.push_back(Combine(cells, plane));
  return readings;
}

}  // namespace hdfilter::internal
