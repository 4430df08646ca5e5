#include "core/low_rank/check.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace hdfilter::internal {
namespace {

// Each pixel's chance goes by its risk plus this share of the mean risk, so that an error is found
// even where none was expected.
constexpr double kEvenShare = 0.4;

// Finds the pixels of a stratum at ascending places along the sum of their risks. That sum runs
// down the columns of one stretch after another, since the vector code adds up columns.
class Finder {
 public:
  Finder(const Stratum& stratum, double extra)
      : risks_(stratum.risks), length_(stratum.layout.length()), extra_(extra) {}

  // Returns an offset. Past the end, rounding has been at work, and that is the last one.
  int64_t Find(double goal) {
    while (first_ + kStretch < length_ && reached_ <= goal) {
      const int64_t first = first_ += kStretch;
      std::array<float, kLanes> columns;
      SumColumns(risks_ + first, std::min(kStretch, length_ - first), static_cast<float>(extra_),
                 columns.data());
      const float sum = std::reduce(columns.begin(), columns.end());
      if (sum == 0) continue;
      columns_ = columns;
      stretch_ = first;
      passed_ = std::exchange(reached_, reached_ + sum);
    }
    auto left = static_cast<float>(goal - passed_);
    const int64_t column = Pass(left, kLanes, [&](int64_t i) { return columns_[i]; });
    const float* risks = risks_ + stretch_ + column;
    const auto extra = static_cast<float>(extra_);
    return stretch_ + column +
           kLanes * Pass(left, std::min(kStretch, length_ - stretch_) / kLanes, [&](int64_t i) {
             return risks[i * kLanes] > 0 ? risks[i * kLanes] + extra : 0;
           });
  }

 private:
  static constexpr int64_t kStretch = 16 * kLanes;

  // Returns the last term that is not 0 and starts no later than `left`, and takes those before it
  // from `left`.
  template <class Term>
  static int64_t Pass(float& left, int64_t count, const Term& term) {
    int64_t found = 0;
    float before = 0;
    float sum = 0;
    for (int64_t i = 0; i < count; ++i) {
      const float each = term(i);
      const bool reached = (each > 0) & (sum <= left);
      found = reached ? i : found;
      before = reached ? sum : before;
      sum += each;
    }
    left -= before;
    return found;
  }

  const float* risks_;
  int64_t length_;
  double extra_;
  int64_t first_ = -kStretch;
  // The last stretch with a risk: where it starts, its columns, and the sums before and after it.
  int64_t stretch_ = 0;
  std::array<float, kLanes> columns_{};
  double passed_ = 0;
  double reached_ = 0;
};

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

SampledError ErrorCheck::Measure(const Block& block, const Changes& changes,
                                 std::span<Stratum> strata, int64_t samples, Random& random) {
  double total = 0;
  double pixels = 0;
  for (Stratum& stratum : strata) {
    stratum.squared = 0;
    total += stratum.emphasis * stratum.census.sum_below;
    pixels += stratum.census.below;
  }
  if (pixels == 0) return {};
  const double floor = kEvenShare * total / pixels;
  const double step = (1 + kEvenShare) * total / static_cast<double>(samples);

  std::vector<Vec3> drawn;
  // For each of those its stratum, and how many pixels it stands for.
  std::vector<std::pair<Stratum*, double>> counts;
  double goal = random.Uniform() * step;
  double passed = 0;
  for (Stratum& stratum : strata) {
    const double extra = floor / stratum.emphasis;
    const double mass = stratum.emphasis * stratum.census.sum_below + floor * stratum.census.below;
    Finder finder(stratum, extra);
    while (goal < passed + mass && std::ssize(drawn) < samples) {
      const int64_t pixel = finder.Find((goal - passed) / stratum.emphasis);
      drawn.push_back(stratum.layout.Position(pixel));
      counts.emplace_back(&stratum, step / stratum.emphasis / (stratum.risks[pixel] + extra));
      goal = (static_cast<double>(drawn.size()) + random.Uniform()) * step;
    }
    passed += mass;
  }

  const Rows<const double> truths = exact_.FilterPixels(block, drawn);
  SampledError result = {.samples = samples};
  double sum_of_squares = 0;
  for (size_t sample = 0; sample < drawn.size(); ++sample) {
    const int64_t chosen = changes.layout.Offset(drawn[sample]);
    const double* truth = truths[sample] + 1;
    double squared = 0;
    for (int64_t c = 0; c < block.channels(); ++c) {
      const double error = std::abs(changes.planes[c][chosen] - truth[c]) * scales_[c];
      squared += error * error;
      result.largest = std::max(result.largest, error);
    }
    const auto [stratum, count] = counts[sample];
    const double term = squared / block.channels() * count;
    stratum->squared += term;
    result.squared += term;
    sum_of_squares += term * term;
  }
  const auto n = static_cast<double>(samples);
  result.variance =
      std::max(0.0, n * sum_of_squares - result.squared * result.squared) / std::max(n - 1, 1.0);
  return result;
}

SampledError ErrorCheck::Measure(const Block& block, const Changes& changes, const float* risks,
                                 int64_t samples, Random& random) {
  Stratum whole = {changes.layout, risks, TakeCensus(risks, changes.layout.length(), kMaxRisk)};
  return Measure(block, changes, {&whole, 1}, samples, random);
}

}  // namespace hdfilter::internal
