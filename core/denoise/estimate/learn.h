#ifndef CORE_DENOISE_ESTIMATE_LEARN_H_
#define CORE_DENOISE_ESTIMATE_LEARN_H_

#include <string>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/model/model.h"
#include "core/denoise/model/stripes.h"
#include "core/io/source.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

struct Lesson {
  DenoiseModel model{};
  Stripes stripes{};
  // Where the noise does not fit the model.
  std::vector<std::string> warnings{};
};

// Learns each channel's noise and the signal's subspace from cells of `source`, whose unit is the
// image's peak, or takes them from the options' calibration. `noise_map` may be null. It has the
// same unit, and one plane or the source's.
absl::StatusOr<Lesson> Learn(const Source& source, const Source* noise_map, const Options& options,
                             Monitor& monitor);

struct LearningCost {
  double work = 0;
  // These are freed before the tiles begin.
  double bytes = 0;
  // What the tiles go on to use: the model, and the stripes.
  double kept_bytes = 0;
};

LearningCost PriceLearning(const TensorInfo& input, const Denoise& denoise, int threads);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_LEARN_H_
