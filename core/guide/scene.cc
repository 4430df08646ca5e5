#include "core/guide/scene.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/guide/fill_holes.h"
#include "core/guide/interpolate.h"
#include "core/guide/patch_basis.h"
#include "core/guide/roles.h"
#include "core/kernels/matrix.h"
#include "core/scan/peak.h"

namespace hdfilter::internal {
namespace {

// A pixel of weight 0 may hold anything, and a change from a value this many working peaks away is
// rounded by about 1e-5 of one. If the input spans more, such pixels are filled instead.
constexpr double kFarthestWeightless = 100;

void ClearMarked(const float* marks, int64_t count, float* plane) {
  for (int64_t i = 0; i < count; ++i) plane[i] = marks[i] != 0 ? 0 : plane[i];
}

}  // namespace

Scene::Scene(const Spec& spec, Monitor& monitor, Source input)
    : spec_(spec), monitor_(monitor), input_(std::move(input)) {
  if (!spec.upsamples()) return;
  coarse_input_ = input_;
  input_.Enlarge(spec.shape);
}

absl::StatusOr<Scene> Scene::Open(const Inputs& inputs, const Options& options, const Spec& spec,
                                  Monitor& monitor, StageClock& clock) {
  Calibration learnt;
  const auto scan = [&](const TensorView& tensor, std::vector<int> Calibration::*empty) {
    ChannelScan found = ScanChannels(
        tensor, options.calibration ? &(*options.calibration.*empty) : nullptr, monitor);
    learnt.*empty = found.empty;
    return found;
  };

  const ChannelScan input = scan(inputs.input, &Calibration::empty_channels);
  learnt.peak = FindPeak(inputs.input, input, options, monitor);
  const double working_peak = WorkingPeak(inputs.input.info, input, learnt.peak,
                                          inputs.guide ? std::vector<double>() : spec.sigma_range);
  Scene scene(spec, monitor,
              inputs.guide ? ValueSource(inputs.input, input, working_peak, spec)
                           : GuideSource(inputs.input, input, spec.sigma_range, spec));
  scene.working_peak_ = working_peak;
  if (inputs.guide) {
    scene.guide_ =
        GuideSource(*inputs.guide, scan(*inputs.guide, &Calibration::empty_guide_channels),
                    spec.sigma_range, spec);
  }
  if (inputs.extra_guide) {
    scene.extra_guide_ = GuideSource(
        *inputs.extra_guide, scan(*inputs.extra_guide, &Calibration::empty_extra_guide_channels),
        options.extra_sigma, spec);
  }
  if (inputs.weights) {
    absl::StatusOr<Confidence> confidence = Confidence::Open(*inputs.weights, spec.border, monitor);
    if (!confidence.ok()) return confidence.status();
    scene.confidence_ = *std::move(confidence);
    scene.fills_weightless_ =
        inputs.guide && std::ranges::any_of(input.active, [&](const Channel& channel) {
          return channel.max - channel.min > kFarthestWeightless * working_peak;
        });
  }
  clock.Lap("scan");

  if (spec.pca_dims > 0 && spec.pca_dims < scene.patch_samples()) {
    learnt.patch_basis = options.calibration ? options.calibration->patch_basis
                                             : FindPatchBasis(scene, options.seed, monitor);
    if (std::ssize(learnt.patch_basis) != spec.pca_dims * scene.patch_samples()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "calibration.patch_basis has ", learnt.patch_basis.size(), " values: ", spec.pca_dims,
          " components of ", scene.patch_samples(), " samples need ",
          spec.pca_dims * scene.patch_samples(), ". Calibrate with the same options"));
    }
    clock.Lap("pca");
  }
  scene.calibration_ = std::move(learnt);
  return scene;
}

bool Scene::can_fill_all(const Options& options) const {
  // Results are not relative to the pixels' own values in that pass, which costs far ones digits.
  return options.fill && needs_filling(options) && guide_ && !input_.has_far_samples() &&
         options.method <= Method::kExact;
}

Scene Scene::ForFilling(const Spec& spec, const Options& options, bool all) const {
  const double working_peak = WorkingPeak(input_.tensor().info, input_.scan(), peak(), {});
  Scene scene(
      spec, monitor_,
      ValueSource(input_.tensor(), input_.scan(), working_peak, spec, /*for_filling=*/true));
  scene.guide_ = guide_;
  scene.extra_guide_ = extra_guide_;
  scene.confidence_ = confidence_;
  scene.fills_weightless_ = fills_weightless_;
  scene.least_filled_ = all ? 0 : options.fill ? kMissing : kWeightless;
  scene.calibration_ = calibration_;
  scene.working_peak_ = working_peak;
  return scene;
}

