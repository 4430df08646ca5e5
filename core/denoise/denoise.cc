#include "core/denoise/denoise.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/advice/warnings.h"
#include "core/denoise/describe.h"
#include "core/denoise/find_stripes.h"
#include "core/denoise/learn.h"
#include "core/denoise/settings.h"
#include "core/denoise/tile.h"
#include "core/scan/peak.h"

namespace hdfilter::internal {
namespace {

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

// Learns from the input, or takes what a calibration has learnt.
absl::StatusOr<Lesson> GetLesson(const Source& source, const Options& options, const Vec3& cell,
                                 Monitor& monitor) {
  if (!options.calibration) {
    return Learn(source, std::get<Denoise>(options.operation), cell, options.seed, monitor);
  }
  absl::StatusOr<DenoiseModel> model =
      Unpack(options.calibration->denoise_model, source.planes(), Volume(cell));
  if (!model.ok()) return model.status();
  Lesson lesson = {.model = *std::move(model)};
  if (lesson.model.striped &&
      CanShowStripes(ToVec3(source.tensor().info.shape, 1), source.planes())) {
    const Cells cells = SampleCells(source, {}, cell, options.seed, monitor);
    lesson.stripes = FindStripes(source, cells, options.seed, monitor);
  }
  return lesson;
}

}  // namespace

absl::StatusOr<Report> RunDenoise(const Call& call) {
  const TensorView& input = call.inputs.input;
  const Options& options = call.options;
  Monitor& monitor = call.monitor;
  StageClock& clock = call.clock;
  const auto& denoise = std::get<Denoise>(options.operation);
  const ChannelScan scan = ScanChannels(
      input, options.calibration ? &options.calibration->empty_channels : nullptr, monitor);
  const double peak = FindPeak(input, scan, options, monitor);
  clock.Lap("scan");

  const absl::StatusOr<Lesson> lesson = GetLesson(
      Source(input, scan, std::vector(scan.active.size(), peak > 0 ? peak : 1), Border::kClip),
      options, MakeDenoiseSettings(input.info, options).patch, monitor);
  if (!lesson.ok()) return lesson.status();
  const DenoiseModel& model = lesson->model;
  clock.Lap("estimate");

  const DenoiseSettings settings = MakeDenoiseSettings(input.info, options, &model);
  const Source source = Whiten(input, scan, model, denoise.strength);
  const TensorInfo output_info = OutputInfo(input.info, options);
  Report report = {.method = Method::kExact,
                   .parameters = settings.spec.parameters,
                   .warnings = lesson->warnings};
  Describe(model, lesson->stripes, settings, source, report.parameters);
  // A mosaic is left alone whatever its noise, and has its own warning.
  if (denoise.noise_sigma.empty() && !denoise.despike && lesson->warnings.empty() &&
      std::ranges::max(report.parameters.noise_sigma) == 0) {
    report.warnings.emplace_back(
        "no noise was found, so nothing is changed: if there is some, give noise_sigma");
  }
  WarnOfLostHoles(source, output_info, report.warnings);
  if (options.calibrate_only) {
    report.error.peak = peak;
    report.calibration = {.peak = peak, .empty_channels = scan.empty, .denoise_model = Pack(model)};
    return report;
  }

  const Treatment treatment(source, settings, model, lesson->stripes, denoise.despike);
  const Box& region = settings.spec.region;
  const Sink sink(source, region, output_info, call.output, /*clamp=*/false);
  const Tally tally = RunTiles(
      Tiling(region, settings.tile), source.planes(),
      [&] { return std::make_unique<DenoiseTiles>(source, settings, treatment, monitor); }, sink,
      monitor, clock);
  Summarize(tally, source.planes(), peak, report);
  return report;
}

}  // namespace hdfilter::internal
