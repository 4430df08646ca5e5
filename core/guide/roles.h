// Says which pixels of a weighted block give, and which receive.

#ifndef CORE_GUIDE_ROLES_H_
#define CORE_GUIDE_ROLES_H_

#include <optional>

#include "core/base/block.h"
#include "core/guide/confidence.h"
#include "core/plan/window.h"

namespace hdfilter::internal {

// The planes of Block::weighing.
inline constexpr int64_t kWeighingPlanes = 3;

// Sets `gives` and `log_gives`. The pixels that are holes, or that `lacking` marks if it is given,
// give nothing. The block lies in an image of `shape`.
void MarkGivers(const std::optional<Confidence>& confidence, const Vec3& shape,
                const float* lacking, Block& block);

// Sets `receives`, once the givers are marked. A pixel receives if it is no hole and has a giver in
// its window. Its mark in `lacking` must also be at least `least_mark`, unless that is 0.
void MarkReceivers(const Window& window, float least_mark, Block& block);

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_ROLES_H_