bool Scene::has_far_pixels() const {
  return input_.has_far_samples() || guide().has_far_samples() ||
         (extra_guide_ && extra_guide_->has_far_samples());
}

Frame Scene::FrameOf(const Box& box) const {
  return {input_.CentresOf(box), guide_ ? guide_->CentresOf(box) : Centres(),
          extra_guide_ ? extra_guide_->CentresOf(box) : Centres()};
}

bool Scene::Resolves(const Frame& frame, const Vec3& pixel) const {
  return input_.Resolves(frame.input, pixel) && (!guide_ || guide_->Resolves(frame.guide, pixel)) &&
         (!extra_guide_ || extra_guide_->Resolves(frame.extra_guide, pixel));
}

void Scene::Load(const Box& box, Block& block, const Frame& frame) const {
  LoadPlanes(box, frame, /*guide_only=*/false, block);
  if (!spec_.weighted) return;
  if (coarse_input_) {
    LoadCoarse(box, frame, block);
  } else {
    MarkGivers(confidence_, spec_.shape, block.lacking, block);
  }
  MarkReceivers(spec_.window, least_filled_.value_or(0), block);
}

void Scene::LoadPlanes(const Box& box, const Frame& frame, bool guide_only, Block& block) const {
  const bool fills_holes = guide().scan().has_holes && spec_.patch_pixels() > 1;
  const Box patched = Grown(box, spec_.patch);
  const Layout outer = Layout::Padded(fills_holes ? Grown(patched, spec_.patch) : patched);
  const int64_t corner = outer.Offset(Absolute(box, {}));
  const int64_t components = calibration_.patch_basis.empty() ? 0 : spec_.pca_dims;
  const bool clipped =
      spec_.border == Border::kClip && box[kX] != box[kX].Within({0, spec_.shape[kX]});

  std::vector<std::pair<const Source*, const Centres*>> sources;
  if (guide_) sources.emplace_back(&*guide_, &frame.guide);
  if (!guide_only) sources.emplace_back(&input_, &frame.input);
  if (extra_guide_) sources.emplace_back(&*extra_guide_, &frame.extra_guide);
  int64_t planes = components + (least_filled_ ? 1 : 0);
  block.has_holes = clipped || (fills_weightless_ && !least_filled_);
  for (const auto& [source, centres] : sources) {
    planes += source->planes();
    block.has_holes |= source->scan().has_holes && (!least_filled_ || source != &input_);
  }
  // The holes have a plane, and so has the guide that hides them or stands in for none.
  const bool has_spare = block.has_holes || guide().planes() == 0 || least_filled_;
  planes += has_spare ? 2 : 0;
  block.layout = {box, outer.row_stride, outer.slice_stride};
  block.kernel = spec_.kernel;
  block.guide.clear();
  block.values.clear();
  block.storage.Resize(planes, outer.length() + outer.row_stride + 2 * kLanes);
  // Planes are shifted so that the block's own rows are aligned, and a few floats before them can
  // be read.
  int64_t next = 0;
  const auto take = [&](int64_t count) {
    return block.storage[std::exchange(next, next + count)] +
           (RoundUp(corner, kLanes) - corner + kLanes);
  };
  const int64_t stride = block.storage.stride();

  float* holes = take(has_spare ? 1 : 0);
  if (block.has_holes) std::fill_n(holes, outer.length(), 0.0F);
  // The pixels to be filled keep their guide.
  float* lacking = least_filled_ ? take(1) : holes;
  if (least_filled_) std::fill_n(lacking, outer.length(), 0.0F);
  block.lacking = least_filled_ ? lacking + corner : nullptr;
  for (const auto& [source, centres] : sources) {
    const bool is_input = source == &input_;
    float* first = take(source->planes());
    if (is_input && fills_weightless_) MarkWeightless(outer, first, lacking);
    source->Read(outer, first, stride, is_input ? lacking : holes, monitor_, *centres);
    if (is_input && least_filled_) {
      for (int64_t plane = 0; plane < source->planes(); ++plane) {
        ClearMarked(lacking, outer.length(), first + plane * stride);
      }
    } else if (source == &guide()) {
      if (fills_holes) {
        FillHoles(outer, patched, spec_.patch, holes, {first, stride}, source->planes(), monitor_);
      }
      AddPatches(first + corner, take(components) + corner, block);
    }
    for (int64_t plane = 0; plane < source->planes(); ++plane) {
      const float* start = first + plane * stride + corner;
      if (is_input) block.values.push_back(start);
      if (extra_guide_ && source == &*extra_guide_) block.guide.push_back(start);
    }
  }

  float* spare = take(has_spare ? 1 : 0) + corner;
  if (block.guide.empty()) {
    std::fill_n(spare, outer.length() - corner, 0.0F);
    block.guide.push_back(spare);
  }
  if (block.has_holes) HideHoles(holes + corner, spare, block);
}

