#include "core/assess/risk.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/base/tiling.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {

Risk::Risk(Request request, Monitor& monitor)
    : request_(std::move(request)),
      monitor_(monitor),
      cells_(CellsOfShape(request_.cell)),
      transform_(Transform(cells_)) {
  rows_.Resize(kRows, cells_.size);
  coefficients_.Resize(kRows, cells_.size);
}

void Risk::Add(const Trial& trial, const Tensor& plain, const Tensor& nudged) {
  Box whole;
  for (const int axis : {kZ, kY, kX}) {
    whole[axis] = {0, trial.shape()[axis] / cells_.shape[axis] * cells_.shape[axis]};
  }
  const Tiling grid(whole, cells_.shape);
  trials_.emplace_back();
  for (int64_t i = 0; i < grid.count(); ++i) {
    monitor_.Poll();
    for (int64_t channel = 0; channel < trial.channels(); ++channel) {
      if (!request_.channels[channel].counts) continue;
      AddCell(trial, grid[i], channel, plain.samples<double>().data(),
              nudged.samples<double>().data());
    }
  }
}

void Risk::AddCell(const Trial& trial, const Box& cell, int64_t channel, const double* plain,
                   const double* nudged) {
  const auto size = static_cast<double>(cells_.size);
  const double origin = trial.At(Absolute(cell, {}), channel).value;
  const double per_unit = 1 / request_.unit;
  double variance = 0;
  double removed = 0;
  double through = 0;
  double response = 0;
  double mean = 0;
  int64_t k = 0;
  ForEachRow(cell, [&](Vec3 at) {
    for (; at[kX] < cell[kX].end; ++at[kX], ++k) {
      const auto [value, nudge, noise] = trial.At(at, channel);
      const int64_t i = Ravel(at, trial.shape()) * trial.channels() + channel;
      const std::array<double, kRows> parts = {
          (value - origin) * per_unit, (value - plain[i]) * per_unit,
          nudge * per_unit / Trial::kNudge, (nudged[i] - plain[i]) * per_unit / Trial::kNudge};
      for (int row = 0; row < kRows; ++row) rows_[row][k] = static_cast<float>(parts[row]);
      variance += std::pow(noise * per_unit, 2) / size;
      removed += parts[kRemoved] * parts[kRemoved];
      through += parts[kNudge] * parts[kResponse];
      response += parts[kResponse] * parts[kResponse];
      mean += plain[i] / size;
    }
  });
  // A missing sample makes it NaN.
  if (!(removed + variance + response < 1e30)) return;
  // Clipping leaves the noise neither Gaussian nor centred.
  constexpr double kDeviations = 2;
  const double reach = kDeviations * std::sqrt(variance) * request_.unit;
  const Request::Channel& limits = request_.channels[channel];
  if (mean - reach < limits.low || mean + reach > limits.high) {
    clipped_ += size;
    return;
  }
  samples_ += size;
  trials_.back().first += size;
  trials_.back().second += response;
  Bin& bin =
      bins_[{channel, variance > 0 ? std::ilogb(variance * std::numbers::sqrt2) : FP_ILOGB0}];
  bin.removed += removed;
  bin.correction += 2 * through - size * variance;
  if (variance == 0) return;

  Multiply({kRows, cells_.size, RoundUp(cells_.size, kLanes), AsRows(rows_), AsRows(transform_),
            AsRows(coefficients_)});
  const auto product = [&](Row a, Row b, const Range& band) {
    double sum = 0;
    for (int64_t i = band.begin; i < band.end; ++i)
      sum += coefficients_[a][i] * coefficients_[b][i];
    return sum / static_cast<double>(std::max<int64_t>(band.size(), 1));
  };
  // Noise alone stays below this many times its variance in three cells of five.
  constexpr double kCalm = 1.05;
  const Range high = cells_.high();
  if (request_.measures_removed) {
    bin.measured += product(kRemoved, kRemoved, high);
    bin.modelled +=
        variance - 2 * product(kNudge, kResponse, high) + product(kResponse, kResponse, high);
  } else if (product(kInput, kInput, {1, high.begin}) < kCalm * variance) {
    bin.measured += product(kInput, kInput, high);
    bin.modelled += variance;
  } else {
    return;
  }
  bin.cells += 1;
}

Risk::Estimate Risk::Total(double covered) const {
  // The model counts for as much as this many cells.
  constexpr double kPriorCells = 2;
  if (samples_ == 0) return {};
  const auto terms = static_cast<double>(std::max<int64_t>(cells_.high().size(), 1));
  double sum = 0;
  double variance = 0;
  for (const auto& [key, bin] : bins_) {
    const double ratio = bin.modelled > 0 ? bin.measured / bin.modelled : 1;
    const double factor = (bin.cells * ratio + kPriorCells) / (bin.cells + kPriorCells);
    sum += bin.removed + factor * bin.correction;
    variance += bin.correction * bin.correction * 2 / (terms * (bin.cells + kPriorCells));
  }
  const double error = sum / samples_;
  variance /= samples_ * samples_;
  // The error differs between trials about as the noise that the filter lets through does.
  double mean = 0;
  for (const auto& [count, response] : trials_) mean += response / samples_;
  for (const auto& [count, response] : trials_) {
    if (mean == 0) break;
    variance +=
        std::max(1 - covered, 0.0) * std::pow(error * (response / mean - count) / samples_, 2);
  }
  return {error, std::sqrt(variance), samples_ / (samples_ + clipped_)};
}

}  // namespace hdfilter::internal
