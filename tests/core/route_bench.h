// Runs one route of "auto" on boxes of an image, whatever its price and with no check.

#ifndef TESTS_CORE_ROUTE_BENCH_H_
#define TESTS_CORE_ROUTE_BENCH_H_

#include <optional>

#include "core/auto/route.h"
#include "core/base/subnormals.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

// The request must be valid, and outlive it.
class RouteBench {
 public:
  RouteBench(const Inputs& inputs, const Options& options)
      : spec_(MakeSpec(inputs, options)),
        scene_(Scene::Open(inputs, options, spec_, monitor_, clock_).value()),
        output_(Tensor::Allocate(OutputInfo(EnlargedInfo(inputs), options)).value()),
        sink_(scene_.input(), spec_.region, output_.info(), output_.bytes()),
        job_{options, scene_, sink_, monitor_, clock_},
        target_(scene_, options.target_psnr_db),
        tile_(job_, target_) {}

  // Loads `box` as a tile of one part. False if it has nothing to filter.
  bool Load(const Box& box, bool unfolds) {
    tile_.Load(0, box, unfolds, clock_);
    changes_.Reset(box, scene_.input().planes());
    risks_.Resize(1, changes_.layout.length());
    part_ = {.changes = &changes_, .risks = risks_[0], .valid = CountValid(tile_.block, box)};
    return part_.valid > 0 && changes_.planes.count() > 0;
  }

  // Nothing if the route declines or gives up.
  std::optional<Outcome> Run(Route& route) {
    const FlushSubnormals flush;
    route.Begin();
    if (route.Price(part_) == kDeclined) return std::nullopt;
    return route.Run(part_, kDeclined);
  }

  // Repairs the riskiest pixels, as "auto" would, and writes the part to the output.
  void Finish(const Outcome& outcome) {
    const double tolerance = target_.Tolerance(tile_.FindMovement(part_), outcome.ripples);
    tile_.Repair(part_, static_cast<float>(target_.WorstRisk(tolerance)));
    sink_.Write(changes_);
  }

  const Spec& spec() const { return spec_; }
  Tile& tile() { return tile_; }
  const Part& part() const { return part_; }
  Tensor& output() { return output_; }

 private:
  Spec spec_;
  ProgressHook no_hook_;
  Monitor monitor_{no_hook_};
  StageClock clock_;
  Scene scene_;
  Tensor output_;
  Sink sink_;
  Job job_;
  Target target_;
  Tile tile_;
  Changes changes_;
  Planes risks_;
  Part part_;
};

}  // namespace hdfilter::internal

#endif  // TESTS_CORE_ROUTE_BENCH_H_
