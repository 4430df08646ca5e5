#include "core/denoise/stages/pipeline.h"

#include <algorithm>
#include <array>

#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// In their order.
constexpr std::array kStages = {&kLoad,     &kReadMap,         &kFindMap,       &kMakePilots,
                                &kAverage,  &kKeepRareSpectra, &kAddComponents, &kKeepLines,
                                &kInspect,  &kRestore,         &kKeepFlux,      &kCountFlux,
                                &kShowNoise};

Vec3 Plus(const Vec3& a, const Vec3& b) { return {a[kZ] + b[kZ], a[kY] + b[kY], a[kX] + b[kX]}; }

Vec3 Larger(const Vec3& a, const Vec3& b) {
  return {std::max(a[kZ], b[kZ]), std::max(a[kY], b[kY]), std::max(a[kX], b[kX])};
}

// The size of `tile` with a margin inside the image, and `beyond` it on each side, as planes hold
// it.
Vec3 Padded(const Vec3& shape, const Vec3& tile, const Vec3& margin, const Vec3& beyond = {}) {
  Vec3 size;
  for (const int axis : {kZ, kY, kX}) {
    size[axis] = std::min(tile[axis] + 2 * margin[axis], shape[axis]) + 2 * beyond[axis];
  }
  size[kX] += 2 * kLanes;
  return size;
}

Vec3 Beyond(const Schedule& schedule) {
  return Larger(schedule.outline.sizes.fill(), {0, 0, schedule.overhang});
}

// Coarse noise is filtered in lattices, each of which has a part of the tile. This many times the
// tile along y and x keeps their halos from costing too much.
int64_t Enlargement(const Outline& outline) { return std::min<int64_t>(outline.spacing, 2); }

double Bytes(const Schedule& schedule, const Vec3& tile) {
  const Outline& outline = schedule.outline;
  const Vec3 outer = Padded(outline.sizes.shape, tile, schedule.outer, Beyond(schedule));
  const Vec3 inner = Padded(outline.sizes.shape, tile, schedule.inner);
  const auto channels = static_cast<double>(outline.channels);
  // The canvas's own planes.
  Needs all = {.outer_planes = 2.0 * static_cast<double>(outline.components) + 4,
               .inner_planes =
                   channels * (2 + (outline.alters_samples ? 1 : 0) + (outline.has_gaps ? 1 : 0)) +
                   static_cast<double>(outline.components)};
  for (const Schedule::Step& step : schedule.steps) {
    for (const auto part :
         {&Needs::outer_planes, &Needs::inner_planes, &Needs::per_row, &Needs::per_column}) {
      all.*part += step.needs.*part;
    }
  }
  const int64_t by = Enlargement(outline);
  const Vec3 changes = Padded(outline.sizes.shape, {tile[kZ], tile[kY] * by, tile[kX] * by}, {});
  return sizeof(float) * (all.outer_planes * static_cast<double>(Volume(outer) + outer[kX]) +
                          all.inner_planes * static_cast<double>(Volume(inner)) +
                          all.per_row * static_cast<double>(outer[kY] + 1) +
                          all.per_column * static_cast<double>(outer[kX]) +
                          channels * static_cast<double>(Volume(changes)));
}

Vec3 FittedTile(const Schedule& schedule, const Box& region) {
  return FitTile({.shape = schedule.outline.sizes.shape, .region = region},
                 schedule.outline.sizes.tile,
                 [&](const Vec3& tile) { return Bytes(schedule, tile); });
}

}  // namespace

Schedule::Schedule(const Outline& outline) : outline(outline) {
  Vec3 margin{};
  for (int64_t i = std::ssize(kStages) - 1; i >= 0; --i) {
    const std::optional<Needs> needs = kStages.at(i)->needs(outline);
    if (!needs) continue;
    // The first stage loads what any other reads.
    if (i == 0) outer = margin = Larger(margin, inner);
    steps.insert(steps.begin(), {kStages.at(i), *needs, margin});
    if (needs->sample_reach) inner = Larger(inner, Plus(margin, *needs->sample_reach));
    if (kStages.at(i) == &kAverage) overhang = needs->reach[kX];
    margin = Plus(margin, needs->reach);
  }
}

Vec3 Schedule::Halo() const {
  const Vec3 reach = Plus(outer, steps.front().needs.reach);
  return {reach[kZ], reach[kY] * outline.spacing, reach[kX] * outline.spacing};
}

