#include "core/denoise/write_values.h"

#include <atomic>
#include <limits>
#include <memory>
#include <vector>

#include "core/base/parallel.h"
#include "core/base/samples.h"
#include "core/base/subnormals.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

template <class Out>
void WriteTile(const Call& call, const Source& source, const Changes& changes, double sign) {
  const TensorInfo& info = source.tensor().info;
  const Box region = RegionOf(info, call.options);
  const Layout layout = {region, region[kX].size(), region[kY].size() * region[kX].size()};
  const int64_t width = changes.layout.box[kX].size();
  const int64_t channels = info.channels;
  ForEachRow(changes.layout.box, [&](const Vec3& row) {
    Out* out = reinterpret_cast<Out*>(call.output.data()) + layout.Offset(row) * channels;
    std::fill_n(out, width * channels, Out{0});
    for (int64_t plane = 0; plane < source.planes(); ++plane) {
      const float* values = changes.planes[plane] + changes.layout.Offset(row);
      const double unit = sign * source.units()[plane];
      const int index = source.scan().active[plane].index;
      for (int64_t x = 0; x < width; ++x)
        out[x * channels + index] = Saturate<Out>(unit * values[x]);
    }
    if (!source.scan().has_missing_samples) return;
    VisitType(info.type, [&](auto zero) {
      const IsMissing<decltype(zero)> is_missing(StoredNodata(info));
      const auto* in =
          Samples<decltype(zero)>(source.tensor()) + Ravel(row, ToVec3(info.shape, 1)) * channels;
      for (int64_t i = 0; i < width * channels; ++i) {
        if (is_missing(in[i])) out[i] = std::numeric_limits<Out>::quiet_NaN();
      }
    });
  });
}

}  // namespace

void WriteValues(const Call& call, const Source& source, const Tiling& tiling,
                 const TileFilterFactory& make_filter, double sign) {
  const bool wide = OutputInfo(source.tensor().info, call.options).type == DataType::kFloat64;
  std::vector<std::unique_ptr<TileFilter>> filters(Workers(tiling.count()));
  std::vector<Changes> changes(filters.size());
  std::vector<StageClock> clocks(filters.size());
  std::atomic<int64_t> done = 0;
  ParallelFor(tiling.count(), [&](int64_t index, int worker) {
    if (filters[worker] == nullptr) filters[worker] = make_filter();
    changes[worker].Reset(tiling[index], source.planes());
    if (source.planes() > 0) {
      const FlushSubnormals flush;
      filters[worker]->Filter(index, changes[worker], clocks[worker]);
    }
    (wide ? WriteTile<double> : WriteTile<float>)(call, source, changes[worker], sign);
    call.monitor.Advance({static_cast<double>(++done) / static_cast<double>(tiling.count())});
    clocks[worker].Lap("output");
  });
  call.clock.Lap(clocks);
  call.monitor.Advance({1, call.output.size()});
}

}  // namespace hdfilter::internal
