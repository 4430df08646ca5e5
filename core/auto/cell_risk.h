// What the route with cells expects of its errors in one part. docs/auto.md explains the model.

#ifndef CORE_AUTO_CELL_RISK_H_
#define CORE_AUTO_CELL_RISK_H_

#include "core/auto/cells.h"
#include "core/auto/landmarks.h"

namespace hdfilter::internal {

// Interpolation leaves a ripple. That shows in the slope of a surface, unless a guide prints its
// own texture there.
bool Ripples(const Spec& spec);

class CellRisks {
 public:
  CellRisks(Tile& tile, const Box& part, const Movement& movement, double caution);

  // A guess, from the movement.
  double tolerance() const { return tolerance_; }

  // Whether a level leaves enough of that to the landmarks.
  bool Allows(const Fineness& fineness) const;

  // With a threshold and a mean residual.
  LandmarkGoal Goal() const;

  CellRisk Model(const Fineness& fineness) const { return ModelFor(fineness.error); }

 private:
  CellRisk ModelFor(double error) const;
  // Of a pixel with the part's usual spread and change.
  double Risk(const CellRisk& model, double density, double residual) const;

  Tile& tile_;
  const Contrast& contrast_;
  Movement movement_;
  double tolerance_;
  double caution_;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_CELL_RISK_H_
