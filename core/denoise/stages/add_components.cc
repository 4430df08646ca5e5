// Adds the components' steps to the changes of the channels.

#include <algorithm>

#include "core/denoise/stages/stage.h"

namespace hdfilter::internal {
namespace {

class AddComponents : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters) return std::nullopt;
    const auto channels = static_cast<double>(outline.channels);
    const auto dims = static_cast<double>(std::min(outline.components, kMostComponents));
    return Needs{
        .sample_reach = Vec3{}, .work = channels * (2 * dims + 20), .per_column = channels};
  }

  AddComponents(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment), monitor_(monitor) {}

  void Run(const Box& box, Canvas& canvas) override {
    const int64_t width = box[kX].size();
    for (const Treatment::Group& group : treatment_.groups) {
      const Range& planes = group.projection.planes();
      rows_.Resize(planes.size(), width);
      ForEachRow(box, [&](const Vec3& row) {
        monitor_.Poll();
        group.projection.ToChannels(
            From(canvas.steps.planes, group.first, canvas.steps.layout.Offset(row)),
            RoundUp(width, kLanes), AsRows(rows_));
        for (int64_t c = 0; c < planes.size(); ++c) {
          float* changes = canvas.changes[planes.begin + c] + canvas.inner.Offset(row);
          std::fill(rows_[c] + width, rows_[c] + RoundUp(width, kLanes), 0.0F);
          Blend(changes, 1, rows_[c], 1, width, changes);
        }
      });
    }
  }

 private:
  const Treatment& treatment_;
  Monitor& monitor_;
  Planes rows_;
};

}  // namespace

const StageKind kAddComponents = KindOf<AddComponents>("project");

}  // namespace hdfilter::internal
