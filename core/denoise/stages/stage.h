// A stage is one step from a tile's samples to its changes. To add one, write a file like the
// others in this folder, declare its kind below, and list it in pipeline.cc.

#ifndef CORE_DENOISE_STAGES_STAGE_H_
#define CORE_DENOISE_STAGES_STAGE_H_

#include <memory>
#include <optional>
#include <string_view>

#include "core/base/monitor.h"
#include "core/denoise/stages/canvas.h"
#include "core/denoise/stages/treatment.h"

namespace hdfilter::internal {

struct Needs {
  // How far from a pixel it reads what the stages before it have made.
  Vec3 reach{};
  // How far it reads the canvas's `samples`, and `noisy` with them. It is unset if it does not.
  std::optional<Vec3> sample_reach{};
  // Floating-point operations for each pixel within reach.
  double work = 0;
  // The floats that it keeps, beside the canvas: for each pixel of the outer layout, for each of
  // the inner one, and for each row and each column of the outer one.
  double outer_planes = 0;
  double inner_planes = 0;
  double per_row = 0;
  double per_column = 0;
};

// Holds scratch memory, so each thread has its own.
class Stage {
 public:
  virtual ~Stage() = default;

  // Does its part for `box`: the tile, and as much around it as the later stages read. The result
  // at a pixel must not depend on the box.
  virtual void Run(const Box& box, Canvas& canvas) = 0;
};

struct StageKind {
  // The entry of Timing::stages that it counts towards.
  std::string_view time;
  // Nothing if the outline has no use for it.
  std::optional<Needs> (*needs)(const Outline& outline);
  std::unique_ptr<Stage> (*make)(const Treatment& treatment, Monitor& monitor);
};

template <class T>
constexpr StageKind KindOf(std::string_view time) {
  return {time, T::Declare,
          [](const Treatment& treatment, Monitor& monitor) -> std::unique_ptr<Stage> {
            return std::make_unique<T>(treatment, monitor);
          }};
}

extern const StageKind kLoad;
extern const StageKind kReadMap;
extern const StageKind kFindMap;
extern const StageKind kMakePilots;
extern const StageKind kAverage;
extern const StageKind kKeepRareSpectra;
extern const StageKind kAddComponents;
extern const StageKind kKeepLines;
extern const StageKind kInspect;
extern const StageKind kRestore;
extern const StageKind kKeepFlux;
extern const StageKind kCountFlux;
extern const StageKind kShowNoise;

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_STAGE_H_
