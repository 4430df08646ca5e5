// What to compute and how. Every default of the service is declared here.

#ifndef HDFILTER_OPTIONS_H_
#define HDFILTER_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string_view>
#include <variant>
#include <vector>

#include "hdfilter/tensor.h"

namespace hdfilter {

// Averages each pixel with its neighbours, weighted by distance and by likeness in the guide.
struct Bilateral {
  // The spatial Gaussian's width in pixels: one value, or one per axis. 0 leaves an axis alone.
  std::vector<double> sigma_space{};
  // Differences well above this are kept as edges. In the guide's own units: one value, or one
  // per channel.
  std::vector<double> sigma_range{};
  // The window's radius: one value, or one per axis. Empty means ceil(3 sigma_space).
  std::vector<int> radius{};
  // Chooses the sigma_range that removes the input's noise best. sigma_range must then be empty.
  bool auto_sigma_range = false;
};

// Non-local means: weights neighbours by the likeness of the patches around them.
struct Nlm {
  // Scales the Euclidean distance between whole patches, so larger patches need larger values.
  // One value, or one per channel.
  std::vector<double> sigma_range{};
  int patch_radius = 3;
  int search_radius = 10;
  // Patches are projected on this many principal components, or on all if they have fewer.
  // 0 keeps whole patches.
  int pca_dims = 25;
  // If not empty, these stand in for the two radii above: one value, or one per axis. Thick slices
  // want smaller radii across them, and a 0 in both filters each slice by itself.
  std::vector<int> patch_radii{};
  std::vector<int> search_radii{};
  // As for Bilateral.
  bool auto_sigma_range = false;
};

enum class NoiseModel {
  kAuto,        // Whichever of the next three the data shows, for each channel.
  kWhite,       // The same level everywhere, and independent from pixel to pixel.
  kCorrelated,  // Shared by neighbours, as after demosaicing, resampling or JPEG.
  kPoisson,     // Its variance is a line in the brightness, as that of photon counts is.
  kSpeckle,     // It multiplies the signal, as in radar and ultrasound.
  kRician,      // That of the magnitude of complex data, as in MRI.
};

// The model's name in reports and on the command line: "auto", "white" and so on.
std::string_view Name(NoiseModel model);

// What Denoise returns. The last two are floats, with NaN where the input is missing.
enum class DenoiseOutput {
  kImage,     // The denoised input.
  kResidual,  // What was removed: the input minus the unrounded result.
  kNoise,     // The noise's standard deviation at each sample, as Inputs::noise_map takes it.
};

// Estimates the noise, and picks the guide and parameters that restore best.
struct Denoise {
  // Overrides the estimated level: one value, or one per channel. With NoiseModel::kAuto it also
  // declares the noise to be white.
  std::vector<double> noise_sigma{};
  // Scales the noise level. Above 1 smooths more.
  double strength = 1;
  // With any model but kWhite, a cube also loses its stripes and dead columns.
  NoiseModel noise_model = NoiseModel::kAuto;
  // Replaces hot pixels and impulses first. Stars and other details of one pixel go with them.
  bool despike = false;
  // Keeps the sum of the samples over every few pixels, as photometry needs. More noise stays.
  bool keep_flux = false;
  // The input is a raw mosaic of one channel, whose colours repeat every two pixels both ways.
  bool bayer = false;
  // A known camera, in the data's own units: at the brightness v, the noise has the variance
  // gain * (v - black_level) + read_noise^2. What is unset is estimated. The last two need a gain.
  std::optional<double> gain{};
  std::optional<double> read_noise{};
  std::optional<double> black_level{};
  DenoiseOutput output = DenoiseOutput::kImage;
};

enum class Method {
  kAuto,        // The cheapest route that reaches target_psnr_db.
  kExact,       // The definition.
  kClustering,  // Bisecting k-means and hard assignment.
  kShiftable,   // Bisecting k-means and least-squares coefficients.
  kNystrom,     // K-means or uniform landmarks and an eigendecomposition.
  kMonteCarlo,  // NLM from a random share of the pixels.
};

// The method's name in reports and on the command line: "auto", "monte-carlo" and so on.
std::string_view Name(Method method);

// Functions of d, the distance between two guide vectors in units of sigma_range.
enum class RangeKernel {
  kGaussian,     // exp(-d^2 / 2)
  kExponential,  // exp(-d)
  kLorentz,      // 1 / (1 + d^2 / 2)
};

enum class Border {
  kReflect,    // Mirrors the image without repeating the edge sample.
  kReplicate,  // Repeats the edge sample.
  kClip,       // Pixels outside get no weight. Patches still reflect.
  kWrap,       // Repeats the image, as a panorama or a texture does.
};

enum class LandmarkSelection { kKMeans, kUniform };

struct MonteCarlo {
  // The share of candidate pixels that is sampled, in (0, 1]. The squared error falls as its
  // inverse, and the time grows with it.
  double sample_ratio = 0.1;
  // Searches the whole image, not the search window. The work grows with the pixels squared.
  bool whole_image = false;
  // Balances each sampled pixel's total influence. Applies to whole_image.
  bool column_normalization = true;
};

// A box of pixels, with one entry per spatial axis.
struct Region {
  std::vector<int64_t> offset{};
  std::vector<int64_t> shape{};
};

// What a filter learns from the image as a whole. To filter a scene in blocks without seams, get
// this once with Options::calibrate_only and pass it unchanged with every block. It holds for the
// same options and version only, so it is not for storing.
struct Calibration {
  double peak = 0;
  // The channels of the input, the guide and the extra guide that are missing everywhere.
  std::vector<int> empty_channels{};
  std::vector<int> empty_guide_channels{};
  std::vector<int> empty_extra_guide_channels{};
  // NLM's principal components, one after another.
  std::vector<float> patch_basis{};
  // The noise, subspace and settings that Denoise chose. The layout is private.
  std::vector<double> denoise_model{};
  // What auto_sigma_range chose.
  std::vector<double> sigma_range{};
};

struct Options {
  std::variant<Bilateral, Nlm, Denoise> operation{};
  Method method = Method::kAuto;
  // How close kAuto must come to the exact filter. At 50 an 8-bit image is off by 0.8 levels RMS.
  double target_psnr_db = 50;
  RangeKernel range_kernel = RangeKernel::kGaussian;
  Border border = Border::kReflect;
  // The extra guide's sigma_range: one value, or one per channel.
  std::vector<double> extra_sigma{};
  // For kClustering, kShiftable and kNystrom. More are slower and closer to the exact filter.
  int landmarks = 16;
  // For kNystrom.
  LandmarkSelection landmark_selection = LandmarkSelection::kKMeans;
  // For kMonteCarlo.
  MonteCarlo monte_carlo{};
  // The input's type if unset.
  std::optional<DataType> output_type{};
  // The peak of every PSNR. If unset: 255 for uint8, else the spread between the 0.1th and 99.9th
  // percentiles of the valid samples.
  std::optional<double> peak{};
  // The source of all randomness.
  uint64_t seed = 0;
  // Computes and returns only this part of the image. The rest serves as its neighbourhood.
  std::optional<Region> region{};
  // Stands in for what would be learnt from this input.
  std::optional<Calibration> calibration{};
  // Filters nothing and writes no output, but fills in the report's calibration and parameters.
  bool calibrate_only = false;
  // Gives each missing pixel whose guide is valid the weighted mean of the valid pixels in its
  // window. Without a separate guide, their weights go by distance alone.
  bool fill = false;
  // Lets the input have fewer pixels than the guide along any axis. Both span the same extent. The
  // output has the guide's shape, and sigma_space, radius and region count the guide's pixels.
  bool upsample = false;
  // Fills in Report::assessment, by filtering a sample of the image again.
  bool assess = false;
};

}  // namespace hdfilter

#endif  // HDFILTER_OPTIONS_H_
