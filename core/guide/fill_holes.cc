#include "core/guide/fill_holes.h"

#include <algorithm>
#include <vector>

namespace hdfilter::internal {

void FillHoles(const Layout& layout, const Box& box, const Vec3& reach, const float* holes,
               Rows<float> planes, int64_t count, Monitor& monitor) {
  // shells[i] has the offsets to the pixels at a chessboard distance of i + 1.
  std::vector<std::vector<int64_t>> shells(std::ranges::max(reach));
  ForEachRow(Grown({Range{0, 1}, Range{0, 1}, Range{0, 1}}, reach), [&](const Vec3& row) {
    for (int64_t x = row[kX]; x <= reach[kX]; ++x) {
      const int64_t distance = std::max({std::abs(row[kZ]), std::abs(row[kY]), std::abs(x)});
      if (distance == 0) continue;
      shells[distance - 1].push_back(row[kZ] * layout.slice_stride + row[kY] * layout.row_stride +
                                     x);
    }
  });

  std::vector<int64_t> valid;
  ForEachRow(box, [&](const Vec3& row) {
    monitor.Poll();
    const int64_t first = layout.Offset(row);
    for (int64_t hole = first; hole < first + box[kX].size(); ++hole) {
      if (holes[hole] == 0) continue;
      if (hole % kLanes == 0) monitor.Poll();
      valid.clear();
      for (size_t shell = 0; shell < shells.size() && valid.empty(); ++shell) {
        for (const int64_t offset : shells[shell]) {
          if (holes[hole + offset] == 0) valid.push_back(hole + offset);
        }
      }
      for (int64_t plane = 0; plane < count && !valid.empty(); ++plane) {
        float sum = 0;
        for (const int64_t neighbour : valid) sum += planes[plane][neighbour];
        planes[plane][hole] = sum / static_cast<float>(valid.size());
      }
    }
  });
}

}  // namespace hdfilter::internal
