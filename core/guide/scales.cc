#include "core/guide/scales.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "core/base/samples.h"
#include "core/scan/clusters.h"

namespace hdfilter::internal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Within this many sigmas, or extents of its detail, from the centre, float32 rounds a sample by at
// most 1e-4 of one.
constexpr double kReach = 2048;
// And within this many steps it rounds an integer by at most 1 / 256 of one.
constexpr double kIntegerReach = 0x1p16;
// Smaller differences, in units, underflow once they are multiplied by a small weight.
constexpr double kSmallestDetail = 1e-25;
// A pixel is averaged with neighbours within a few sigmas, so a wider range of values says nothing
// about the errors that show. This is the range of an 8-bit photograph at a sigma_range of 8.
constexpr double kWorkingSigmas = 32;
// No integer input is held to a finer tolerance than an 8-bit one.
constexpr double kLeastWorkingSteps = 255;

// Infinite if one centre serves the whole channel.
double Reach(const Channel& channel, DataType type, double scale) {
  const double reach = std::max(kReach * scale, IsFloat(type) ? 0 : kIntegerReach);
  return channel.max - channel.min > reach ? reach : kInfinity;
}

}  // namespace

double GuideScale(RangeKernel kernel) {
  switch (kernel) {
    case RangeKernel::kGaussian:
      return std::sqrt(std::numbers::log2e / 2);
    case RangeKernel::kExponential:
      return std::numbers::log2e;
    case RangeKernel::kLorentz:
      break;
  }
  return std::sqrt(0.5);
}

Source GuideSource(const TensorView& tensor, ChannelScan scan, const std::vector<double>& sigmas,
                   const Spec& spec) {
  std::vector<double> units;
  std::vector<double> reaches;
  for (Channel& channel : scan.active) {
    const Cluster detail = FinestDetail(channel);
    channel.centre = std::clamp(channel.centre, detail.min, detail.max);
    // A larger sigma would change no weight, but could make the scaled samples underflow.
    const double largest = channel.max > channel.min ? 1e8 * (channel.max - channel.min) : 1e300;
    const double sigma = std::min({OneOrEach(sigmas, channel.index), largest, 1e300});
    units.push_back(sigma / GuideScale(spec.kernel));
    reaches.push_back(Reach(channel, tensor.info.type, sigma));
  }
  return {tensor, std::move(scan), std::move(units), spec.border, std::move(reaches)};
}

Source ValueSource(const TensorView& tensor, ChannelScan scan, double working_peak,
                   const Spec& spec, bool for_filling) {
  std::vector<double> units;
  std::vector<double> reaches;
  for (Channel& channel : scan.active) {
    const Cluster detail = FinestDetail(channel);
    const double half_range = channel.max / 2 - channel.min / 2;
    // Large enough that no outlier is clamped, unless that would lose the detail.
    const double least =
        std::min(half_range * (4 / kLargestValue), detail.extent() / kSmallestDetail);
    units.push_back(std::max(std::min(working_peak, half_range), least));
    // Around the value nearest to 0 every sample keeps the relative precision of float32, whatever
    // else the channel holds. Only detail on a large offset needs more.
    channel.centre = std::clamp(0.0, channel.min, channel.max);
    const bool lost =
        !for_filling && std::abs(detail.min - channel.centre) > kReach * detail.extent();
    reaches.push_back(lost ? Reach(channel, tensor.info.type, detail.extent()) : kInfinity);
  }
  return {tensor, std::move(scan), std::move(units), spec.border, std::move(reaches)};
}

double WorkingPeak(const TensorInfo& input, const ChannelScan& scan, double peak,
                   const std::vector<double>& sigmas) {
  double widest = IsFloat(input.type) ? 0 : kLeastWorkingSteps;
  bool inflated = false;
  for (const Channel& channel : scan.active) {
    double extent = FinestDetail(channel).extent();
    if (!sigmas.empty())
      extent = std::min(extent, kWorkingSigmas * OneOrEach(sigmas, channel.index));
    inflated |= extent < channel.max - channel.min;
    widest = std::max(widest, extent);
  }
  return inflated ? std::min(peak, widest) : peak;
}

}  // namespace hdfilter::internal
