// What tiles add up to for the report.

#ifndef CORE_TILES_TALLY_H_
#define CORE_TILES_TALLY_H_

#include <cstdint>
#include <map>
#include <string_view>

#include "core/guide/scene.h"
#include "hdfilter/report.h"

namespace hdfilter::internal {

// An unbiased estimate of the squared error, summed over pixels and averaged over channels.
// Errors are in units of the working peak.
struct SampledError {
  double squared = 0;
  // The variance of `squared`.
  double variance = 0;
  int64_t samples = 0;
  double largest = 0;

  SampledError& operator+=(const SampledError& other);
};

// The estimate from two independent samples of the same pixels.
SampledError Pool(const SampledError& a, const SampledError& b);

struct Tally {
  int64_t valid_pixels = 0;
  // Those of them that were summed tap by tap.
  int64_t direct_pixels = 0;
  int64_t approximated_tiles = 0;
  // Summed over those tiles.
  int64_t landmarks = 0;
  SampledError error{};
  // See Report.
  int64_t filled_pixels = 0;
  int64_t unfilled_pixels = 0;
  // The valid pixels that each route of "auto" took. The names are literals.
  std::map<std::string_view, int64_t> routes{};

  Tally& operator+=(const Tally& other);
};

// Fills in the report's valid_samples, landmarks, direct_share and error, but for its quantization.
void Summarize(const Tally& tally, const Scene& scene, Report& report);

// The same for a method that has no scene, and no error.
void Summarize(const Tally& tally, int64_t channels, double peak, Report& report);

// Adds the report of the pass that filled the holes to that of the valid pixels.
void AddFilling(const Report& filling, Report& report);

}  // namespace hdfilter::internal

#endif  // CORE_TILES_TALLY_H_
