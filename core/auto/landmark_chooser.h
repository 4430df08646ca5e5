// Decides which landmarks a tile gets, and when one more costs more than the repairs that it saves.

#ifndef CORE_AUTO_LANDMARK_CHOOSER_H_
#define CORE_AUTO_LANDMARK_CHOOSER_H_

#include <cstdint>
#include <span>
#include <vector>

#include "core/auto/cost_model.h"
#include "core/auto/landmark_set.h"
#include "core/auto/risk_model.h"
#include "core/auto/tile.h"

namespace hdfilter::internal {

// What a choice of landmarks is weighed against.
struct Terms {
  LowRankPrice price;
  // The prices of repairing one pixel, and of the whole tile by the next best route.
  double repair = 0;
  double rival = 0;
  // The risk above which a pixel is repaired.
  double threshold = 0;
};

// The most memory that a LandmarkChooser takes.
double ChooserBytes(const Spec& spec, int64_t max_landmarks);

// Holds scratch memory, so each thread needs its own.
class LandmarkChooser {
 public:
  explicit LandmarkChooser(int64_t max_landmarks);

  // Starts on a tile, with no landmarks.
  void Begin(Tile& tile);

  // Adds landmarks for the tile as a whole. Returns false if the rival would be cheaper.
  bool Choose(Tile& tile, const Terms& terms);

  // Adds landmarks for the `risky` pixels, given as offsets in the tile, if that is cheaper than
  // repairing them, and says whether it did.
  bool Serve(Tile& tile, std::span<const int64_t> risky, const Grid& grid, const Terms& terms);

  const LandmarkSet& set() const { return set_; }

 private:
  void DrawCandidates(Tile& tile);

  // Adds landmarks, up to `most` in all, for the candidates, which stand for `pixels` pixels.
  // Returns the price of the repairs that they suggest would remain, or infinity if it is hopeless.
  double Grow(const Tile& tile, const Terms& terms, double pixels, int64_t most);

  int64_t max_landmarks_;
  LandmarkSet set_;
  std::vector<int64_t> candidates_;
  // Times LowRankRisks::ByResidual, these give each candidate's risk over the threshold.
  std::vector<float> scales_;
  std::vector<float> luck_;
  std::vector<float> needs_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_LANDMARK_CHOOSER_H_
