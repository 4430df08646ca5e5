// What a filter did, how far its result is from the exact filter's, and how long it took.

#ifndef HDFILTER_REPORT_H_
#define HDFILTER_REPORT_H_

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "hdfilter/options.h"

namespace hdfilter {

// The noise that Denoise found in one channel, or was told of.
struct ChannelNoise {
  // A NoiseModel's name, or "none" for a channel that is copied.
  std::string model{};
  // Between the noise of neighbouring pixels. It is 0 for white noise.
  double correlation = 0;
  // For "poisson", the variance at the brightness v is gain * v + variance_at_zero.
  double gain = 0;
  double variance_at_zero = 0;
  // For "speckle", the squared brightness over the variance.
  double looks = 0;
  // The columns of a cube that were levelled, and those that were filled from other channels.
  int striped_columns = 0;
  int dead_columns = 0;
};

struct RouteShare {
  std::string name{};
  double share = 0;
};

// The settings that ran, after defaults and choices. Those that do not apply are 0 or empty.
struct Parameters {
  std::vector<double> sigma_space{};  // Per axis.
  std::vector<double> sigma_range{};  // As given, or as Denoise chose it.
  std::vector<int> radius{};          // The window's or search window's, per axis.
  // How far, per axis, the pixels that affect a result can lie from it.
  std::vector<int> halo{};
  int patch_radius = 0;
  int pca_dims = 0;
  double target_psnr_db = 0;
  // For kAuto, the mean over the patches that took the route with cells.
  double landmarks = 0;
  // The share of pixels whose windows were summed tap by tap, with no landmarks: whole tiles, and
  // repairs within the others.
  double direct_share = 0;
  double sample_ratio = 0;
  // Denoise: the noise of each channel in its own units, and the spectral components kept.
  std::vector<double> noise_sigma{};
  int subspace_dims = 0;
  // Denoise: the kind of noise in each channel, and all of it in a line for a person.
  std::vector<ChannelNoise> noise{};
  std::string noise_summary{};
  // NLM's patch, per axis. `patch_radius` is the largest of these.
  std::vector<int> patch_radii{};
  // For kAuto, the share of the pixels that each route took, largest first. They sum to 1.
  std::vector<RouteShare> routes{};
  // Denoise: whether the noise's level follows a map, which was given or found.
  bool noise_varies = false;
  // Denoise: the distance between the pixels that were filtered together. It is 2 or 3 for noise
  // that is so coarse, as in an enlarged picture, and otherwise 1.
  int noise_spacing = 0;
};

// The distance from the exact filter before rounding, estimated by computing it at sampled pixels.
struct ErrorEstimate {
  double psnr_db = std::numeric_limits<double>::infinity();
  // A 95% lower limit of psnr_db.
  double psnr_lower_db = std::numeric_limits<double>::infinity();
  double rmse = 0;
  double peak = 0;
  int64_t samples = 0;
  // The largest error of any channel of any sampled pixel.
  double max_sampled = 0;
  // The sum over pixels of the squared distance from the guide to its nearest landmark, in units
  // of sigma_range. Set by the methods whose landmarks serve the whole image.
  std::optional<double> quantization{};
};

// What Denoise removed, held against the noise that it found.
struct ResidualTest {
  // Its root mean square over that of the noise. It is a little below 1 if all went well.
  double level = 0;
  // Its largest correlation between samples whose noise is independent. It is near 0 for noise.
  double structure = 0;
};

// The result's distance from the unknown clean image, by Stein's unbiased risk estimate.
struct Assessment {
  // At ErrorEstimate::peak.
  double psnr_db = 0;
  double rmse = 0;
  // How far chance can have moved psnr_db: two standard errors.
  double margin_db = 0;
};

struct StageTime {
  std::string name{};
  double seconds = 0;
};

struct Timing {
  // Spent waiting in a server. 0 in a library call.
  double queue_seconds = 0;
  // Wall time for all work on the tensor.
  double compute_seconds = 0;
  // Stages run interleaved, tile by tile. Each gets its share of compute_seconds.
  std::vector<StageTime> stages{};
};

struct Report {
  // "bilateral", "nlm" or "denoise".
  std::string operation{};
  // What ran. A request for kAuto gives kExact if every tile was cheaper that way.
  Method method = Method::kExact;
  // The input as it was understood.
  std::vector<int64_t> shape{};
  int64_t channels = 0;
  // Samples that were filtered: the weight of this report when those of blocks are combined.
  int64_t valid_samples = 0;
  Parameters parameters{};
  ErrorEstimate error{};
  Timing timing{};
  // Advice for a person, such as that sigma_range is too small to have any effect.
  std::vector<std::string> warnings{};
  // Set for Options::calibrate_only.
  std::optional<Calibration> calibration{};
  // Set by a server, whose log has it too.
  std::string request_id{};
  // For Options::fill: the missing pixels that were filled, and those that were left because their
  // guide is missing or their window holds no valid pixel.
  int64_t filled_pixels = 0;
  int64_t unfilled_pixels = 0;
  // Set by Denoise, if it removed anything.
  std::optional<ResidualTest> residual{};
  // Set for Options::assess, unless a warning says why the estimate does not apply.
  std::optional<Assessment> assessment{};
};

}  // namespace hdfilter

#endif  // HDFILTER_REPORT_H_
