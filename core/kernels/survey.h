// How much the values of a box of givers vary.

#ifndef CORE_KERNELS_SURVEY_H_
#define CORE_KERNELS_SURVEY_H_

#include <span>

#include "core/base/block.h"

namespace hdfilter::internal {

// Sums over the pixels, each times what it gives.
struct ChannelSums {
  // Of the distance from `origin`, and of its square.
  float origin = 0;
  float sum = 0;
  float squares = 0;
  // Of the square of the distance from the mean of two pixels on either side. That is large for
  // noise, fine patterns and outliers, and 0 on a slope.
  float detail = 0;
};

// Reads every `row_step`-th row, and returns the sum of what those pixels give. No squared detail
// counts for more than `most_detail`.
float SurveyBox(const Block& block, const Box& box, int64_t row_step, float most_detail,
                std::span<ChannelSums> channels);

}  // namespace hdfilter::internal

#endif  // CORE_KERNELS_SURVEY_H_
