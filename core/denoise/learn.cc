#include "core/denoise/learn.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/base/parallel.h"
#include "core/denoise/cells.h"
#include "core/denoise/components.h"
#include "core/denoise/find_stripes.h"
#include "core/denoise/law.h"
#include "core/denoise/noise.h"
#include "core/denoise/spectra.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

using Eigen::VectorXd;

// Unless the variance grows by this factor from dark to bright, a curve does more harm than good.
// The tone curve of a camera can cause some growth, but not along a line, so colour needs more.
constexpr double kLeastGrowth = 3;
constexpr double kLeastGrowthInColour = 20;
// The share of a line's variance that the other channels must fail to predict.
constexpr double kLeastUnpredicted = 0.7;

// Each step finds one thing in the cells, and the next sees them with that taken out.
class Learner {
 public:
  Learner(const Source& source, const Denoise& denoise, const Vec3& cell, uint64_t seed,
          Monitor& monitor)
      : source_(source),
        denoise_(denoise),
        wanted_(denoise.noise_model == NoiseModel::kAuto && !denoise.noise_sigma.empty()
                    ? NoiseModel::kWhite
                    : denoise.noise_model),
        cell_(cell),
        seed_(seed),
        monitor_(monitor),
        channels_(lesson_.model.channels) {
    channels_.resize(source.planes());
  }

  Lesson Run() && {
    // Until the noise is known, a spike has only to stand out from its neighbours.
    if (denoise_.despike) preparation_.spike_noise.resize(source_.planes());
    Sample();
    if (IsMosaic(cells_)) {
      Warn(
          "this looks like a raw Bayer mosaic, whose neighbouring pixels are different colours: "
          "denoise its four phases as four channels of half the size, or demosaic it first");
      if (wanted_ == NoiseModel::kAuto) noise_.setZero();
    }
    if (wanted_ != NoiseModel::kWhite) RemoveStripes();
    if (wanted_ == NoiseModel::kAuto || wanted_ == NoiseModel::kPoisson) FitPoisson();
    if (wanted_ == NoiseModel::kSpeckle) AssumeSpeckle();
    if (denoise_.despike || !preparation_.curves.empty()) SampleEvenly();
    if (wanted_ == NoiseModel::kRician) AssumeRician();
    CheckFit();
    for (const Range& planes : Groups(source_.planes())) LearnGroup(planes);
    return std::move(lesson_);
  }

 private:
  double centre(int64_t plane) const { return source_.scan().active[plane].centre; }
  double unit(int64_t plane) const { return source_.units()[plane]; }

  void Warn(const std::string& warning) {
    if (std::ranges::count(lesson_.warnings, warning) == 0) lesson_.warnings.push_back(warning);
  }

  void Sample() {
    cells_ = {};
    cells_ = SampleCells(source_, preparation_, cell_, seed_, monitor_);
    noise_ = VectorXd::Map(EstimateNoise(cells_, monitor_).data(), source_.planes());
  }

  void RemoveStripes() {
    if (!CanShowStripes(ToVec3(source_.tensor().info.shape, 1), source_.planes())) return;
    lesson_.stripes = FindStripes(source_, cells_, seed_, monitor_);
    lesson_.model.striped = !lesson_.stripes.empty();
    if (!lesson_.model.striped) return;
    preparation_.stripes = &lesson_.stripes;
    Sample();
  }

