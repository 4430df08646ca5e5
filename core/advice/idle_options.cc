#include "core/advice/idle_options.h"

#include <array>

#include "absl/strings/str_cat.h"

namespace hdfilter::internal {

void WarnOfIdleOptions(const Options& options, std::vector<std::string>& warnings) {
  const Options defaults;
  const Method method = options.method;
  const MonteCarlo& sampling = options.monte_carlo;
  const auto* nlm = std::get_if<Nlm>(&options.operation);
  const bool denoises = std::holds_alternative<Denoise>(options.operation);
  const bool samples = method == Method::kMonteCarlo;
  const bool whole_image = samples && sampling.whole_image;
  const bool has_landmarks =
      method == Method::kClustering || method == Method::kShiftable || method == Method::kNystrom;
  struct Rule {
    const char* option;
    bool is_set;
    bool is_used;
    const char* use;
  };
  const std::array rules = {
      Rule{"target_psnr_db", options.target_psnr_db != defaults.target_psnr_db,
           method == Method::kAuto && !denoises, "bilateral and nlm by the method auto"},
      Rule{"landmarks", options.landmarks != defaults.landmarks, has_landmarks,
           "the methods clustering, shiftable and nystrom"},
      Rule{"landmark_selection", options.landmark_selection != defaults.landmark_selection,
           method == Method::kNystrom, "the method nystrom"},
      Rule{"sample_ratio", sampling.sample_ratio != defaults.monte_carlo.sample_ratio, samples,
           "the method monte-carlo"},
      Rule{"whole_image", sampling.whole_image, samples, "the method monte-carlo"},
      Rule{"column_normalization", !sampling.column_normalization, whole_image,
           "the method monte-carlo with whole_image"},
      Rule{"search_radius",
           nlm != nullptr &&
               (nlm->search_radius != Nlm().search_radius || !nlm->search_radii.empty()),
           !whole_image, "searches without whole_image"},
      Rule{"border", options.border != defaults.border, !denoises, "bilateral and nlm"}};
  for (const Rule& rule : rules) {
    if (!rule.is_set || rule.is_used) continue;
    warnings.push_back(
        absl::StrCat(rule.option, " has no effect on this request: it applies only to ", rule.use));
  }
}

}  // namespace hdfilter::internal
