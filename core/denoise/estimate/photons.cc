#include "core/denoise/estimate/photons.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/base/parallel.h"
#include "core/denoise/estimate/components.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/estimate/spectra.h"

namespace hdfilter::internal {
namespace {

using Eigen::VectorXd;

// Unless the variance grows by this factor from dark to bright, a curve does more harm than good.
// The tone curve of a camera can cause some growth, but not along a line, so colour needs more.
constexpr double kLeastGrowth = 3;
constexpr double kLeastGrowthInColour = 20;
// The share of a line's variance that the other channels must fail to predict.
constexpr double kLeastUnpredicted = 0.7;

class LineFinder {
 public:
  LineFinder(const Source& source, const Cells& cells, const VectorXd& noise,
             const Denoise& denoise, Monitor& monitor)
      : source_(source), cells_(cells), noise_(noise), denoise_(denoise), monitor_(monitor) {}

  Lines Fit() {
    Lines lines(source_.planes());
    ParallelFor(source_.planes(), [&](int64_t plane, int /*worker*/) {
      monitor_.Poll();
      if (noise_[plane] > 0) lines[plane] = FitVarianceLine(cells_, plane);
      if (!lines[plane] && denoise_.noise_model == NoiseModel::kPoisson)
        lines[plane] = LineThroughZero(plane);
    });
    if (denoise_.noise_model == NoiseModel::kAuto) KeepClearLines(lines);
    if (denoise_.bayer) ShareLowestLine(lines);
    // Fewer channels cannot cancel their texture, and more have been judged by Unpredicted.
    if (source_.planes() >= kFewestComponents && source_.planes() < kManyChannels) {
      DiscountTexture(cells_, lines, monitor_);
    }
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const std::optional<SparseCounts>& counts = cells_.channels[plane].counts;
      if (counts)
        lines[plane] = {counts->gain, counts->mean, counts->gain * (counts->mean - counts->zero)};
    }
    return lines;
  }

  Lines OfKnownCamera() {
    Lines lines;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      monitor_.Poll();
      const double gain = std::clamp(*denoise_.gain / unit(plane), 1e-15, 1e15);
      const double read =
          std::pow(std::min(denoise_.read_noise.value_or(0) / unit(plane), 1e15), 2);
      const double black = (denoise_.black_level.value_or(0) - centre(plane)) / unit(plane);
      // The variance at the brightness 0 of the cells. A higher black level lowers it, and read
      // noise raises it.
      double intercept = read - gain * black;
      const double fitted = FitIntercept(cells_, plane, gain).value_or(intercept);
      if (!denoise_.black_level)
        intercept = denoise_.read_noise ? std::min(intercept, fitted) : fitted;
      if (denoise_.black_level && !denoise_.read_noise) intercept = std::max(intercept, fitted);
      const double typical =
          (TypicalBrightness(source_, cells_, plane) - centre(plane)) / unit(plane);
      const double variance = std::max(intercept + gain * typical, gain * gain);
      lines.emplace_back(VarianceLine{gain, (variance - intercept) / gain, variance});
    }
    return lines;
  }

 private:
  double centre(int64_t plane) const { return source_.scan().active[plane].centre; }
  double unit(int64_t plane) const { return source_.units()[plane]; }

  // Drops the lines that the data does not clearly call for.
  void KeepClearLines(Lines& lines) {
    const auto grows = [&](double growth) {
      return [=](const auto& line) { return line && line->growth >= growth; };
    };
    if (std::ranges::none_of(lines, grows(kLeastGrowth))) {
      std::ranges::fill(lines, std::nullopt);
      return;
    }
    const bool colour = IsColour(cells_, noise_, monitor_);
    const auto is_clear = grows(colour ? kLeastGrowthInColour : kLeastGrowth);
    const VectorXd unpredicted = Unpredicted();
    std::vector<bool> clear(lines.size());
    for (size_t plane = 0; plane < lines.size(); ++plane) {
      // What grows must not be texture, which the other channels predict. In colour they predict
      // the noise as well.
      clear[plane] =
          is_clear(lines[plane]) &&
          (colour || std::pow(unpredicted[plane], 2) > kLeastUnpredicted * lines[plane]->variance);
    }
    for (int64_t plane = 0; source_.planes() < kManyChannels && plane < source_.planes(); ++plane) {
      clear[plane] = clear[plane] && !FailsToExplain(cells_, plane, *lines[plane]);
    }
    // The channels of a cube, or of a colour picture, are all of one kind.
    const int64_t count = std::ranges::count(clear, true);
    if (source_.planes() >= kManyChannels) clear.assign(lines.size(), 2 * count > source_.planes());
    if (colour) clear.assign(lines.size(), count == source_.planes());
    for (size_t plane = 0; plane < lines.size(); ++plane) {
      if (!clear[plane]) lines[plane].reset();
    }
  }

  // Spectra::Unpredicted of each plane, in the cells' units.
  VectorXd Unpredicted() {
    VectorXd left(source_.planes());
    for (const Range& planes : Groups(source_.planes())) {
      const VectorXd noise = noise_.segment(planes.begin, planes.size());
      left.segment(planes.begin, planes.size()) =
          Spectra(cells_, planes, noise, monitor_).Unpredicted(cells_.high()).cwiseProduct(noise);
    }
    return left;
  }

  // Counts of one brightness show no line, but their variance vanishes at 0.
  std::optional<VarianceLine> LineThroughZero(int64_t plane) const {
    const double brightness = TypicalBrightness(source_, cells_, plane) / unit(plane);
    if (!(brightness > 0) || noise_[plane] == 0) return std::nullopt;
    const double variance = noise_[plane] * noise_[plane];
    return VarianceLine{variance / brightness, brightness - centre(plane) / unit(plane), variance};
  }

  // The phases of a mosaic have one sensor.
  void ShareLowestLine(Lines& lines) const {
    const auto gain = [](const auto& line) {
      return line ? line->gain : std::numeric_limits<double>::infinity();
    };
    const auto lowest = std::ranges::min_element(lines, {}, gain);
    if (lowest == lines.end() || !*lowest) return;
    const VarianceLine line = **lowest;
    const double pivot = centre(lowest - lines.begin()) / unit(0) + line.pivot;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const double own = std::max(TypicalBrightness(source_, cells_, plane) / unit(0),
                                  pivot - line.variance / line.gain / 2);
      lines[plane] = {line.gain, own - centre(plane) / unit(0),
                      line.variance + line.gain * (own - pivot)};
    }
  }

  const Source& source_;
  const Cells& cells_;
  const VectorXd& noise_;
  const Denoise& denoise_;
  Monitor& monitor_;
};

}  // namespace

Lines FindLines(const Source& source, const Cells& cells, const VectorXd& noise,
                const Denoise& denoise, Monitor& monitor) {
  LineFinder finder(source, cells, noise, denoise, monitor);
  return denoise.gain ? finder.OfKnownCamera() : finder.Fit();
}

double TypicalBrightness(const Source& source, const Cells& cells, int64_t plane) {
  std::vector<double> means(cells.count);
  for (int64_t i = 0; i < cells.count; ++i) means[i] = cells.mean(plane, i);
  if (means.empty()) return 0;
  return source.scan().active[plane].centre + Median(means) * source.units()[plane];
}

}  // namespace hdfilter::internal
