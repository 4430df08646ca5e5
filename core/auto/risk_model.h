// Guesses each pixel's squared error from what a route knows anyway. docs/auto.md derives the
// model.
//
// Risks decide only where work and samples are spent. The check measures what is left.

#ifndef CORE_AUTO_RISK_MODEL_H_
#define CORE_AUTO_RISK_MODEL_H_

#include "core/auto/grids.h"
#include "core/auto/tile.h"
#include "core/kernels/risk.h"

namespace hdfilter::internal {

// With r a pixel's residual, n the mean residual of its neighbours, d its density, o its own weight
// and g the GridError, each of these multiplies the term in its comment.
struct RiskConstants {
  // `./dev tune risk` fits these.
  float own_residual = 0.029F;    // r^2
  float both_residuals = 0.018F;  // r n / d
  float grid = 0.033F;            // g^2 / d
  float dither = 5.6e-4F;         // o / d^2, if the kernel is dithered
  float change = 3.3F;            // The pixel's squared change, as a part of its contrast.
  float rough = 1.4e-4F;          // The contrast, for rough weights.

  // These guard against the one pixel in a million whose small density the landmarks happen to
  // inflate. A fit sees too few of those, so they are set by the worst sample of `./dev bench
  // accuracy`.
  float own_guard = 2.5e-4F;  // r^2 / d^2
  float both_guard = 8e-3F;   // r n / d^2
  float grid_guard = 0.04F;   // g^2 o / d^2
};

// The risks of the low-rank route in one tile. It refers to the tile's contrast.
class LowRankRisks {
 public:
  explicit LowRankRisks(const Tile& tile, const RiskConstants& constants = {});

  // Before a pixel's own contrast and density are known, its risk is about
  // TypicalContrast() x ByResidual()(r).
  double TypicalContrast() const;
  ResidualRisk ByResidual(float mean_residual, float mean_kernel) const;

  // The risk that a grid causes by itself, where a pixel resembles all its neighbours.
  double GridRisk(const Grid& grid) const;

  RiskModel Model(double mean_residual, const Grid& grid) const;

 private:
  const Contrast& contrast_;
  RiskConstants constants_;
  // The weight that a pixel gives itself, and how much more than that one giver's is typically.
  float own_weight_ = 1;
  float unevenness_;
  float mean_gives_;
};

// The risk of the pixel at `offset` in the tile, which was just repaired with rough weights.
float RoughRisk(const Tile& tile, int64_t offset, const RiskConstants& constants = {});

// Writes the risks of a tile that was filtered with rough weights.
void SetRoughRisks(Tile& tile, const RiskConstants& constants = {});

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_RISK_MODEL_H_
