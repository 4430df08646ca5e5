#include "core/assess/assess.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <map>

#include "absl/strings/str_cat.h"
#include "core/assess/risk.h"
#include "core/base/samples.h"
#include "core/denoise/model/sizes.h"
#include "core/plan/spec.h"
#include "core/plan/validate.h"
#include "core/scan/channels.h"

namespace hdfilter::internal {
namespace {

// The pixels that an assessment filters again, and those on which each sigma_range is tried.
constexpr int64_t kAssessedPixels = 1 << 20;
constexpr int64_t kSearchedPixels = 1 << 18;
// The values of sigma_range that are tried lie this factor apart, and there are at most so many.
constexpr double kSearchStep = 1.35;
constexpr int kMostTries = 10;

// Lets the calls on trials be cancelled, but keeps their progress to themselves.
ProgressHook Polling(Monitor& monitor) {
  return [&monitor](const Progress& /*progress*/) {
    monitor.Poll();
    return true;
  };
}

// The options with what they learn from the whole input, for use on trials.
absl::StatusOr<NoiseSource> Calibrate(const Inputs& inputs, Options options,
                                      const ProgressHook& hook) {
  options.assess = false;
  options.region.reset();
  options.calibrate_only = true;
  if (auto* denoise = std::get_if<Denoise>(&options.operation)) denoise->output = {};
  absl::StatusOr<Report> report = FilterInto(inputs, options, {}, hook);
  if (!report.ok()) return report.status();
  options.calibrate_only = false;
  options.calibration = std::move(report->calibration);
  return NoiseSource{options, report->parameters};
}

Options NoiseOptions(const Options& options) {
  if (std::holds_alternative<Denoise>(options.operation)) return options;
  return {.operation = Denoise{}, .seed = options.seed};
}

absl::StatusOr<NoiseSource> FindNoise(const Call& call, const ProgressHook& hook) {
  return Calibrate({.input = call.inputs.input, .noise_map = call.inputs.noise_map},
                   NoiseOptions(call.options), hook);
}

// Why Stein's estimate does not hold for this noise, or nothing if it does.
std::string Obstacle(const NoiseSource& noise) {
  constexpr double kMostCorrelation = 0.05;
  const Parameters& found = noise.found;
  if (std::ranges::max(found.noise_sigma) == 0) return "no noise was found";
  if (std::get<Denoise>(noise.options.operation).despike) return "spikes are not Gaussian noise";
  for (const ChannelNoise& each : found.noise) {
    if (each.correlation > kMostCorrelation || found.noise_spacing > 1)
      return "the noise is correlated";
    if (each.striped_columns + each.dead_columns > 0) return "the image has stripes";
    if (each.model == "speckle" || each.model == "rician") return "the noise is " + each.model;
  }
  return "";
}

// A mosaic has four of each for its one channel.
double NoiseOf(const Parameters& found, const TensorInfo& input, int64_t channel) {
  return input.channels == 1 ? std::ranges::max(found.noise_sigma) : found.noise_sigma[channel];
}

Risk::Request MakeRequest(const Call& call, const Parameters& found) {
  const TensorInfo& input = call.inputs.input.info;
  const auto* denoise = std::get_if<Denoise>(&call.options.operation);
  Risk::Request request = {
      .cell = ChooseSizes(Size(RegionOf(input, call.options)), input.channels).patch,
      .unit = std::ranges::max(found.noise_sigma),
      .measures_removed =
          denoise != nullptr && (input.channels >= kManyChannels || denoise->bayer)};
  const std::vector<Extremes> extremes = ScanExtremes(call.inputs.input, call.monitor);
  for (int64_t c = 0; c < input.channels; ++c) {
    // Unclipped noise reaches well beyond any mean, and counts end at 0 by themselves.
    const bool counts = found.noise[c].model == "poisson";
    request.channels.push_back({NoiseOf(found, input, c) > 0,
                                counts ? -std::numeric_limits<double>::infinity() : extremes[c].min,
                                extremes[c].max});
  }
  return request;
}

absl::Status AddTrial(const Trial& trial, const Options& options, Risk& risk) {
  const absl::StatusOr<Tensor> plain = trial.Filter(options, /*nudged=*/false);
  if (!plain.ok()) return plain.status();
  const absl::StatusOr<Tensor> nudged = trial.Filter(options, /*nudged=*/true);
  if (!nudged.ok()) return nudged.status();
  risk.Add(trial, *plain, *nudged);
  return absl::OkStatus();
}

// Finds the sigma_range with the least error on some trials.
class Search {
 public:
  Search(const Call& call, const NoiseSource& noise, const ProgressHook& hook)
      : call_(call), noise_(noise), hook_(hook), by_stein_(Obstacle(noise).empty()) {
    // Distances grow with the root of the samples that are compared.
    const Spec spec = MakeSpec(call.inputs, WithSigmaRange(call.options, {1}));
    const auto dims = static_cast<double>(spec.pca_dims > 0 ? spec.pca_dims : spec.patch_samples);
    const double factor = 1.8 * std::pow(dims, 0.35);
    std::vector<double> levels = noise.found.noise_sigma;
    const double most = std::ranges::max(levels);
    for (double& level : levels) level = level > 0 ? level : most;
    // One value serves channels whose noise is much the same.
    if (most < 1.5 * std::ranges::min(levels)) levels = {(most + std::ranges::min(levels)) / 2};
    for (const double level : levels) guess_.push_back(factor * level);
  }

