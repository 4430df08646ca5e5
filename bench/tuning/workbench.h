// One request of "auto", taken apart so that its pieces can be run and timed on single tiles.

#ifndef BENCH_TUNING_WORKBENCH_H_
#define BENCH_TUNING_WORKBENCH_H_

#include "core/auto/landmark_chooser.h"
#include "core/auto/low_rank_pass.h"
#include "core/auto/route.h"
#include "core/base/tiling.h"

namespace hdfilter::internal {

// The tensors must outlive it.
struct Workbench {
  Workbench(const Inputs& inputs, Options given)
      : options(std::move(given)),
        spec(MakeSpec(inputs, options)),
        scene(Scene::Open(inputs, options, spec, monitor, clock).value()),
        sink(scene.input(), spec.region, inputs.input.info, {}),
        target(scene, options.target_psnr_db),
        plan(MakeLowRankPlan(spec)) {}

  // Loads a tile for the low-rank route.
  void Begin(int64_t index) {
    changes.Reset(tiling[index], scene.input().planes());
    tile.Begin(index, changes, clock);
    tile.Load(Sources(spec.window, tiling[index]));
    tile.Survey();
  }

  // Loads the middle tile of this size for `route`.
  void Begin(const Vec3& size, const Route& route) {
    const Tiling tiles(spec.region, size);
    const Vec3& counts = tiles.counts();
    const int64_t middle = Ravel({counts[kZ] / 2, counts[kY] / 2, counts[kX] / 2}, counts);
    changes.Reset(tiles[middle], scene.input().planes());
    tile.Begin(middle, changes, clock);
    tile.Load(route.Needs(tile));
  }

  ProgressHook no_hook;
  Monitor monitor{no_hook};
  StageClock clock;
  Options options;
  Spec spec;
  Scene scene;
  Sink sink;  // Never written.
  Job job{options, scene, sink, monitor, clock};
  Target target;
  LowRankPlan plan;
  Tiling tiling{spec.region, plan.tile};
  BlurCache blurs{spec.window};
  Changes changes;
  Tile tile{job, target};
  LowRankPass pass{blurs, monitor};
};

}  // namespace hdfilter::internal

#endif  // BENCH_TUNING_WORKBENCH_H_
