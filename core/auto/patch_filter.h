// Filters a patch of pixels from the cells that reach it.
//
// A pixel whose colour the landmarks miss is repaired: it gets sums of its own, from the same
// cells.

#ifndef CORE_AUTO_PATCH_FILTER_H_
#define CORE_AUTO_PATCH_FILTER_H_

#include <vector>

#include "core/auto/landmarks.h"

namespace hdfilter::internal {

// Holds scratch memory, so each thread needs its own.
class PatchFilter {
 public:
  PatchFilter(Tile& tile, PatchLandmarks& landmarks) : tile_(tile), landmarks_(landmarks) {}

  // Writes the changes and risks of the patch. It then repairs the pixels whose risk is above
  // the worst for their residual, if there are at least `fewest`.
  void Filter(const NearCells& cells, const PatchMaps& maps, const CellRisk& risk, int64_t fewest,
              Part& part);

 private:
  // Makes the sums at the nodes for the colours of these pixels, and repairs those from `first` on.
  // The ones before are the landmarks. If `first` is -1 there are none, and no other pixel changes.
  void SumAndRepair(std::span<const int32_t> pixels, int64_t first);
  void Repair(int32_t pixel, int64_t column);
  // Turns the landmarks' sums into those of the features, and writes the sums of all pixels.
  void InterpolateLandmarks();
  // Returns the number of pixels whose risk is above the worst.
  int64_t Finish(const CellRisk& risk, Part& part);

  Tile& tile_;
  PatchLandmarks& landmarks_;
  const NearCells* cells_ = nullptr;
  const PatchMaps* maps_ = nullptr;
  Planes sums_;
  std::vector<int32_t> listed_;
  Planes points_;
  Planes at_nodes_;
  Planes inverse_;
  Planes mixed_;
  InterpolatingScratch interpolating_;
  GatheringScratch gathering_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PATCH_FILTER_H_
