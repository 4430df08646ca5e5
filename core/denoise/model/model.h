// What Denoise learns from an image as a whole.

#ifndef CORE_DENOISE_MODEL_MODEL_H_
#define CORE_DENOISE_MODEL_MODEL_H_

#include <algorithm>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "core/base/geometry.h"
#include "core/denoise/model/gains.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

// Channels are decorrelated in groups, which keeps the cost linear in their number.
inline constexpr int64_t kLargestGroup = 256;
inline constexpr int64_t kMostComponents = 48;
// Colours are never dropped, however faint.
inline constexpr int64_t kFewestComponents = 4;
// A map of the noise is measured in up to this many of the last components.
inline constexpr int64_t kFaintComponents = 4;
inline constexpr int64_t kWidestSpacing = 3;
// From this many channels on, the others can predict each one's signal, and an image is a cube.
inline constexpr int64_t kManyChannels = 8;

// Runs of nearly equal length that cover [0, planes).
std::vector<Range> Groups(int64_t planes);

// In all groups together.
inline int64_t MostComponents(int64_t planes) {
  return std::min(planes, DivideUp(planes, kLargestGroup) * kMostComponents);
}

// In the channel's own units.
struct ChannelModel {
  // How the noise depends on the brightness: kWhite if it does not, or kPoisson, kSpeckle or
  // kRician. Whether it is correlated is a matter of its subspace.
  NoiseModel law = NoiseModel::kWhite;
  // The deviation at the brightness `pivot`. A channel without noise is copied.
  double noise = 0;
  double pivot = 0;
  // The brightness at which Poisson noise or speckle would vanish. It is below the pivot.
  double zero = 0;
  // Speckle: the ratio of the signal to the geometric mean of its noisy samples.
  double lift = 1;
  // Of the samples after their Curve.
  double mean = 0;
  // The levels at which the noisy samples were clipped, if they were.
  double floor = std::numeric_limits<double>::lowest();
  double ceiling = std::numeric_limits<double>::max();
  // Whether the samples are counts of which many are 0. Their pile is neither clipping nor a mask.
  bool sparse = false;
};

// Whether a channel has noise that float32 can hold in steps of `unit`.
inline bool HasNoise(const ChannelModel& channel, double unit) {
  return channel.noise / unit >= 1e-15;
}

// The deviation of correlated noise at each frequency of a cell's DCT, in C order, with a mean
// square of 1. It is empty for white noise.
using Grain = std::vector<float>;

// Where the signal of a group of channels lies, once each is divided by its noise.
struct Subspace {
  Range planes{};
  // The noise to remove from each component. It is 1 unless the noise is correlated.
  std::vector<float> noise{};
  std::vector<Grain> grains{};
  // Whether the components are the luma and chromas of a camera's picture, with correlated noise.
  bool from_camera = false;
  // Orthonormal components, one after another.
  std::vector<float> basis{};
  // Of the scene's components, from which gaps are filled.
  std::vector<float> covariance{};

  int64_t dims() const { return std::ssize(noise); }
};

struct DenoiseModel {
  // One for each active channel.
  std::vector<ChannelModel> channels{};
  // One for each of their Groups.
  std::vector<Subspace> subspaces{};
  // Whether there are stripes or dead columns. A block does not know where in the scene it lies,
  // so it finds its own.
  bool striped = false;
  // Whether the noise's level varies with the place. Each tile then finds its own map.
  bool varies = false;
  // The model is one of the lattices of pixels that lie this far apart, which are filtered each by
  // itself. That makes coarse noise fine.
  int64_t spacing = 1;
  Tuning tuning = FittedTuning();

  bool is_white() const;
};

// To and from Calibration::denoise_model, which has been through a client's hands.
std::vector<double> Pack(const DenoiseModel& model);
absl::StatusOr<DenoiseModel> Unpack(std::span<const double> packed, int64_t planes,
                                    int64_t cell_size);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_MODEL_H_
