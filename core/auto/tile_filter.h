// The choices of "auto" for one tile. Each part takes the cheapest route whose risks are within its
// tolerance. The tile is then checked, and the parts that are to blame for a failure are done again
// with more care.

#ifndef CORE_AUTO_TILE_FILTER_H_
#define CORE_AUTO_TILE_FILTER_H_

#include <memory>
#include <vector>

#include "core/auto/plan.h"
#include "core/exact/far_pixels.h"
#include "core/low_rank/check.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

struct TileRecord {
  Tally tally{};
  // The sum of its risks.
  double predicted = 0;
};

// What the threads of one request share.
struct AutoRun {
  AutoRun(const Job& job, const AutoPlan& plan);

  Tally Total() const;

  const Job& job;
  const AutoPlan& plan;
  Target target;
  Tiling tiling;
  // Whether rows are final as soon as their tiles are. An input with outliers can hide an error
  // from a tile's few samples, so its rows wait for the audit.
  bool streams;
  // Each tile writes its own.
  std::vector<TileRecord> records;
};

class AutoTileFilter : public TileFilter {
 public:
  explicit AutoTileFilter(AutoRun& run);

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override;

  // Filters a tile as before, and checks it at so many more pixels. If that finds it over its
  // tolerance and the run does not stream, it refines the tile and returns true.
  bool Recheck(int64_t index, int64_t samples, Changes& changes);

 private:
  // A part, and what its last result came to.
  struct Piece {
    Box box{};
    Part part{};
    std::string_view route{};
    Outcome outcome{};
    int64_t repaired = 0;
    double tolerance = 1;
  };

  // Loads a tile and settles each of its parts.
  void Start(int64_t index, Changes& changes, StageClock& clock);
  // Checks the tile and settles the blamed parts again, until it passes.
  SampledError Refine(int64_t least_samples, Changes& changes);
  Tally Record(int64_t index, const SampledError& error, Changes& changes);

  // Filters piece `i` until its risks are within its tolerance.
  void Settle(size_t i, Changes& changes);
  // Runs the cheapest route that does not give up.
  void RunCheapest(Piece& piece);

  // Over the inexact pieces: their pixels, their risks, and those over their tolerances.
  struct RiskSums {
    double pixels = 0;
    double plain = 0;
    double relative = 0;
  };
  RiskSums SumRisks() const;

  // What the samples of a check have shown.
  struct Finding {
    SampledError error{};
    // Each piece's squared error in its tolerance, and the mean of that over all inexact pixels.
    std::vector<double> by_piece{};
    double mean = 0;
  };
  // Adds so many samples to `finding`.
  void Look(const Changes& changes, int64_t samples, Finding& finding);
  // Settles again, with more caution, the pieces that are to blame for a failure.
  void Blame(const Finding& finding, Changes& changes);
  int64_t CountSamples() const;

  AutoRun& run_;
  Tile tile_;
  ErrorCheck check_;
  FarPixels far_;
  std::vector<std::unique_ptr<Route>> routes_;
  std::vector<Piece> pieces_;
  // One for each piece.
  std::vector<Stratum> strata_;
  Planes risks_;
  Changes part_changes_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_TILE_FILTER_H_
