// A request and its model, in the form that the stages use and share.

#ifndef CORE_DENOISE_STAGES_TREATMENT_H_
#define CORE_DENOISE_STAGES_TREATMENT_H_

#include <vector>

#include "core/denoise/model/model.h"
#include "core/denoise/model/sizes.h"
#include "core/denoise/read/reader.h"
#include "core/denoise/stages/projection.h"
#include "core/denoise/stages/recipe.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

// Where the noise's level at each pixel comes from.
enum class MapKind { kEven, kFound, kGiven };

// All that decides which stages run, how far they reach and what they cost.
struct Outline {
  Sizes sizes{};
  int64_t channels = 0;
  int64_t components = 0;
  // See DenoiseModel.
  int64_t spacing = 1;
  MapKind map = MapKind::kEven;
  bool despike = false;
  bool striped = false;
  bool alters_samples = false;
  bool has_gaps = false;
  // It is unset if only the noise is asked for, and that does not depend on the brightness.
  bool filters = true;
  // Whether any component has a coarse pass, and whether any subspace leaves something out.
  bool coarse = false;
  bool has_residue = false;
  bool keep_flux = false;
  DenoiseOutput output = DenoiseOutput::kImage;
};

// The outline that costs most, of those that a valid request can come to.
Outline DearestOutline(const Inputs& inputs, const Options& options);

// All that it is made from must outlive it.
struct Treatment {
  struct Group {
    Projection projection;
    std::vector<Recipe> recipes;
    // The index of its first component among all.
    int64_t first;
  };

  // `source` is centred on the model's means, and its units are the noise to remove. `noise_map`
  // may be null. Its planes are measured from 0, in units of the model's noise.
  Treatment(const Source& source, const Source* noise_map, const DenoiseModel& model,
            const Stripes& stripes, const Options& options);

  // The noise that was found in a plane, in the source's units.
  float noise(int64_t plane) const;

  // What the canvas's scale is multiplied by, where a sample is to be called no noise. A map that
  // was found has errors of its own.
  float caution() const { return outline.map == MapKind::kFound ? 1.2F : 1; }

  const Source& source;
  const Source* noise_map;
  const DenoiseModel& model;
  const Options& options;
  Outline outline;
  Preparation preparation;
  std::vector<Group> groups;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_TREATMENT_H_
