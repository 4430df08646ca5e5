#include "core/denoise/model/gains.h"

namespace hdfilter::internal {

Tuning FittedTuning() {
  // A camera's lens and demosaicing leave little signal where they leave little noise, and its
  // noise is well above the typical level in some colours. So it takes more than other noise.
  return {.grey = {0.85, 0.8, 1, 0.42, 0.58, 0.4},
          .luma = {0.9, 0.71, 1, 0.365, 0.55, 0.45},
          .chroma = {0.92, 0.84, 1, 0.31, 0.16, 0},
          .other = {1, 0.84, 1, 0.35, 0.3, 0},
          .luma_boost = {{0.9, 3.5, 1.3, 2.1, 0.6, 4.5}, 4},
          .chroma_boost = {{0.7, 5, 1.4, 3.5, 0.8, 1}, 0.2},
          .other_boost = {{1, 1.7, 1, 1.4, 0.4, 1.3}, 0.1}};
}

}  // namespace hdfilter::internal
