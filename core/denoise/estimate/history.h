// Signs of what was done to a picture after its noise arose. The cells are of 8 x 8 pixels.

#ifndef CORE_DENOISE_ESTIMATE_HISTORY_H_
#define CORE_DENOISE_ESTIMATE_HISTORY_H_

#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

// Whether the picture has next to nothing at its highest frequencies, as after an enlargement.
// `rounding` is the variance that storing its samples has added, in the cells' units.
bool IsOversampled(const Cells& cells, double rounding);

// Whether JPEG has emptied the high frequencies of its blocks, wherever their grid lies.
bool IsBlockCompressed(const Cells& cells);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_HISTORY_H_
