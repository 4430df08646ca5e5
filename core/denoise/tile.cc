#include "core/denoise/tile.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/denoise/alike.h"
#include "core/guide/fill_holes.h"

namespace hdfilter::internal {
namespace {

Rows<float> From(Planes& planes, int64_t plane, int64_t offset) {
  return {planes[plane] + offset, planes.stride()};
}

// The rows of `planes` from `plane` on, from their pixel `x` on.
Rows<const float> From(Rows<const float> planes, int64_t plane, int64_t x) {
  return {planes[plane] + x, planes.stride};
}

// The factor that turns a pilot into a guide.
float ToGuide(const Recipe& recipe) {
  return static_cast<float>(GuideScale(RangeKernel::kGaussian) / recipe.sigma_range);
}

}  // namespace

Treatment::Treatment(const Source& source, const DenoiseSettings& settings,
                     const DenoiseModel& model, const Stripes& stripes, bool despike)
    : preparation{.stripes = stripes.empty() ? nullptr : &stripes} {
  bool counts = false;
  for (int64_t plane = 0; plane < source.planes(); ++plane) {
    const ChannelModel& channel = model.channels[plane];
    const double unit = source.units()[plane];
    preparation.curves.emplace_back(channel, channel.mean, unit);
    if (despike) {
      preparation.spike_noise.push_back(static_cast<float>(std::min(channel.noise / unit, 1e20)));
    }
    finishers.emplace_back(channel, unit);
    counts |= channel.law == NoiseModel::kPoisson;
  }
  for (const Subspace& subspace : model.subspaces) {
    groups.push_back({Projection(source, model, subspace), MakeRecipes(settings, subspace)});
    has_residue |= groups.back().projection.missed_dims() > 0;
    for (const Recipe& recipe : groups.back().recipes) coarse |= recipe.coarse.has_value();
  }
  // Small counts are often 0 for a few pixels on end.
  const bool whole = counts || Volume(settings.patch) < 16;
  for (const int axis : {kZ, kY, kX}) {
    flat_area[axis] = whole ? settings.patch[axis] : DivideUp(settings.patch[axis], 2);
  }
}

Box DenoiseTiles::Around(const Vec3& reach) const {
  Box box = Grown(tile_, reach);
  for (const int axis : {kZ, kY, kX}) box[axis] = box[axis].Within({0, settings_.spec.shape[axis]});
  return box;
}

Tally DenoiseTiles::Filter(int64_t /*index*/, Changes& changes, StageClock& clock) {
  tile_ = changes.layout.box;
  Load();
  FindFrozen();
  pilot_maker_.Reset(layout_, Around(settings_.PilotReach()), FillNearHoles());
  changes.planes.Fill(0);
  int64_t first = 0;
  for (const auto& [projection, recipes] : treatment_.groups) {
    if (projection.missed_dims() > 0) residue_.Keep(projection, changes);
    clock.Lap("project");
    DenoiseComponents(From(noisy_, first, 0), recipes, clock);
    AddChannels(projection, changes);
    first += projection.dims();
  }
  const int64_t valid = Finish(changes);
  clock.Lap("project");
  return {.valid_pixels = valid, .direct_pixels = valid};
}

void DenoiseTiles::Load() {
  // Past the border there is room for the window, and for the search for valid pixels.
  Box box = Grown(Around(settings_.Reach(treatment_.coarse)), settings_.fill());
  Box loaded;
  for (const int axis : {kZ, kY, kX})
    loaded[axis] = box[axis].Within({0, settings_.spec.shape[axis]});
  const Range window = tile_[kX].Grown(settings_.PilotReach()[kX]);
  box[kX] = {std::min(box[kX].begin, window.begin), std::max(box[kX].end, window.end)};
  const int64_t row_stride = RoundUp(box[kX].size(), kLanes) + kLanes;
  layout_ = {box, row_stride, row_stride * box[kY].size()};
  int64_t dims = 0;
  for (const Treatment::Group& group : treatment_.groups) dims += group.projection.dims();
  // The last plane tells which holes have been filled.
  noisy_.Resize(dims + 1, layout_.length() + row_stride);
  noisy_.Fill(0);
  masks_.Resize(3, layout_.length() + row_stride);
  masks_.Fill(0);
  holes_ = masks_[0];
  marks_ = masks_[1];
  frozen_ = masks_[2];
  std::fill_n(holes_, layout_.length(), 1.0F);
  if (treatment_.has_residue) residue_.Reset(tile_, source_.planes());
  ForEachRow(loaded, [&](const Vec3& row) { LoadRow(row, loaded[kX].size()); });
}

void DenoiseTiles::LoadRow(const Vec3& row, int64_t width) {
  monitor_.Poll();
  const Range columns = {row[kX], row[kX] + width};
  reader_.Read({Range{row[kZ], row[kZ] + 1}, Range{row[kY], row[kY] + 1}, columns});
  const int64_t offset = layout_.Offset(row);
  const int64_t padded = RoundUp(width, kLanes);
  const float* holes = reader_.holes(row);
  std::copy_n(holes, width, holes_ + offset);
  const Box& pooled = residue_.box();
  const bool is_pooled = pooled[kZ].contains(row[kZ]) && pooled[kY].contains(row[kY]);
  int64_t first = 0;
  for (const auto& [projection, recipes] : treatment_.groups) {
    const Rows<const float> channels = From(reader_.prepared(row), projection.planes().begin, 0);
    const Rows<float> components = From(noisy_, first, offset);
    projection.ToComponents(channels, padded, components);
    first += projection.dims();
    if (!is_pooled || projection.missed_dims() == 0) continue;
    const Range part = columns.Within(pooled[kX]);
    const int64_t x = part.begin - columns.begin;
    residue_.Record(projection, {row[kZ], row[kY], part.begin}, part.size(), From(channels, 0, x),
                    From(components, 0, x), holes + x);
  }
  // Weights without a pattern keep the changes of different channels from cancelling.
  float* marks = marks_ + offset;
  for (int64_t plane = 0; plane < source_.planes(); ++plane) {
    const double turns = static_cast<double>(plane) * std::numbers::phi;
    const auto weight = static_cast<float>(1 + turns - std::floor(turns));
    Blend(marks, 1, reader_.original(row)[plane], weight, padded, marks);
  }
  for (int64_t x = 0; x < width; ++x) marks[x] = holes[x] != 0 ? 0 : marks[x];
}

void DenoiseTiles::FindFrozen() {
  std::copy_n(holes_, layout_.length(), frozen_);
  const Vec3& size = treatment_.flat_area;
  std::vector<int64_t> offsets;
  for (int64_t i = Volume(size) - 1; i >= 0; --i) {
    offsets.push_back(layout_.Offset(Absolute(layout_.box, Unravel(i, size))));
  }
  Box starts = Around({size[kZ] - 1, size[kY] - 1, size[kX] - 1});
  for (const int axis : {kZ, kY, kX}) starts[axis].end -= size[axis] - 1;
  ForEachRow(starts, [&](const Vec3& row) {
    monitor_.Poll();
    const int64_t first = layout_.Offset(row);
    for (int64_t start = first; start < first + starts[kX].size(); ++start) {
      const float* marks = marks_ + start;
      if (!std::ranges::all_of(offsets, [&](int64_t i) { return marks[i] == marks[0]; })) continue;
      for (const int64_t offset : offsets) frozen_[start + offset] = 1;
    }
  });
}

const float* DenoiseTiles::FillNearHoles() {
  float* known = noisy_[noisy_.count() - 1];
  for (int64_t i = 0; i < layout_.length(); ++i) known[i] = 1 - holes_[i];
  if (source_.scan().has_holes) {
    FillHoles(layout_, Around(settings_.Reach(treatment_.coarse)), settings_.fill(), holes_,
              AsRows(noisy_), noisy_.count(), monitor_);
  }
  return known;
}

void DenoiseTiles::DenoiseComponents(Rows<const float> noisy, const std::vector<Recipe>& recipes,
                                     StageClock& clock) {
  const int64_t dims = std::ssize(recipes);
  const int64_t length = layout_.length();
  Planes& storage = block_.storage;
  storage.Resize(2 * dims, length + layout_.row_stride);
  block_.layout = layout_;
  block_.has_holes = true;
  block_.guide.clear();
  block_.values.clear();
  for (int64_t k = 0; k < dims; ++k) {
    float* pilot = storage[k];
    pilot_maker_.Make(recipes[k], noisy[k], pilot);
    // What is averaged is mostly the pilot. The rest brings back detail that shrinkage took.
    const float share = recipes[k].noisy_share;
    Blend(pilot, 1 - share, noisy[k], share, length, storage[dims + k]);
    Blend(pilot, ToGuide(recipes[k]), pilot, 0, length, pilot);
    block_.guide.push_back(pilot);
    block_.values.push_back(storage[dims + k]);
  }
  clock.Lap("guide");
  for (int64_t i = 0; i < length; ++i) storage[0][i] = holes_[i] != 0 ? kFarAway : storage[0][i];
  denoised_.Reset(tile_, dims);
  exact_.FilterTile(block_, denoised_);
  const int64_t width = denoised_.layout.row_stride;
  ForEachRow(tile_, [&](const Vec3& row) {
    const int64_t in = layout_.Offset(row);
    for (int64_t k = 0; k < dims; ++k) {
      float* out = denoised_.planes[k] + denoised_.layout.Offset(row);
      Blend(out, 1, block_.values[k] + in, 1, width, out);
    }
  });
  if (recipes[0].alike_range > 0) AverageWithAlike(recipes[0]);
  clock.Lap("filter");
}

void DenoiseTiles::AverageWithAlike(const Recipe& recipe) {
  float* result = denoised_.planes[0];
  Blend(result, 0.5F, result, 0, denoised_.layout.length(), result);
  // The guide is the pilot in other units.
  const float ratio = recipe.sigma_range / recipe.alike_range;
  AddAlikeMeans({layout_, block_.guide[0], tile_, settings_.alike_radius, ratio * ratio},
                0.5F / ToGuide(recipe), result, monitor_);
}

void DenoiseTiles::AddChannels(const Projection& projection, Changes& results) {
  const Range& planes = projection.planes();
  const int64_t width = results.layout.row_stride;
  rows_.Resize(planes.size(), width);
  ForEachRow(tile_, [&](const Vec3& row) {
    monitor_.Poll();
    const int64_t out = results.layout.Offset(row);
    projection.ToChannels(From(denoised_.planes, 0, out), width, AsRows(rows_));
    for (int64_t c = 0; c < planes.size(); ++c) {
      float* result = results.planes[planes.begin + c] + out;
      Blend(result, 1, rows_[c], 1, width, result);
    }
  });
}

int64_t DenoiseTiles::Finish(Changes& results) {
  const int64_t width = tile_[kX].size();
  int64_t valid = 0;
  ForEachRow(tile_, [&](const Vec3& row) {
    monitor_.Poll();
    reader_.Read({Range{row[kZ], row[kZ] + 1}, Range{row[kY], row[kY] + 1}, tile_[kX]});
    const float* frozen = frozen_ + layout_.Offset(row);
    valid += std::count(reader_.holes(row), reader_.holes(row) + width, 0.0F);
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      float* changes = results.planes[plane] + results.layout.Offset(row);
      treatment_.finishers[plane].ToChanges(
          reader_.original(row)[plane], reader_.prepared(row)[plane], std::span(changes, width));
      for (int64_t x = 0; x < width; ++x) changes[x] = frozen[x] != 0 ? 0 : changes[x];
    }
  });
  return valid;
}

}  // namespace hdfilter::internal
