#include "core/denoise/estimate/floor.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <vector>

#include "core/denoise/estimate/grain.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/model/dct.h"

namespace hdfilter::internal {
namespace {

constexpr int64_t kSide = 32;
constexpr int64_t kPatches = 24;
// A smooth spectrum changes little across one ring. All but the last make up the middle band.
constexpr std::array kRings = {Band{kMiddleBand.from, 0.39F}, Band{0.39F, 0.49F},
                               Band{0.49F, 0.59F}, Band{0.59F, kMiddleBand.to}, kHighBand};

// The DCT under a Hann window, scaled so that white noise keeps its variance.
class Periodogram {
 public:
  Periodogram() {
    for (Planes* planes : {&basis_, &transposed_, &half_, &spectrum_}) planes->Resize(kSide, kSide);
    for (int64_t i = 0; i < kSide; ++i) {
      const double window =
          std::pow(std::sin(std::numbers::pi * (i + 0.5) / kSide), 2) / std::sqrt(0.375);
      for (int64_t k = 0; k < kSide; ++k) {
        basis_[k][i] = transposed_[i][k] = static_cast<float>(window * DctBasis(kSide, k, i));
        const auto radius = static_cast<float>(std::hypot(i, k) / kSide);
        for (size_t ring = 0; ring < kRings.size(); ++ring) {
          if (kRings[ring].contains(radius)) members_[ring].push_back(i * spectrum_.stride() + k);
        }
      }
    }
  }

  // Variances, in place of the deviations.
  Floor Measure(const Planes& patch) {
    // The median of a Gaussian's square.
    constexpr double kMedian = 0.455;
    Multiply({kSide, kSide, kSide, AsRows(basis_), AsRows(patch), AsRows(half_)});
    Multiply({kSide, kSide, kSide, AsRows(half_), AsRows(transposed_), AsRows(spectrum_)});
    Floor floor;
    double in_middle = 0;
    std::vector<float> sizes;
    for (const std::vector<int64_t>& ring : members_) {
      sizes.clear();
      for (const int64_t i : ring) sizes.push_back(std::abs(spectrum_[0][i]));
      floor.high = std::pow(Median(sizes), 2) / kMedian;
      if (&ring == &members_.back()) break;
      floor.middle += floor.high * static_cast<double>(ring.size());
      in_middle += static_cast<double>(ring.size());
    }
    floor.middle /= in_middle;
    return floor;
  }

 private:
  Planes basis_, transposed_, half_, spectrum_;
  std::array<std::vector<int64_t>, kRings.size()> members_;
};

// Flat areas, as in a mask or a drawing, have no floor whatever the noise is elsewhere.
bool IsPartlyFlat(const Planes& patch) {
  int64_t repeats = 0;
  for (int64_t y = 0; y < kSide; ++y) {
    for (int64_t x = 1; x < kSide; ++x) repeats += patch[y][x] == patch[y][x - 1] ? 1 : 0;
  }
  return 2 * repeats > kSide * kSide;
}

}  // namespace

std::optional<Floor> MeasureFloor(const Source& source, const Cells& cells, int64_t spacing,
                                  std::span<const double> weights, Monitor& monitor) {
  const Lattice lattice = {spacing};
  const Vec3 shape = lattice.ShapeIn(ToVec3(source.tensor().info.shape, 1));
  if (std::min(shape[kY], shape[kX]) < kSide) return std::nullopt;
  const Preparation as_it_is;
  SampleReader reader(source, as_it_is, monitor);
  Periodogram periodogram;
  Planes patch;
  patch.Resize(kSide, kSide);
  std::vector<double> highs;
  double middle = 0;
  for (int64_t i = 0; i < std::min(kPatches, cells.count); ++i) {
    monitor.Poll();
    // Steps of the golden ratio fall on no few columns.
    Box box = cells.boxes[static_cast<int64_t>(std::fmod(i * std::numbers::phi, 1) * cells.count)];
    for (const int axis : {kY, kX}) {
      const int64_t begin = std::clamp<int64_t>(box[axis].begin - 12, 0, shape[axis] - kSide);
      box[axis] = {begin, begin + kSide};
    }
    reader.Read(box, lattice);
    patch.Fill(0);
    bool whole = true;
    ForEachRow(box, [&](const Vec3& row) {
      float* out = patch[row[kY] - box[kY].begin];
      for (int64_t plane = 0; plane < source.planes(); ++plane) {
        Blend(out, 1, reader.original(row)[plane], static_cast<float>(weights[plane]), kSide, out);
      }
      whole &= std::count(reader.holes(row), reader.holes(row) + kSide, 0.0F) == kSide;
    });
    if (!whole || IsPartlyFlat(patch)) continue;
    const Floor floor = periodogram.Measure(patch);
    middle += floor.middle;
    highs.push_back(floor.high);
  }
  if (2 * std::ssize(highs) < kPatches) return std::nullopt;
  std::ranges::sort(highs);
  return Floor{std::sqrt(middle / static_cast<double>(highs.size())),
               std::sqrt(highs[highs.size() / 4])};
}

}  // namespace hdfilter::internal
