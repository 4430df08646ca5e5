#include "core/denoise/denoise.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/advice/warnings.h"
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

void Describe(const DenoiseModel& model, const Source& source, Report& report) {
  Parameters& parameters = report.parameters;
  parameters.noise_sigma.resize(source.tensor().info.channels);
  parameters.sigma_range.resize(source.tensor().info.channels);
  for (const Subspace& subspace : model.subspaces) {
    parameters.subspace_dims += static_cast<int>(subspace.dims());
    for (int64_t plane = subspace.planes.begin; plane < subspace.planes.end; ++plane) {
      if (model.channels[plane].noise == 0) continue;
      const int index = source.scan().active[plane].index;
      parameters.noise_sigma[index] = model.channels[plane].noise;
      parameters.sigma_range[index] = DenoiseSigmaRange(subspace.dims()) * source.units()[plane];
    }
  }
}

}  // namespace

absl::StatusOr<Report> RunDenoise(const Call& call) {
  const TensorView& input = call.inputs.input;
  const Options& options = call.options;
  Monitor& monitor = call.monitor;
  StageClock& clock = call.clock;
  const auto& denoise = std::get<Denoise>(options.operation);
  const DenoiseSettings settings = MakeDenoiseSettings(input.info, options);
  const ChannelScan scan = ScanChannels(
      input, options.calibration ? &options.calibration->empty_channels : nullptr, monitor);
  const double peak = FindPeak(input, scan, options, monitor);
  clock.Lap("scan");

  const auto learn = [&] {
    const Source source(input, scan, std::vector(scan.active.size(), peak > 0 ? peak : 1),
                        Border::kClip);
    return Learn(source, SampleCells(source, settings.patch, options.seed, monitor),
                 denoise.noise_sigma, monitor);
  };
  const absl::StatusOr<DenoiseModel> model =
      options.calibration ? Unpack(options.calibration->denoise_model, std::ssize(scan.active))
                          : learn();
  if (!model.ok()) return model.status();
  clock.Lap("estimate");

  const Source source = Whiten(input, scan, *model, denoise.strength);
  const TensorInfo output_info = OutputInfo(input.info, options);
  Report report = {.method = Method::kExact, .parameters = settings.spec.parameters};
  Describe(*model, source, report);
  if (denoise.noise_sigma.empty() && std::ranges::max(report.parameters.noise_sigma) == 0) {
    report.warnings.emplace_back(
        "no noise was found, so nothing is changed: if there is some, give noise_sigma");
  }
  WarnOfLostHoles(source, output_info, report.warnings);
  if (options.calibrate_only) {
    report.error.peak = peak;
    report.calibration = {
        .peak = peak, .empty_channels = scan.empty, .denoise_model = Pack(*model)};
    return report;
  }

  std::vector<Projection> projections;
  projections.reserve(model->subspaces.size());
  for (const Subspace& subspace : model->subspaces)
    projections.emplace_back(source, *model, subspace);
  const Box& region = settings.spec.region;
  const Sink sink(source, region, output_info, call.output, /*clamp=*/false);
  const Tally tally = RunTiles(
      Tiling(region, settings.tile), source.planes(),
      [&] { return std::make_unique<DenoiseTiles>(source, settings, projections, monitor); }, sink,
      monitor, clock);
  Summarize(tally, source.planes(), peak, report);
  return report;
}

}  // namespace hdfilter::internal
