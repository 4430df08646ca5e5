#include "core/papers/sample.h"

#include <algorithm>

#include "core/base/random.h"
#include "core/base/tiling.h"

namespace hdfilter::internal {

int64_t SamplePixels(int landmarks) { return std::max(8192, 64 * landmarks); }

GuideSample SampleGuide(const Job& job) {
  // Pixels are loaded in runs. Neighbours are alike, so few of each are taken.
  constexpr int64_t kStep = 4;
  // Further rounds make up for holes.
  constexpr int kMostRounds = 16;
  const Vec3& shape = job.scene.spec().shape;
  const int64_t wanted = SamplePixels(job.options.landmarks);
  const bool takes_all = Volume(shape) <= wanted;
  const Tiling runs({Range{0, shape[kZ]}, Range{0, shape[kY]}, Range{0, shape[kX]}},
                    {1, 1, kLanes});
  const int64_t strata = takes_all ? runs.count() : std::min(runs.count(), wanted * kStep / kLanes);
  Random random(job.options.seed, 2);
  GuideSample sample;
  Block block;
  for (int round = 0; round < (takes_all ? 1 : kMostRounds) && 2 * sample.count < wanted; ++round) {
    for (int64_t stratum = 0; stratum < strata; ++stratum) {
      job.monitor.Poll();
      const int64_t first = runs.count() * stratum / strata;
      const Box run = runs[first + random.Below(runs.count() * (stratum + 1) / strata - first)];
      job.scene.Load(run, block);
      if (sample.planes.count() == 0) sample.planes.Resize(block.dims(), 2 * wanted);
      const int64_t width = run[kX].size();
      for (int64_t x = takes_all ? 0 : random.Below(kStep); x < width; x += takes_all ? 1 : kStep) {
        if (block.IsHole(x)) continue;
        for (int64_t dim = 0; dim < block.dims(); ++dim) {
          sample.planes[dim][sample.count] = block.guide[dim][x];
        }
        ++sample.count;
      }
    }
  }
  return sample;
}

}  // namespace hdfilter::internal
