#include "core/tiles/tally.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// Keeps the largest first.
void AddRoute(std::string_view name, double share, std::vector<RouteShare>& routes) {
  if (share == 0) return;
  const auto known = std::ranges::find(routes, name, &RouteShare::name);
  (known != routes.end() ? *known : routes.emplace_back(RouteShare{std::string(name)})).share +=
      share;
  std::ranges::stable_sort(routes, std::greater{}, &RouteShare::share);
}

}  // namespace

SampledError& SampledError::operator+=(const SampledError& other) {
  squared += other.squared;
  variance += other.variance;
  samples += other.samples;
  largest = std::max(largest, other.largest);
  return *this;
}

SampledError Pool(const SampledError& a, const SampledError& b) {
  const int64_t samples = a.samples + b.samples;
  if (samples == 0) return {};
  const double share = static_cast<double>(a.samples) / static_cast<double>(samples);
  return {.squared = share * a.squared + (1 - share) * b.squared,
          .variance = share * share * a.variance + (1 - share) * (1 - share) * b.variance,
          .samples = samples,
          .largest = std::max(a.largest, b.largest)};
}

Tally& Tally::operator+=(const Tally& other) {
  valid_pixels += other.valid_pixels;
  direct_pixels += other.direct_pixels;
  approximated_tiles += other.approximated_tiles;
  landmarks += other.landmarks;
  error += other.error;
  filled_pixels += other.filled_pixels;
  unfilled_pixels += other.unfilled_pixels;
  for (const auto& [name, pixels] : other.routes) routes[name] += pixels;
  return *this;
}

void Summarize(const Tally& tally, int64_t channels, double peak, Report& report) {
  const auto pixels = static_cast<double>(std::max<int64_t>(tally.valid_pixels, 1));
  report.valid_samples = tally.valid_pixels * channels;
  report.parameters.direct_share = static_cast<double>(tally.direct_pixels) / pixels;
  report.parameters.landmarks = static_cast<double>(tally.landmarks) /
                                static_cast<double>(std::max<int64_t>(tally.approximated_tiles, 1));
  for (const auto& [name, taken] : tally.routes) {
    AddRoute(name, static_cast<double>(taken) / pixels, report.parameters.routes);
  }
  report.error.peak = peak;
  report.filled_pixels = tally.filled_pixels;
  report.unfilled_pixels = tally.unfilled_pixels;
}

void Summarize(const Tally& tally, const Scene& scene, Report& report) {
  Summarize(tally, scene.input().planes(), scene.peak(), report);
  const SampledError& sampled = tally.error;
  ErrorEstimate& error = report.error;
  error.samples = sampled.samples;
  error.max_sampled = sampled.largest * scene.working_peak();
  if (sampled.squared == 0) return;
  error.rmse =
      std::sqrt(sampled.squared / static_cast<double>(tally.valid_pixels)) * scene.working_peak();
  error.psnr_db = 20 * (std::log10(error.peak) - std::log10(error.rmse));
  // Squared errors are skewed, and a sample that misses the rare large ones underrates its own
  // spread too. So the limit is taken on a log scale, with more room than a normal estimate needs.
  constexpr double kStandardErrors = 2.5;
  constexpr double kUnseenDb = 0.5;
  const double spread = std::sqrt(sampled.variance) / sampled.squared;
  error.psnr_lower_db =
      error.psnr_db - kUnseenDb - 10 * std::log10(std::exp(kStandardErrors * spread));
}

void AddFilling(const Report& filling, Report& report) {
  report.filled_pixels = filling.filled_pixels;
  report.unfilled_pixels = filling.unfilled_pixels;
  report.warnings.insert(report.warnings.end(), filling.warnings.begin(), filling.warnings.end());
  if (filling.valid_samples == 0) return;
  report.valid_samples += filling.valid_samples;
  const double share = static_cast<double>(filling.valid_samples) / report.valid_samples;
  const auto mean = [share](double valid, double filled) {
    return std::lerp(valid, filled, share);
  };
  const auto mean_db = [&](double valid, double filled) {
    return -10 * std::log10(mean(std::pow(10, -valid / 10), std::pow(10, -filled / 10)));
  };
  if (report.method == Method::kExact) report.method = filling.method;
  Parameters& parameters = report.parameters;
  parameters.direct_share = mean(parameters.direct_share, filling.parameters.direct_share);
  for (RouteShare& route : parameters.routes) route.share *= 1 - share;
  std::erase_if(parameters.routes, [](const RouteShare& route) { return route.share == 0; });
  for (const RouteShare& route : filling.parameters.routes) {
    AddRoute(route.name, share * route.share, parameters.routes);
  }
  if (parameters.landmarks == 0) parameters.landmarks = filling.parameters.landmarks;
  ErrorEstimate& error = report.error;
  error.psnr_db = mean_db(error.psnr_db, filling.error.psnr_db);
  // As if both were at their limits at once, which errs on the safe side.
  error.psnr_lower_db = mean_db(error.psnr_lower_db, filling.error.psnr_lower_db);
  error.rmse = std::hypot(std::sqrt(1 - share) * error.rmse, std::sqrt(share) * filling.error.rmse);
  error.samples += filling.error.samples;
  error.max_sampled = std::max(error.max_sampled, filling.error.max_sampled);
}

}  // namespace hdfilter::internal
