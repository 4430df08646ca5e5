#ifndef CORE_DENOISE_LEARN_H_
#define CORE_DENOISE_LEARN_H_

#include <string>
#include <vector>

#include "core/base/monitor.h"
#include "core/denoise/model.h"
#include "core/denoise/stripes.h"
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
// image's peak.
Lesson Learn(const Source& source, const Denoise& denoise, const Vec3& cell, uint64_t seed,
             Monitor& monitor);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_LEARN_H_
