#include "core/denoise/denoise.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/advice/warnings.h"
#include "core/denoise/describe.h"
#include "core/denoise/estimate/learn.h"
#include "core/denoise/stages/pipeline.h"
#include "core/denoise/verdict.h"
#include "core/denoise/write_values.h"
#include "core/plan/spec.h"
#include "core/scan/peak.h"

namespace hdfilter::internal {
namespace {

// A constant channel, such as opaque alpha, has nothing to say about the others. It is copied, as
// an empty one is.
ChannelScan ScanInput(const Call& call) {
  const std::optional<Calibration>& calibration = call.options.calibration;
  ChannelScan scan = ScanChannels(
      call.inputs.input, calibration ? &calibration->empty_channels : nullptr, call.monitor);
  if (calibration) return scan;
  std::erase_if(scan.active, [&](const Channel& channel) {
    if (channel.min == channel.max) scan.empty.push_back(channel.index);
    return channel.min == channel.max;
  });
  std::ranges::sort(scan.empty);
  return scan;
}

// The map's one channel, or those that are active in the input, measured from 0.
absl::StatusOr<ChannelScan> ScanMap(const TensorView& map, const ChannelScan& input,
                                    Monitor& monitor) {
  TensorView plain = map;
  plain.info.pass_through_channels.clear();
  plain.info.alpha_channel.reset();
  const std::vector<int> none_empty;
  ChannelScan scan = ScanChannels(plain, &none_empty, monitor);
  std::erase_if(scan.active, [&](const Channel& channel) {
    return map.info.channels > 1 &&
           !std::ranges::binary_search(input.active, channel.index, {}, &Channel::index);
  });
  for (Channel& channel : scan.active) {
    if (channel.min < 0) {
      return absl::InvalidArgumentError(
          absl::StrCat("noise_map holds ", channel.min,
                       ": it is a standard deviation, so none may be negative"));
    }
    channel.centre = 0;
  }
  return scan;
}

// Reads the input around the model's means, in units of the noise to remove.
Source Whiten(const TensorView& input, ChannelScan scan, const DenoiseModel& model,
              double strength) {
  std::vector<double> units;
  for (size_t plane = 0; plane < scan.active.size(); ++plane) {
    const ChannelModel& channel = model.channels[plane];
    scan.active[plane].centre = channel.mean;
    units.push_back(channel.noise > 0 ? std::min(channel.noise * strength, 1e300) : 1);
  }
  return {input, std::move(scan), std::move(units), Border::kClip};
}

Source InUnitsOfNoise(const Source& map, const DenoiseModel& model) {
  std::vector<double> units(map.planes(), 1);
  for (size_t plane = 0; plane < std::min(units.size(), model.channels.size()); ++plane) {
    if (model.channels[plane].noise > 0) units[plane] = model.channels[plane].noise;
  }
  return {map.tensor(), map.scan(), std::move(units), Border::kClip};
}

Evidence RunStages(const Call& call, const Treatment& treatment, const Schedule& schedule) {
  const Source& source = treatment.source;
  const Box region = RegionOf(source.tensor().info, call.options);
  const Tiling tiling(region, schedule.Tile(region));
  std::vector<Evidence> evidence(tiling.count());
  const TileFilterFactory make_pipeline = [&] {
    return std::make_unique<Pipeline>(treatment, schedule, evidence, call.monitor);
  };
  const TensorInfo output = OutputInfo(source.tensor().info, call.options);
  if (treatment.outline.output == DenoiseOutput::kImage) {
    const Sink sink(source, region, output, call.output, /*clamp=*/false);
    RunTiles(tiling, source.planes(), make_pipeline, sink, call.monitor, call.clock);
  } else {
    const double sign = treatment.outline.output == DenoiseOutput::kResidual ? -1 : 1;
    WriteValues(call, source, tiling, make_pipeline, sign);
  }
  Evidence total;
  for (const Evidence& each : evidence) total += each;
  return total;
}

}  // namespace

Cost DenoiseCost(const Inputs& inputs, const Options& options, int threads) {
  const TensorInfo& input = inputs.input.info;
  const LearningCost learning = PriceLearning(input, std::get<Denoise>(options.operation), threads);
  Cost cost = {.work = learning.work, .shared_bytes = learning.bytes + learning.kept_bytes};
  if (options.calibrate_only) return cost;
  const Schedule schedule(DearestOutline(inputs, options));
  const Box region = RegionOf(input, options);
  const Cost tiles = schedule.CostOf(region);
  cost.work += tiles.work;
  cost.bytes_per_thread = tiles.bytes_per_thread;
  cost.shared_bytes += sizeof(Evidence) * 4.0 * Tiling(region, schedule.Tile(region)).count() -
                       std::min(learning.bytes, cost.bytes_per_thread);
  return cost;
}

absl::StatusOr<Report> RunDenoise(const Call& call) {
  const auto& [inputs, options, output, monitor, clock] = call;
  const auto& denoise = std::get<Denoise>(options.operation);
  const ChannelScan scan = ScanInput(call);
  const double peak = FindPeak(inputs.input, scan, options, monitor);
  const auto in_peaks = [&](const TensorView& tensor, const ChannelScan& its) {
    return Source(tensor, its, std::vector(its.active.size(), peak > 0 ? peak : 1), Border::kClip);
  };
  std::optional<Source> map;
  if (inputs.noise_map) {
    const absl::StatusOr<ChannelScan> map_scan = ScanMap(*inputs.noise_map, scan, monitor);
    if (!map_scan.ok()) return map_scan.status();
    map = in_peaks(*inputs.noise_map, *map_scan);
  }
  clock.Lap("scan");

  const absl::StatusOr<Lesson> lesson =
      Learn(in_peaks(inputs.input, scan), map ? &*map : nullptr, options, monitor);
  if (!lesson.ok()) return lesson.status();
  const DenoiseModel& model = lesson->model;
  clock.Lap("estimate");

  const Source source = Whiten(inputs.input, scan, model, denoise.strength);
  if (map) map = InUnitsOfNoise(*map, model);
  const Treatment treatment(source, map ? &*map : nullptr, model, lesson->stripes, options);
  const Schedule schedule(treatment.outline);
  Report report = {.method = Method::kExact,
                   .parameters = Describe(treatment, schedule.Halo(), lesson->stripes),
                   .error = {.peak = peak},
                   .warnings = lesson->warnings};
  // A mosaic is left alone whatever its noise, and has its own warning.
  if (denoise.noise_sigma.empty() && !map && !denoise.despike && lesson->warnings.empty() &&
      std::ranges::max(report.parameters.noise_sigma) == 0) {
    report.warnings.emplace_back(
        "no noise was found, so nothing is changed: if there is some, give noise_sigma");
  }
  WarnOfLostHoles(source, OutputInfo(inputs.input.info, options), report.warnings);
  if (options.calibrate_only) {
    report.calibration = {.peak = peak, .empty_channels = scan.empty, .denoise_model = Pack(model)};
    return report;
  }

  const Evidence evidence = RunStages(call, treatment, schedule);
  report.valid_samples = evidence.valid_samples;
  report.parameters.direct_share = evidence.valid_samples > 0 ? 1 : 0;
  Judge(evidence, treatment, report);
  return report;
}

}  // namespace hdfilter::internal
