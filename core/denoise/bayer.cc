#include "core/denoise/bayer.h"

#include <cstring>
#include <utility>
#include <vector>

#include "core/denoise/denoise.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kPhases = 4;

TensorInfo PhasesInfo(const TensorInfo& mosaic) {
  TensorInfo info = {mosaic.type, mosaic.shape, kPhases, mosaic.nodata};
  for (auto extent = info.shape.end() - 2; extent != info.shape.end(); ++extent) {
    *extent = DivideUp(*extent, 2);
  }
  // The one channel may be a pass-through one, or alpha.
  if (mosaic.alpha_channel || !mosaic.pass_through_channels.empty()) {
    info.pass_through_channels = {0, 1, 2, 3};
  }
  return info;
}

// Without their samples.
Inputs PhasesInputs(const Inputs& mosaic) {
  Inputs inputs = {.input = {PhasesInfo(mosaic.input.info)}};
  if (mosaic.noise_map) inputs.noise_map = {PhasesInfo(mosaic.noise_map->info)};
  return inputs;
}

Options PhasesOptions(Options options) {
  if (!options.region) return options;
  auto& [offset, shape] = *options.region;
  for (size_t axis = shape.size() - 2; axis < shape.size(); ++axis) {
    shape[axis] = DivideUp(offset[axis] + shape[axis], 2) - offset[axis] / 2;
    offset[axis] /= 2;
  }
  return options;
}

// The index of the sample for a pixel of the mosaic, in phases that cover `box` of theirs.
int64_t PhasesIndex(const Box& box, const Vec3& at) {
  const Vec3 pixel = {at[kZ] - box[kZ].begin, at[kY] / 2 - box[kY].begin,
                      at[kX] / 2 - box[kX].begin};
  return kPhases * Ravel(pixel, Size(box)) + 2 * (at[kY] % 2) + at[kX] % 2;
}

// An odd extent gains a row or column, which repeats the last one of its colours.
std::vector<std::byte> Split(const TensorView& mosaic, Monitor& monitor) {
  const TensorInfo info = PhasesInfo(mosaic.info);
  const Box phases = RegionOf(info, {});
  const Vec3 shape = ToVec3(mosaic.info.shape, 1);
  const Box even = {phases[kZ], Range{0, 2 * phases[kY].end}, Range{0, 2 * phases[kX].end}};
  std::vector<std::byte> bytes(info.bytes());
  VisitType(info.type, [&](auto zero) {
    ForEachRow(even, [&](Vec3 at) {
      monitor.Poll();
      for (; at[kX] < even[kX].end; ++at[kX]) {
        const auto inside = [&](int axis) { return at[axis] - (at[axis] < shape[axis] ? 0 : 2); };
        const int64_t from = Ravel({at[kZ], inside(kY), inside(kX)}, shape);
        std::memcpy(&bytes[PhasesIndex(phases, at) * sizeof(zero)],
                    &mosaic.bytes[from * sizeof(zero)], sizeof(zero));
      }
    });
  });
  return bytes;
}

// `bytes` cover `phases`.
void Join(const std::vector<std::byte>& bytes, const Box& phases, const Call& call) {
  const Box region = RegionOf(call.inputs.input.info, call.options);
  std::byte* to = call.output.data();
  VisitType(OutputInfo(call.inputs.input.info, call.options).type, [&](auto zero) {
    ForEachRow(region, [&](Vec3 at) {
      call.monitor.Poll();
      for (; at[kX] < region[kX].end; ++at[kX], to += sizeof(zero)) {
        std::memcpy(to, &bytes[PhasesIndex(phases, at) * sizeof(zero)], sizeof(zero));
      }
    });
  });
}

}  // namespace

Cost BayerCost(const Inputs& inputs, const Options& options, int threads) {
  const Inputs phases = PhasesInputs(inputs);
  const Options own = PhasesOptions(options);
  Cost cost = DenoiseCost(phases, own, threads);
  cost.work += 300.0 * static_cast<double>(inputs.input.info.pixels());
  cost.shared_bytes += static_cast<double>(phases.input.info.bytes() +
                                           (phases.noise_map ? phases.noise_map->info.bytes() : 0) +
                                           OutputInfo(phases.input.info, own).bytes());
  return cost;
}

absl::StatusOr<Report> RunBayer(const Call& call) {
  Inputs inputs = PhasesInputs(call.inputs);
  const std::vector<std::byte> input = Split(call.inputs.input, call.monitor);
  inputs.input.bytes = input;
  std::vector<std::byte> map;
  if (inputs.noise_map) inputs.noise_map->bytes = map = Split(*call.inputs.noise_map, call.monitor);
  const Options options = PhasesOptions(call.options);
  std::vector<std::byte> output(
      options.calibrate_only ? 0 : OutputInfo(inputs.input.info, options).bytes());
  // No byte of the real output is final before the end.
  const ProgressHook hook = [&](const Progress& progress) {
    call.monitor.Advance({progress.fraction});
    return true;
  };
  Monitor monitor(hook);
  absl::StatusOr<Report> report = RunDenoise({inputs, options, output, monitor, call.clock});
  if (!report.ok()) return report;
  Parameters& parameters = report->parameters;
  for (size_t axis = parameters.halo.size() - 2; axis < parameters.halo.size(); ++axis) {
    parameters.halo[axis] = 2 * parameters.halo[axis] + 2;
    parameters.radius[axis] *= 2;
    parameters.sigma_space[axis] *= 2;
  }
  if (options.calibrate_only) return report;
  Join(output, RegionOf(inputs.input.info, options), call);
  report->valid_samples =
      std::min(report->valid_samples, Volume(Size(RegionOf(call.inputs.input.info, call.options))));
  call.clock.Lap("output");
  call.monitor.Advance({1, call.output.size()});
  return report;
}

}  // namespace hdfilter::internal