  absl::StatusOr<std::vector<double>> Run() {
    if (absl::Status status = Prepare(); !status.ok()) return status;
    // Walks downhill until both neighbours are worse, and fits a parabola to the three.
    int best = 0;
    std::map<int, double> errors;
    while (std::ssize(errors) < kMostTries) {
      const int next = !errors.contains(best)      ? best
                       : errors.contains(best + 1) ? best - 1
                                                   : best + 1;
      if (errors.contains(next)) {
        const double bend = errors[best - 1] - 2 * errors[best] + errors[best + 1];
        return At(best + (bend > 0 ? (errors[best - 1] - errors[best + 1]) / (2 * bend) : 0));
      }
      const absl::StatusOr<double> error = Error(WithSigmaRange(options_, At(next)));
      if (!error.ok()) return error.status();
      errors[next] = *error;
      if (*error < errors[best]) best = next;
    }
    return At(best);
  }

 private:
  std::vector<double> At(double steps) const {
    std::vector<double> sigmas = guess_;
    for (double& sigma : sigmas)
      sigma = std::clamp(sigma * std::pow(kSearchStep, steps), 1e-300, 1e300);
    return sigmas;
  }

  absl::Status Prepare() {
    const absl::StatusOr<NoiseSource> own =
        Calibrate(call_.inputs, WithSigmaRange(call_.options, guess_), hook_);
    if (!own.ok()) return own.status();
    options_ = own->options;
    request_ = MakeRequest(call_, noise_.found);
    const TensorInfo& input = call_.inputs.input.info;
    for (const Box& box :
         SampleBoxes(RegionOf(input, call_.options), input.channels, kSearchedPixels).boxes) {
      absl::StatusOr<Trial> trial = Trial::Make(call_.inputs, options_, box, noise_, hook_);
      if (!trial.ok()) return trial.status();
      trials_.push_back(*std::move(trial));
      if (by_stein_) continue;
      absl::StatusOr<Tensor> denoised = trials_.back().Filter(noise_.options, /*nudged=*/false);
      if (!denoised.ok()) return denoised.status();
      denoised_.push_back(*std::move(denoised));
    }
    return absl::OkStatus();
  }

