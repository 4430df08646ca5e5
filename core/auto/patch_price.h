// What the route with cells costs, and the patches that make it cheapest.

#ifndef CORE_AUTO_PATCH_PRICE_H_
#define CORE_AUTO_PATCH_PRICE_H_

#include <optional>
#include <vector>

#include "core/auto/cells.h"

namespace hdfilter::internal {

// The most floats in the features of a patch, and in each of its other arrays.
inline constexpr int64_t kMostFeatureFloats = 1 << 20;
inline constexpr int64_t kMostPatchFloats = 1 << 19;

// Beyond this the factorisation, which grows as the square, costs more than repairs.
inline constexpr int64_t kMostLandmarks = 256;

// A patch of one size at one level.
class PatchPrice {
 public:
  PatchPrice(const Spec& spec, const Fineness& fineness, const Vec3& size);

  const Vec3& size() const { return size_; }
  // The most that the memory holds. If that is none, the patch cannot be filtered.
  int64_t most_landmarks() const { return most_landmarks_; }

  // How many landmarks it needs, roughly, if its blocks have so many cells each.
  double GuessLandmarks(double cells_per_block) const;
  // Its price for each pixel, if it needs `surprise` times as many.
  double Guess(double cells_per_block, double surprise) const;

  // Sorting its own blocks.
  double Sorting(double cells_per_block) const;
  // With so many cells near it: one more landmark, one more repair, and all but the sorting.
  double Landmark() const;
  double Repair(double cells) const;
  double Total(double cells, double landmarks, double repairs) const;

 private:
  Vec3 size_;
  int64_t most_landmarks_ = 0;
  double near_blocks_;
  // The terms of GuessLandmarks.
  double least_landmarks_;
  double landmarks_per_cell_;
  double landmarks_limit_;
  // Operations on vectors: for each of its blocks, and each of their cells.
  double per_block_;
  double per_sorted_cell_;
  // For each kLanes colours, and each near cell of those.
  double per_group_;
  double per_near_cell_;
  // For the patch, each landmark, and each pair of those.
  double fixed_;
  double per_landmark_;
  double per_pair_;
};

// The size of the parts that suit this route.
Vec3 CellPart(const Spec& spec);

// The patches that a part of this size can be cut into.
std::vector<PatchPrice> ListPatches(const Spec& spec, const Fineness& fineness, const Vec3& part);

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PATCH_PRICE_H_
