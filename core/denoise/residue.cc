#include "core/denoise/residue.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace hdfilter::internal {
namespace {

enum Plane { kValid, kCounts, kSums, kSpare, kAlone, kGate, kFirst, kSecond, kThird, kPlanes };

// From 0 to 1 as the squared length of a vector goes from 4 to 8 deviations above that of noise in
// `dims` dimensions.
float Surprise(float squared, float dims) {
  const float deviations = (squared - dims) / (std::sqrt(2 * dims) + 1);
  return std::min(std::max(deviations / 4 - 1, 0.0F), 1.0F);
}

}  // namespace

void Residue::Reset(const Box& tile, int64_t planes) {
  tile_ = tile;
  const Box box = Grown(Grown(tile, pool_), pool_);
  const int64_t row_stride = RoundUp(box[kX].size(), kLanes) + kLanes;
  layout_ = {box, row_stride, row_stride * box[kY].size()};
  missed_.Resize(planes, layout_.length());
  missed_.Fill(0);
  scratch_.Resize(kPlanes, layout_.length());
  scratch_.Fill(0);
}

void Residue::Record(const Projection& projection, const Vec3& at, int64_t width,
                     Rows<const float> channels, Rows<const float> components, const float* holes) {
  const int64_t first = layout_.Offset(at);
  const int64_t padded = RoundUp(width, kLanes);
  const Rows<float> missed = {missed_[projection.planes().begin] + first, missed_.stride()};
  projection.ToChannels(components, padded, missed);
  float* valid = scratch_[kValid] + first;
  for (int64_t x = 0; x < width; ++x) valid[x] = 1 - holes[x];
  for (int64_t c = 0; c < projection.planes().size(); ++c) {
    const int64_t used = projection.has_noise(c) ? width : 0;
    float* row = missed[c];
    const float* samples = channels[c];
    for (int64_t x = 0; x < used; ++x) row[x] = valid[x] * (samples[x] - row[x]);
    std::fill(row + used, row + padded, 0.0F);
  }
}

void Residue::Pool(const float* plane, float* sums) {
  const Vec3 strides = {layout_.slice_stride, layout_.row_stride, 1};
  float* spare = scratch_[kSpare];
  // The buffers alternate, and the last axis must end in `sums`.
  if (std::ranges::count(pool_, 0) == 1) std::swap(sums, spare);
  if (pool_ == Vec3{}) std::copy_n(plane, layout_.length(), sums);
  for (const int axis : {kZ, kY, kX}) {
    if (pool_[axis] == 0) continue;
    const int64_t reach = pool_[axis] * strides[axis];
    const int64_t count = layout_.length() - 2 * reach;
    float* to = sums + reach;
    std::fill_n(sums, reach, 0.0F);
    std::fill_n(to + count, reach, 0.0F);
    // Two taps at a time halve the passes over memory.
    const float* so_far = plane + reach;
    for (int64_t tap = 1; tap <= pool_[axis]; ++tap) {
      const float* before = plane + reach - tap * strides[axis];
      const float* after = plane + reach + tap * strides[axis];
      for (int64_t i = 0; i < count; ++i) to[i] = so_far[i] + before[i] + after[i];
      so_far = to;
    }
    plane = sums;
    std::swap(sums, spare);
  }
}

void Residue::Keep(const Projection& projection, Changes& changes) {
  KeepAlone(projection, changes);
  if (FindPools(projection)) KeepPooled(projection, changes);
}

void Residue::AddTo(Changes& changes, int64_t plane, const float* shares, const float* values) {
  const int64_t width = tile_[kX].size();
  ForEachRow(tile_, [&](const Vec3& row) {
    const int64_t in = layout_.Offset(row);
    float* out = changes.planes[plane] + changes.layout.Offset(row);
    for (int64_t x = 0; x < width; ++x) out[x] += shares[in + x] * values[in + x];
  });
}

void Residue::KeepAlone(const Projection& projection, Changes& changes) {
  const int64_t length = layout_.length();
  const Range& planes = projection.planes();
  const auto dims = static_cast<float>(projection.missed_dims());
  float* alone = scratch_[kAlone];
  float* shares = scratch_[kFirst];
  std::fill_n(shares, length, 0.0F);
  for (int64_t plane = planes.begin; plane < planes.end; ++plane) {
    monitor_.Poll();
    const float* missed = missed_[plane];
    for (int64_t i = 0; i < length; ++i) shares[i] += missed[i] * missed[i];
  }
  for (int64_t i = 0; i < length; ++i) {
    alone[i] = Surprise(shares[i], dims);
    shares[i] = alone[i] * (1 - dims / std::max(shares[i], dims));
  }
  for (int64_t plane = planes.begin; plane < planes.end; ++plane) {
    monitor_.Poll();
    float* missed = missed_[plane];
    AddTo(changes, plane, shares, missed);
    for (int64_t i = 0; i < length; ++i) missed[i] *= 1 - alone[i];
  }
}

bool Residue::FindPools(const Projection& projection) {
  const int64_t length = layout_.length();
  float* counts = scratch_[kCounts];
  float* sums = scratch_[kSums];
  float* gate = scratch_[kGate];
  Pool(scratch_[kValid], counts);
  std::fill_n(gate, length, 0.0F);
  for (int64_t plane = projection.planes().begin; plane < projection.planes().end; ++plane) {
    monitor_.Poll();
    Pool(missed_[plane], sums);
    for (int64_t i = 0; i < length; ++i) gate[i] += sums[i] * sums[i];
  }
  const auto dims = static_cast<float>(projection.missed_dims());
  const float variance = projection.coarse_variance();
  for (int64_t i = 0; i < length; ++i) {
    gate[i] = Surprise(gate[i] / (variance * std::max(counts[i], 1.0F)), dims);
  }
  return std::any_of(gate, gate + length, [](float share) { return share > 0; });
}

// The pools that stand out give the spectrum of what is there, and each pixel under them keeps as
// much of that spectrum as it has. A pool's mean would blur a plume's edge instead.
void Residue::KeepPooled(const Projection& projection, Changes& changes) {
  const int64_t length = layout_.length();
  const Range& planes = projection.planes();
  const float* gate = scratch_[kGate];
  float* sums = scratch_[kSums];
  float* spectrum = scratch_[kFirst];
  const auto find_spectrum = [&](int64_t plane) {
    monitor_.Poll();
    Pool(missed_[plane], sums);
    for (int64_t i = 0; i < length; ++i) sums[i] *= gate[i];
    Pool(sums, spectrum);
  };
  float* shares = scratch_[kSecond];
  float* norms = scratch_[kThird];
  std::fill_n(shares, length, 0.0F);
  std::fill_n(norms, length, 0.0F);
  for (int64_t plane = planes.begin; plane < planes.end; ++plane) {
    find_spectrum(plane);
    const float* missed = missed_[plane];
    for (int64_t i = 0; i < length; ++i) {
      shares[i] += missed[i] * spectrum[i];
      norms[i] += spectrum[i] * spectrum[i];
    }
  }
  // A plume lifts several of the pools over a pixel, and chance seldom more than one.
  Pool(gate, sums);
  constexpr float kEnough = 5;
  for (int64_t i = 0; i < length; ++i) {
    shares[i] = std::min(sums[i] / kEnough, 1.0F) * shares[i] / std::max(norms[i], 1e-12F);
  }
  for (int64_t plane = planes.begin; plane < planes.end; ++plane) {
    find_spectrum(plane);
    AddTo(changes, plane, shares, spectrum);
  }
}

}  // namespace hdfilter::internal