  // Against the clean image by Stein's estimate, or else against what Denoise makes of it.
  absl::StatusOr<double> Error(const Options& options) const {
    Risk risk(request_, call_.monitor);
    double squares = 0;
    for (size_t i = 0; i < trials_.size(); ++i) {
      if (by_stein_) {
        if (absl::Status status = AddTrial(trials_[i], options, risk); !status.ok()) return status;
        continue;
      }
      const absl::StatusOr<Tensor> result = trials_[i].Filter(options, /*nudged=*/false);
      if (!result.ok()) return result.status();
      const std::span<const double> reference = denoised_[i].samples<double>();
      for (size_t k = 0; k < reference.size(); ++k) {
        const double difference = (result->samples<double>()[k] - reference[k]) / request_.unit;
        squares += std::isfinite(difference) ? difference * difference : 0;
      }
    }
    return by_stein_ ? risk.Total(1).squared_error : squares;
  }

  const Call& call_;
  const NoiseSource& noise_;
  const ProgressHook& hook_;
  bool by_stein_;
  std::vector<double> guess_;
  Options options_;
  Risk::Request request_;
  std::vector<Trial> trials_;
  std::vector<Tensor> denoised_;
};

// Of making trials and filtering each `runs` times. They are held all at once if `kept`.
Cost TrialsCost(const Inputs& inputs, Options options, int threads, int64_t pixels, int runs,
                bool kept) {
  const TensorInfo& input = inputs.input.info;
  const BoxSample sample = SampleBoxes(RegionOf(input, options), input.channels, pixels);
  options.assess = false;
  options.region.reset();
  const auto plan = [&](const Inputs& tensors, Options its, bool calibrates) {
    its.calibrate_only = calibrates;
    return Plan(tensors, its, threads).value_or(Estimate{});
  };
  Cost cost;
  double scratch = 0;
  const auto add = [&](const Inputs& tensors, bool calibrates, int times) {
    const Estimate own = plan(tensors, options, calibrates);
    const Estimate noise = plan({.input = tensors.input, .noise_map = tensors.noise_map},
                                NoiseOptions(options), calibrates);
    cost.work += times * own.work + 2 * noise.work;
    scratch = std::max<double>({scratch, 1.0 * own.scratch_bytes, 1.0 * noise.scratch_bytes});
  };
  add(inputs, /*calibrates=*/true, 1);
  double largest = 0;
  for (const Box& box : sample.boxes) {
    const Inputs trial = TrialInputs(inputs, Surroundings(inputs, options, box));
    add(trial, /*calibrates=*/false, runs);
    // The samples, their nudged copy, their noise and a result, and the other tensors.
    double bytes = 4.0 * trial.input.info.bytes();
    for (const auto& other : {trial.guide, trial.extra_guide, trial.weights, trial.noise_map}) {
      bytes += other ? static_cast<double>(other->info.bytes()) : 0;
    }
    cost.work += 100.0 * runs * trial.input.info.bytes() / sizeof(double);
    cost.shared_bytes += kept ? bytes : 0;
    largest = std::max(largest, bytes);
  }
  cost.shared_bytes += 2 * largest + 2 * scratch;
  return cost;
}

}  // namespace

absl::Status Assess(const Call& call, Report& report) {
  // Beyond these, a figure would mislead more than it tells.
  constexpr double kLeastShare = 0.5;
  constexpr double kWidestMargin = 1;
  const auto give_up = [&](const std::string& reason) {
    report.warnings.push_back("the result is not assessed, because " + reason);
    call.clock.Lap("assess");
    return absl::OkStatus();
  };
  const ProgressHook hook = Polling(call.monitor);
  const absl::StatusOr<NoiseSource> noise = FindNoise(call, hook);
  if (!noise.ok()) return noise.status();
  if (const std::string obstacle = Obstacle(*noise); !obstacle.empty()) {
    return give_up(obstacle + ": the estimate holds for white and photon noise");
  }
  const bool denoises = std::holds_alternative<Denoise>(call.options.operation);
  const absl::StatusOr<NoiseSource> own =
      denoises ? noise : Calibrate(call.inputs, call.options, hook);
  if (!own.ok()) return own.status();

  const TensorInfo& input = call.inputs.input.info;
  const BoxSample sample =
      SampleBoxes(RegionOf(input, call.options), input.channels, kAssessedPixels);
  const Risk::Request request = MakeRequest(call, noise->found);
  Risk risk(request, call.monitor);
  for (const Box& box : sample.boxes) {
    const absl::StatusOr<Trial> trial = Trial::Make(call.inputs, own->options, box, *noise, hook);
    if (!trial.ok()) return trial.status();
    if (absl::Status status = AddTrial(*trial, own->options, risk); !status.ok()) return status;
  }
  const auto [unrounded, standard_error, share] = risk.Total(sample.share);
  if (share > 0 && share < kLeastShare) return give_up("most of the noise is clipped");
  if (!(2 * standard_error < kWidestMargin * unrounded)) {
    return give_up("the error is too small beside the noise to be told from so few calm pixels");
  }
  const bool rounds = !IsFloat(OutputInfo(input, call.options).type);
  const double squared = unrounded + (rounds ? 1 / (12 * request.unit * request.unit) : 0);
  const double rmse = request.unit * std::sqrt(squared);
  report.assessment = {.psnr_db = 20 * std::log10(report.error.peak / rmse),
                       .rmse = rmse,
                       .margin_db = 10 * std::log10(1 + 2 * standard_error / squared)};
  call.clock.Lap("assess");
  return absl::OkStatus();
}

absl::StatusOr<Choice> ChooseSigmaRange(const Call& call) {
  if (const auto& calibration = call.options.calibration) {
    const size_t count = calibration->sigma_range.size();
    if (count == 1 || std::cmp_equal(count, call.inputs.input.info.channels)) {
      return Choice{calibration->sigma_range};
    }
    return absl::InvalidArgumentError(
        absl::StrCat("calibration.sigma_range has ", count,
                     " values: calibrate with auto_sigma_range on the same channels, and pass the "
                     "result unchanged"));
  }
  const ProgressHook hook = Polling(call.monitor);
  const absl::StatusOr<NoiseSource> noise = FindNoise(call, hook);
  if (!noise.ok()) return noise.status();
  if (std::ranges::max(noise->found.noise_sigma) == 0) {
    // So small a share of the peak changes next to nothing.
    const double peak = noise->options.calibration.value_or(Calibration{}).peak;
    return Choice{{peak > 1e-290 ? peak / 1000 : 1},
                  "no noise was found from which to choose sigma_range, so a very small one was "
                  "taken: give a value"};
  }
  const absl::StatusOr<std::vector<double>> found = Search(call, *noise, hook).Run();
  if (!found.ok()) return found.status();
  call.clock.Lap("assess");
  const std::string obstacle = Obstacle(*noise);
  if (obstacle.empty()) return Choice{*found};
  return Choice{
      *found,
      obstacle + ", so sigma_range was chosen to come nearest to what denoise makes of the input"};
}

Options WithSigmaRange(Options options, const std::vector<double>& sigma_range) {
  const auto set = [&](auto* operation) {
    if (operation == nullptr) return;
    operation->sigma_range = sigma_range;
    operation->auto_sigma_range = false;
  };
  set(std::get_if<Bilateral>(&options.operation));
  set(std::get_if<Nlm>(&options.operation));
  return options;
}

Cost AssessingCost(const Inputs& inputs, const Options& options, int threads) {
  const bool searches = ChoosesSigmaRange(options) && !options.calibration;
  const bool assesses = options.assess && !options.calibrate_only;
  if (!searches && !assesses) return {};
  const Options plain = WithSigmaRange(options, {1});
  const Cost search =
      searches ? TrialsCost(inputs, plain, threads, kSearchedPixels, 2 * kMostTries, /*kept=*/true)
               : Cost{};
  const Cost assess =
      assesses ? TrialsCost(inputs, plain, threads, kAssessedPixels, 2, /*kept=*/false) : Cost{};
  return {.work = search.work + assess.work,
          .shared_bytes = std::max(search.shared_bytes, assess.shared_bytes)};
}

}  // namespace hdfilter::internal