void Scene::LoadCoarse(const Box& box, const Frame& frame, Block& block) const {
  if (block.coarse == nullptr) block.coarse = std::make_unique<Block>();
  Block& coarse = *block.coarse;
  const Layout layout = Layout::Padded(Givers(spec_.window, box));
  coarse.layout = layout;
  coarse.kernel = block.kernel;
  coarse.has_holes = true;
  Planes& planes = coarse.storage;
  planes.Resize(1 + block.channels() + block.dims(), layout.length());
  float* holes = planes[0];
  const Rows<float> values = {planes[1], planes.stride()};
  const Rows<float> guides = {values[block.channels()], planes.stride()};
  coarse.values.clear();
  coarse.guide.clear();
  for (int64_t c = 0; c < block.channels(); ++c) coarse.values.push_back(values[c]);
  for (int64_t dim = 0; dim < block.dims(); ++dim) coarse.guide.push_back(guides[dim]);

  std::fill_n(holes, layout.length(), 0.0F);
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): Load has checked it.
  coarse_input_->Read(layout, values.data, values.stride, holes, monitor_, frame.input);
  const auto load = [&](const Box& rows, Block& fine) {
    LoadPlanes(rows, frame, /*guide_only=*/true, fine);
  };
  InterpolateGuide(spec_.window, load, layout, guides);
  MarkGivers(confidence_, ToVec3(input_.tensor().info.shape, 1), holes, coarse);
}

void Scene::MarkWeightless(const Layout& layout, float* scratch, float* marks) const {
  std::fill_n(scratch, layout.length(), 0.0F);
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): fills_weightless_ implies it.
  confidence_->ReadLogs(layout, spec_.shape, scratch);
  for (int64_t i = 0; i < layout.length(); ++i) {
    if (scratch[i] != kNoWeight) continue;
    marks[i] = kWeightless;
    scratch[i] = 0;
  }
}

void Scene::AddPatches(const float* planes, float* out, Block& block) const {
  const Layout& layout = block.layout;
  const int64_t stride = block.storage.stride();
  // A sample of every pixel's patch is just the channel's plane, shifted.
  std::vector<int64_t> shifts;
  for (int64_t plane = 0; plane < guide().planes(); ++plane) {
    ForEachRow(Grown({Range{0, 1}, Range{0, 1}, Range{0, 1}}, spec_.patch), [&](const Vec3& row) {
      for (int64_t x = row[kX]; x <= spec_.patch[kX]; ++x) {
        shifts.push_back(plane * stride + row[kZ] * layout.slice_stride +
                         row[kY] * layout.row_stride + x);
      }
    });
  }
  if (calibration_.patch_basis.empty()) {
    for (const int64_t shift : shifts) block.guide.push_back(planes + shift);
    return;
  }
  const int64_t samples = std::ssize(shifts);
  ForEachRow(layout.box, [&](const Vec3& row) {
    monitor_.Poll();
    const int64_t offset = layout.Offset(row);
    Multiply({.rows = spec_.pca_dims,
              .depth = samples,
              .columns = RoundUp(layout.box[kX].size(), kLanes),
              .left = {calibration_.patch_basis.data(), samples},
              .right = {planes + offset},
              .out = {out + offset, stride},
              .right_rows = shifts.data()});
  });
  for (int i = 0; i < spec_.pca_dims; ++i) block.guide.push_back(out + i * stride);
}

void Scene::HideHoles(const float* holes, float* out, Block& block) const {
  const Range columns = block.layout.box[kX];
  const Range kept = spec_.border == Border::kClip ? Range{0, spec_.shape[kX]} : columns;
  const float* first = block.guide[0];
  ForEachRow(block.layout.box, [&](const Vec3& row) {
    const int64_t offset = block.layout.Offset(row);
    for (int64_t i = offset; i < offset + columns.size(); ++i) {
      const float guide = first[i];
      out[i] = holes[i] != 0 ? kFarAway : guide;
    }
    const Range inside = columns.Within(kept);
    std::fill_n(out + offset, inside.begin - columns.begin, kFarAway);
    std::fill_n(out + offset + (inside.end - columns.begin), columns.end - inside.end, kFarAway);
  });
  if (block.self_guided()) block.values[0] = out;
  block.guide[0] = out;
}

}  // namespace hdfilter::internal
