// The percentiles are exact, and found without a copy of the tensor: a random sample gives
// thresholds a little inside them, and one pass collects the few values beyond.

#include "core/scan/peak.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/base/geometry.h"
#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/samples.h"
#include "core/kernels/scan.h"

namespace hdfilter::internal {
namespace {

constexpr double kTailShare = 0.001;
constexpr int kDraws = 8192;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

std::vector<double> DrawValidSamples(const TensorView& input, const ChannelScan& scan) {
  std::vector<double> values;
  Random random(0, 0);
  const int64_t pixels = input.info.pixels();
  VisitType(input.info.type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_missing(StoredNodata(input.info));
    for (int draw = 0; draw < kDraws; ++draw) {
      const int channel = scan.active[draw % scan.active.size()].index;
      const T sample = Samples<T>(input)[random.Below(pixels) * input.info.channels + channel];
      if (!is_missing(sample)) values.push_back(sample);
    }
  });
  return values;
}

double NthSmallest(std::vector<double>& values, int64_t rank) {
  std::nth_element(values.begin(), values.begin() + rank, values.end());
  return values[rank];
}

// The value at a fractional `rank` from the tail's end, if the tail reaches that far.
std::optional<double> ValueAt(Tail& tail, double rank) {
  const auto last = static_cast<int64_t>(std::ceil(rank));
  if (last >= std::ssize(tail.beyond) + tail.ties) return std::nullopt;
  const auto at = [&](int64_t i) {
    return i < std::ssize(tail.beyond) ? NthSmallest(tail.beyond, i) : tail.threshold;
  };
  return std::lerp(at(static_cast<int64_t>(rank)), at(last), rank - std::floor(rank));
}

Tails ScanTails(const TensorView& input, const ChannelScan& scan, const Tails& thresholds,
                Monitor& monitor) {
  std::vector<uint8_t> active(input.info.channels);
  for (const Channel& channel : scan.active) active[channel.index] = 1;
  const int64_t pixels = input.info.pixels();
  const int64_t piece = PixelsPerPiece(input.info);
  const int64_t pieces = DivideUp(pixels, piece);
  std::vector<Tails> found(Workers(pieces), thresholds);
  ParallelFor(pieces, [&](int64_t index, int worker) {
    monitor.Poll();
    const Range range = {index * piece, std::min(pixels, (index + 1) * piece)};
    CollectTails(input, range, active, found[worker]);
  });
  for (size_t worker = 1; worker < found.size(); ++worker) {
    for (const int side : {0, 1}) {
      Tail& all = found[0][side];
      const Tail& part = found[worker][side];
      all.beyond.insert(all.beyond.end(), part.beyond.begin(), part.beyond.end());
      all.ties += part.ties;
    }
  }
  return std::move(found[0]);
}

double PercentileSpread(const TensorView& input, const ChannelScan& scan, int64_t valid,
                        Monitor& monitor) {
  std::vector<double> draws = DrawValidSamples(input, scan);
  const int64_t count = std::ssize(draws);
  const double rank = kTailShare * static_cast<double>(valid - 1);
  // The first depth fails in under one image in a thousand.
  for (int64_t depth = 2 + count / 400;; depth *= 4) {
    Tails thresholds = {Tail{.threshold = kInfinity}, Tail{.threshold = kInfinity}};
    if (depth < count) {
      thresholds[0].threshold = NthSmallest(draws, depth);
      thresholds[1].threshold = -NthSmallest(draws, count - 1 - depth);
    }
    Tails tails = ScanTails(input, scan, thresholds, monitor);
    const std::optional<double> low = ValueAt(tails[0], rank);
    const std::optional<double> negated_high = ValueAt(tails[1], rank);
    if (low && negated_high) return -*negated_high - *low;
  }
}

}  // namespace

double FindPeak(const TensorView& input, const ChannelScan& scan, const Options& options,
                Monitor& monitor) {
  if (options.peak) return *options.peak;
  // A calibration that saw no contrast says nothing about this block.
  if (options.calibration && options.calibration->peak > 0) return options.calibration->peak;
  if (input.info.type == DataType::kUint8) return 255;
  int64_t valid = 0;
  double min = kInfinity;
  double max = -kInfinity;
  for (const Channel& channel : scan.active) {
    valid += input.info.pixels() - channel.missing;
    min = std::min(min, channel.min);
    max = std::max(max, channel.max);
  }
  if (valid == 0) return 0;
  const double spread = PercentileSpread(input, scan, valid, monitor);
  return std::min(spread > 0 ? spread : max - min, std::numeric_limits<double>::max());
}

}  // namespace hdfilter::internal