  void SetCurves() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      preparation_.curves.emplace_back(channels_[plane], centre(plane), unit(plane));
    }
  }

  // Drops the lines that the data does not clearly call for.
  void KeepClearLines(std::vector<std::optional<VarianceLine>>& lines) {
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
    const double brightness = TypicalBrightness(plane) / unit(plane);
    if (!(brightness > 0) || noise_[plane] == 0) return std::nullopt;
    const double variance = noise_[plane] * noise_[plane];
    return VarianceLine{variance / brightness, brightness - centre(plane) / unit(plane), variance};
  }

  void FitPoisson() {
    std::vector<std::optional<VarianceLine>> lines(source_.planes());
    ParallelFor(source_.planes(), [&](int64_t plane, int /*worker*/) {
      monitor_.Poll();
      if (noise_[plane] > 0) lines[plane] = FitVarianceLine(cells_, plane);
      if (!lines[plane] && wanted_ == NoiseModel::kPoisson) lines[plane] = LineThroughZero(plane);
    });
    if (wanted_ == NoiseModel::kAuto) KeepClearLines(lines);
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const std::optional<VarianceLine>& line = lines[plane];
      if (!line) continue;
      // Anscombe's transform adds 3/8 of a count.
      const double span = line->variance / line->gain + 3 * line->gain / 8;
      channels_[plane] = {.law = NoiseModel::kPoisson,
                          .noise = std::sqrt(line->gain * span) * unit(plane),
                          .pivot = centre(plane) + line->pivot * unit(plane),
                          .zero = centre(plane) + (line->pivot - span) * unit(plane)};
    }
    if (std::ranges::count(lines, false, [](const auto& line) { return line.has_value(); }) <
        std::ssize(lines))
      SetCurves();
  }

  // In the channel's own units.
  double TypicalBrightness(int64_t plane) const {
    std::vector<double> means(cells_.count);
    for (int64_t i = 0; i < cells_.count; ++i) means[i] = cells_.mean(plane, i);
    return means.empty() ? 0 : centre(plane) + Median(means) * unit(plane);
  }

  // Whether a channel can hold magnitudes. A few samples may have been pushed below 0, as by
  // resampling.
  bool IsMagnitude(int64_t plane) {
    const double typical = TypicalBrightness(plane);
    const Channel& channel = source_.scan().active[plane];
    if (typical > 0 && channel.min >= -typical / 4) return true;
    if (noise_[plane] > 0) {
      Warn(
          "speckle and Rician noise need magnitudes, but there are negative samples: "
          "those channels are denoised as if the noise did not depend on the brightness");
    }
    return false;
  }

  void AssumeSpeckle() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      if (!IsMagnitude(plane)) continue;
      channels_[plane] = {.law = NoiseModel::kSpeckle,
                          .noise = noise_[plane] * unit(plane),
                          .pivot = TypicalBrightness(plane)};
    }
    SetCurves();
  }

  void AssumeRician() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      monitor_.Poll();
      if (!IsMagnitude(plane)) continue;
      channels_[plane].law = NoiseModel::kRician;
      noise_[plane] = EstimateRicianNoise(cells_, plane, -centre(plane) / unit(plane));
    }
  }

  // Samples again, through the curves and with the noise that spikes must stand out from.
  void SampleEvenly() {
    const auto keep_fitted_noise = [&] {
      // Measuring again would find the darkest cells, where few counts leave less than the line.
      for (int64_t plane = 0; plane < source_.planes(); ++plane) {
        const ChannelModel& channel = channels_[plane];
        if (channel.law == NoiseModel::kPoisson) noise_[plane] = channel.noise / unit(plane);
      }
    };
    if (denoise_.despike) {
      if (wanted_ == NoiseModel::kSpeckle) Sample();
      keep_fitted_noise();
      preparation_.spike_noise.assign(noise_.begin(), noise_.end());
    }
    Sample();
    keep_fitted_noise();
  }

  void CheckFit() {
    // White noise leaves none. Fine texture, such as gravel, leaves a few.
    constexpr double kMostLouder = 0.15;
    if (!denoise_.noise_sigma.empty()) return;
    int64_t misfits = 0;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      monitor_.Poll();
      const double noise = noise_[plane];
      misfits += noise > 0 && ShareOfLouderCells(cells_, plane, noise) > kMostLouder ? 1 : 0;
    }
    if (4 * misfits <= source_.planes()) return;
    Warn(
        "the noise fits no model, as it is much stronger in some places, so some of it stays: "
        "try despike for hot pixels, noise_model speckle for radar and ultrasound, or a higher "
        "strength");
  }

  Freedom freedom() const {
    if (wanted_ == NoiseModel::kCorrelated) return Freedom::kCorrelated;
    if (wanted_ != NoiseModel::kWhite) return Freedom::kAny;
    return denoise_.noise_sigma.empty() ? Freedom::kWhite : Freedom::kNone;
  }

  // In the channel's own units.
  std::optional<double> GivenNoise(int64_t plane) const {
    if (denoise_.noise_sigma.empty()) return std::nullopt;
    return OneOrEach(denoise_.noise_sigma, source_.scan().active[plane].index);
  }

  // The noise at high frequencies by which the channels are weighed against each other.
  VectorXd WhiteNoise(const Range& planes) {
    VectorXd noise = noise_.segment(planes.begin, planes.size());
    if (freedom() != Freedom::kNone && planes.size() >= kManyChannels) {
      const VectorXd left = Spectra(cells_, planes, noise, monitor_).Unpredicted(cells_.high());
      for (int64_t c = 0; c < planes.size(); ++c) {
        if (channels_[planes.begin + c].law == NoiseModel::kPoisson) continue;
        noise[c] *= std::min(1.0, left[c]);
      }
    }
    for (int64_t c = 0; c < planes.size(); ++c) {
      const std::optional<double> given = GivenNoise(planes.begin + c);
      if (given && (freedom() == Freedom::kNone || *given == 0 || noise[c] == 0)) {
        noise[c] = std::min(*given / unit(planes.begin + c), 1e100);
      }
    }
    return (noise.array() > 1e-30).select(noise, 0);
  }

  void LearnGroup(const Range& planes) {
    Components found = FindComponents(cells_, planes, WhiteNoise(planes), freedom(), monitor_);
    if (denoise_.noise_sigma.empty()) {
      for (float& noise : found.subspace.noise) noise *= static_cast<float>(found.boldness);
    }
    lesson_.model.subspaces.push_back(std::move(found.subspace));
    if (found.doubtful && denoise_.noise_sigma.empty()) {
      Warn(
          "the noise cannot be told from fine texture, so little is removed: if it is noise, set "
          "noise_model to correlated");
    }
    const VectorXd mean =
        Spectra(cells_, planes, found.noise, monitor_).mean().cwiseProduct(found.noise);
    for (int64_t c = 0; c < planes.size(); ++c) {
      const int64_t plane = planes.begin + c;
      const Channel& scanned = source_.scan().active[plane];
      ChannelModel& channel = channels_[plane];
      channel.noise = GivenNoise(plane).value_or(found.noise[c] * unit(plane));
      channel.mean = centre(plane) + mean[c] * unit(plane);
      if (channel.law == NoiseModel::kSpeckle) {
        channel.lift = SpeckleLift(cells_, plane, channel.noise / channel.pivot);
      }
      if (cells_.channels[plane].has_floor) channel.floor = scanned.min;
      if (cells_.channels[plane].has_ceiling) channel.ceiling = scanned.max;
    }
  }

  const Source& source_;
  const Denoise& denoise_;
  NoiseModel wanted_;
  Vec3 cell_;
  uint64_t seed_;
  Monitor& monitor_;

  Lesson lesson_;
  std::vector<ChannelModel>& channels_;
  Preparation preparation_;
  Cells cells_;
  // Of each plane of the cells, at high frequencies.
  VectorXd noise_;
};

}  // namespace

Lesson Learn(const Source& source, const Denoise& denoise, const Vec3& cell, uint64_t seed,
             Monitor& monitor) {
  return Learner(source, denoise, cell, seed, monitor).Run();
}

}  // namespace hdfilter::internal