Vec3 Schedule::Tile(const Box& region) const {
  const Vec3 tile = FittedTile(*this, region);
  return {tile[kZ], tile[kY] * Enlargement(outline), tile[kX] * Enlargement(outline)};
}

Cost Schedule::CostOf(const Box& region) const {
  const Vec3& shape = outline.sizes.shape;
  const Vec3 tile = FittedTile(*this, region);
  double work = 0;
  for (const Step& step : steps) {
    const Vec3 reach = Plus(step.margin, step.needs.reach);
    work +=
        step.needs.work * static_cast<double>(Volume(Padded(shape, tile, reach, Beyond(*this))));
  }
  // An outline that needs less may fit a larger tile into the same budget.
  Vec3 largest = Size(region);
  for (const int axis : {kZ, kY, kX}) {
    largest[axis] = std::min(largest[axis], outline.sizes.tile[axis] + (axis == kX ? kLanes : 0));
  }
  return {.work = work * static_cast<double>(Tiling(region, tile).count()),
          .bytes_per_thread =
              std::min(Bytes(*this, largest), std::max(kTileBytes, Bytes(*this, tile)))};
}

Pipeline::Pipeline(const Treatment& treatment, const Schedule& schedule,
                   std::span<Evidence> evidence, Monitor& monitor)
    : schedule_(schedule), evidence_(evidence) {
  for (const Schedule::Step& step : schedule.steps) {
    stages_.push_back(step.kind->make(treatment, monitor));
  }
}

Tally Pipeline::Filter(int64_t index, Changes& changes, StageClock& clock) {
  const int64_t spacing = schedule_.outline.spacing;
  canvas_.evidence = {};
  for (int64_t phase = 0; phase < spacing * spacing; ++phase) {
    canvas_.lattice = {spacing, phase / spacing, phase % spacing};
    canvas_.shape = canvas_.lattice.ShapeIn(schedule_.outline.sizes.shape);
    canvas_.tile = canvas_.lattice.Within(changes.layout.box);
    if (Volume(Size(canvas_.tile)) == 0) continue;
    LayOut();
    for (size_t i = 0; i < stages_.size(); ++i) {
      stages_[i]->Run(canvas_.Around(canvas_.tile, schedule_.steps[i].margin), canvas_);
      clock.Lap(schedule_.steps[i].kind->time);
    }
    Deliver(changes);
  }
  evidence_[index] = canvas_.evidence;
  return {};
}

void Pipeline::LayOut() {
  const Outline& outline = schedule_.outline;
  const Box box = Grown(canvas_.Around(canvas_.tile, schedule_.outer), Beyond(schedule_));
  const int64_t row_stride = RoundUp(box[kX].size(), kLanes) + kLanes;
  canvas_.outer = {box, row_stride, row_stride * box[kY].size()};
  const int64_t length = canvas_.outer.length() + row_stride;
  canvas_.noisy.Resize(outline.components + 1, length);
  canvas_.pilots.Resize(outline.components, length);
  masks_.Resize(3, length);
  masks_.Fill(1);
  canvas_.holes = masks_[0];
  canvas_.frozen = masks_[1];
  canvas_.scale = masks_[2];

  canvas_.inner = Layout::Padded(canvas_.Around(canvas_.tile, schedule_.inner));
  const int64_t inner_length = canvas_.inner.length() + kLanes;
  canvas_.samples.Resize(outline.channels, inner_length);
  canvas_.originals.Resize(outline.alters_samples ? outline.channels : 0, inner_length);
  canvas_.missing.Resize(outline.has_gaps ? outline.channels : 0, inner_length);
  canvas_.changes.Resize(outline.channels, inner_length);
}

void Pipeline::Deliver(Changes& changes) const {
  const int64_t width = canvas_.tile[kX].size();
  const int64_t spacing = canvas_.lattice.spacing;
  for (int64_t plane = 0; plane < canvas_.changes.count(); ++plane) {
    ForEachRow(canvas_.tile, [&](const Vec3& row) {
      const float* from = canvas_.changes[plane] + canvas_.inner.Offset(row);
      float* to = changes.planes[plane] + changes.layout.Offset(canvas_.lattice.InImage(row));
      if (spacing == 1) std::copy_n(from, width, to);
      for (int64_t x = 0; spacing > 1 && x < width; ++x) to[x * spacing] = from[x];
    });
  }
}

}  // namespace hdfilter::internal
