#include "core/denoise/verdict.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"

namespace hdfilter::internal {
namespace {

// With fewer probes, chance alone comes near the limits below.
constexpr int64_t kFewestProbes = 16;
// The limits lie beyond what the benchmark's sets reach when their noise is removed well.
constexpr double kMostStructure = 0.25;
constexpr double kLeastLevel = 0.35;
constexpr double kLeastCalmShare = 0.02;
constexpr double kMostFluxLost = 0.05;
constexpr double kMostFluxRounded = 0.02;

// White noise has no correlation, or a negative one if its low frequencies were left. That of other
// noise only fades with the distance, where that of a pattern comes back.
double Structure(const Evidence& evidence, const Treatment& treatment) {
  const bool white = treatment.model.is_white();
  const bool independent = white && treatment.outline.channels >= kManyChannels;
  double largest = independent ? std::abs(evidence.across_channels) : 0;
  for (const auto& products : evidence.products) {
    double least = evidence.energy;
    for (const double product : products) {
      least = std::min(least, product);
      largest = std::max(largest, white ? product : (product - least) / 2);
    }
  }
  // Where little was removed, its shape does not matter.
  return largest / std::max(evidence.energy, 0.5 * static_cast<double>(evidence.probes));
}

void JudgeResidual(const Evidence& evidence, const Treatment& treatment, Report& report) {
  if (evidence.probes == 0 || evidence.energy == 0) return;
  const auto probes = static_cast<double>(evidence.probes);
  const ResidualTest test = {std::sqrt(evidence.energy / probes), Structure(evidence, treatment)};
  report.residual = test;
  if (evidence.probes < kFewestProbes) return;
  const double strength = std::get<Denoise>(treatment.options.operation).strength;
  const bool sparse = std::ranges::any_of(treatment.model.channels, &ChannelModel::sparse);
  const double calm_share = static_cast<double>(evidence.calm_probes) / probes;
  if (test.structure > kMostStructure) {
    report.warnings.push_back(absl::StrFormat(
        "what was removed holds structure, with a correlation of %.2f, so signal may be lost: look "
        "at the residual, and try a lower strength or another noise_model",
        test.structure));
    return;
  }
  // Neither is expected to remove the full level.
  if (strength < 1 || sparse) return;
  if (treatment.outline.sizes.is_picture() && calm_share < kLeastCalmShare) {
    report.warnings.emplace_back(
        "even the calmest parts of the result are rough, so the noise may be stronger or coarser "
        "than was found: unless that is texture, try noise_model correlated or a higher strength");
  } else if (test.level < kLeastLevel) {
    report.warnings.push_back(
        absl::StrFormat("what was removed is only %.0f%% of the noise that was found, so that "
                        "level may be too high "
                        "and faint signal lost: look at the residual, and give noise_sigma",
                        100 * test.level));
  }
}

void JudgeFlux(const Evidence& evidence, const Treatment& treatment, Report& report) {
  const bool has_flux = evidence.flux > 0 && evidence.input_flux > 0;
  if (!has_flux) return;
  const double rounded = evidence.rounded_flux / evidence.flux - 1;
  if (std::abs(rounded) > kMostFluxRounded) {
    report.warnings.push_back(absl::StrFormat(
        "rounding the result to integers %s %.0f%% of its flux: give --dtype float32, or in a "
        "program a float output type",
        rounded < 0 ? "loses" : "adds", 100 * std::abs(rounded)));
  }
  // Removing spikes or a bias is meant to change the flux.
  const auto has_bias = [](const ChannelModel& channel) {
    return channel.law == NoiseModel::kRician || channel.law == NoiseModel::kSpeckle;
  };
  if (treatment.outline.despike || std::ranges::any_of(treatment.model.channels, has_bias)) return;
  const double kept = evidence.flux / evidence.input_flux;
  if (std::abs(kept - 1) > kMostFluxLost) {
    report.warnings.push_back(absl::StrFormat(
        "the result has %.0f%% of the input's flux: unless the noise was clipped at 0, try "
        "noise_model poisson or keep_flux",
        100 * kept));
  }
}

}  // namespace

void Judge(const Evidence& evidence, const Treatment& treatment, Report& report) {
  if (treatment.outline.output == DenoiseOutput::kNoise) return;
  JudgeResidual(evidence, treatment, report);
  JudgeFlux(evidence, treatment, report);
}

}  // namespace hdfilter::internal
