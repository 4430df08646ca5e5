#include "core/low_rank/check.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace hdfilter::internal {

namespace {

// Pixels are found in two steps, through stretches whose sums the vector code makes.
constexpr int64_t kStretch = 4 * kLanes;
// Each pixel's chance goes by its risk plus this share of the mean risk, so that an error is found
// even where none was expected.
constexpr double kEvenShare = 0.4;
// A first estimate above this share of what is accepted is followed by so many times its samples.
constexpr double kClearlyGood = 0.46;
constexpr int64_t kSecondLook = 3;

}  // namespace

std::vector<double> ErrorScales(const Scene& scene) {
  std::vector<double> scales;
  for (int64_t plane = 0; plane < scene.input().planes(); ++plane) {
    const Channel& channel = scene.input().scan().active[plane];
    // A flat channel has an arbitrary unit, and no error.
    const bool flat = channel.min == channel.max || scene.working_peak() == 0;
    scales.push_back(flat ? 0
                          : std::min(scene.input().units()[plane] / scene.working_peak(), 1e100));
  }
  return scales;
}

SampledError ErrorCheck::Measure(const Block& block, const Changes& changes, const float* risks,
                                 int64_t samples, Random& random) {
  const int64_t length = changes.layout.length();
  rows_.clear();
  double total_risk = 0;
  double pixels = 0;
  for (int64_t first = 0; first < length; first += kStretch) {
    rows_.push_back(TakeCensus(risks + first, std::min(kStretch, length - first), kMaxRisk));
    total_risk += rows_.back().sum_below;
    pixels += rows_.back().below;
  }
  if (pixels == 0) return {};
  const double floor = kEvenShare * total_risk / pixels;
  const double stratum = (1 + kEvenShare) * total_risk / static_cast<double>(samples);

  std::vector<Vec3> drawn;
  size_t stretch = 0;
  double passed = 0;
  const auto mass = [&](size_t i) { return rows_[i].sum_below + floor * rows_[i].below; };
  while (rows_.back().below == 0) rows_.pop_back();
  for (int64_t sample = 0; sample < samples; ++sample) {
    const double goal = (static_cast<double>(sample) + random.Uniform()) * stratum;
    while (stretch + 1 < rows_.size() && passed + mass(stretch) <= goal) passed += mass(stretch++);
    const int64_t first = static_cast<int64_t>(stretch) * kStretch;
    int64_t chosen = first;
    double reached = passed;
    for (int64_t i = first; i < std::min(first + kStretch, length) && reached <= goal; ++i) {
      if (risks[i] == 0) continue;
      chosen = i;
      reached += risks[i] + floor;
    }
    drawn.push_back(changes.layout.Position(chosen));
  }

  const Rows<const double> truths = exact_.FilterPixels(block, drawn);
  SampledError result = {.samples = samples};
  double sum_of_squares = 0;
  for (int64_t sample = 0; sample < samples; ++sample) {
    const int64_t chosen = changes.layout.Offset(drawn[sample]);
    const double* truth = truths[sample] + 1;
    double squared = 0;
    for (int64_t c = 0; c < block.channels(); ++c) {
      const double error = std::abs(changes.planes[c][chosen] - truth[c]) * scales_[c];
      squared += error * error;
      result.largest = std::max(result.largest, error);
    }
    const double term = squared / block.channels() * stratum / (risks[chosen] + floor);
    result.squared += term;
    sum_of_squares += term * term;
  }
  const auto n = static_cast<double>(samples);
  result.variance =
      std::max(0.0, n * sum_of_squares - result.squared * result.squared) / std::max(n - 1, 1.0);
  return result;
}

SampledError ErrorCheck::Judge(const Block& block, const Changes& changes, const float* risks,
                               double accepted, int64_t samples, Random& random) {
  const SampledError first = Measure(block, changes, risks, samples, random);
  if (first.squared < kClearlyGood * accepted) return first;
  return Pool(first, Measure(block, changes, risks, kSecondLook * samples, random));
}

}  // namespace hdfilter::internal
