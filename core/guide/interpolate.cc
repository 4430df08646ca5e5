#include "core/guide/interpolate.h"

#include <cmath>
#include <vector>

namespace hdfilter::internal {
namespace {

// The one or two pixels around a coarse pixel's centre, along one axis.
struct Between {
  Between(const AxisWindow& window, int64_t coarse) {
    // NOLINTNEXTLINE(bugprone-unchecked-optional-access): the input is upsampled.
    const double centre = window.coarse()->Centre(coarse);
    pixels = {static_cast<int64_t>(std::floor(centre)),
              static_cast<int64_t>(std::ceil(centre)) + 1};
    upper = static_cast<float>(centre - std::floor(centre));
  }

  float Weight(int64_t pixel) const { return pixel == pixels.begin ? 1 - upper : upper; }

  Range pixels;
  float upper;
};

struct Corner {
  int64_t offset = 0;
  float weight = 0;
};

}  // namespace

void InterpolateGuide(const Window& window, const GuideLoader& load, const Layout& layout,
                      Rows<float> out) {
  std::vector<Between> columns;
  for (int64_t x = layout.box[kX].begin; x < layout.box[kX].end; ++x)
    columns.emplace_back(window[kX], x);
  const Range width = {columns.front().pixels.begin, columns.back().pixels.end};
  Block fine;
  std::vector<Corner> rows;
  std::vector<Corner> corners;
  ForEachRow(layout.box, [&](const Vec3& start) {
    const Between z(window[kZ], start[kZ]);
    const Between y(window[kY], start[kY]);
    load({z.pixels, y.pixels, width}, fine);
    rows.clear();
    ForEachRow(fine.layout.box, [&](const Vec3& row) {
      rows.push_back(
          {fine.layout.Offset(row) - width.begin, z.Weight(row[kZ]) * y.Weight(row[kY])});
    });
    int64_t to = layout.Offset(start);
    for (const Between& column : columns) {
      corners.clear();
      float total = 0;
      for (const Corner& row : rows) {
        for (int64_t x = column.pixels.begin; x < column.pixels.end; ++x) {
          if (fine.IsHole(row.offset + x)) continue;
          total +=
              corners.emplace_back(Corner{row.offset + x, row.weight * column.Weight(x)}).weight;
        }
      }
      const float scale = total > 0 ? 1 / total : 0;
      for (int64_t dim = 0; dim < fine.dims(); ++dim) {
        // Going by differences gives a flat guide back exactly.
        const float* plane = fine.guide[dim];
        const float first = total > 0 ? plane[corners[0].offset] : 0;
        float sum = 0;
        for (const Corner& corner : corners) sum += corner.weight * (plane[corner.offset] - first);
        out[dim][to] = first + sum * scale;
      }
      if (total == 0) out[0][to] = kFarAway;
      ++to;
    }
  });
}

}  // namespace hdfilter::internal
