// Runs the stages on a tile. The halo, the tile's size and the cost follow from what they declare.

#ifndef CORE_DENOISE_STAGES_PIPELINE_H_
#define CORE_DENOISE_STAGES_PIPELINE_H_

#include <memory>
#include <span>
#include <vector>

#include "core/denoise/stages/stage.h"
#include "core/tiles/job.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

// The stages that an outline calls for. Distances are those of its lattice.
struct Schedule {
  struct Step {
    const StageKind* kind;
    Needs needs;
    // How far around the tile it works.
    Vec3 margin;
  };

  explicit Schedule(const Outline& outline);

  // In the image's own pixels: how far a result depends on others, and the tile for `region`.
  Vec3 Halo() const;
  Vec3 Tile(const Box& region) const;

  // An upper bound for any outline that needs no more than this one.
  Cost CostOf(const Box& region) const;

  Outline outline;
  std::vector<Step> steps;
  // How far around the tile the canvas's layouts reach, and how far the outer one does past the
  // left and right borders.
  Vec3 inner{};
  Vec3 outer{};
  int64_t overhang = 0;
};

class Pipeline : public TileFilter {
 public:
  // Each tile leaves what it saw in its own entry of `evidence`.
  Pipeline(const Treatment& treatment, const Schedule& schedule, std::span<Evidence> evidence,
           Monitor& monitor);

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override;

 private:
  void LayOut();
  // Copies the canvas's changes to their pixels of `changes`.
  void Deliver(Changes& changes) const;

  const Schedule& schedule_;
  std::span<Evidence> evidence_;
  std::vector<std::unique_ptr<Stage>> stages_;
  Canvas canvas_;
  Planes masks_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_PIPELINE_H_
