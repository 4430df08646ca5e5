// Stein's unbiased estimate of a filter's mean squared error against the clean image:
//
//   mean of (result - input)^2 + variance * (2 * d result / d input - 1)
//
// The derivative comes from nudging the input. The error is often a twentieth of the variance, so
// that must be known to 1%, and it is measured again here in all the cells of the trials.

#ifndef CORE_ASSESS_RISK_H_
#define CORE_ASSESS_RISK_H_

#include <map>
#include <utility>
#include <vector>

#include "core/assess/trial.h"
#include "core/base/monitor.h"
#include "core/denoise/estimate/cells.h"

namespace hdfilter::internal {

class Risk {
 public:
  struct Request {
    // The cells' shape.
    Vec3 cell{};
    // In which the noise is about 1.
    double unit = 1;
    // For each channel: whether it counts, and the range beyond which noise may have been clipped.
    struct Channel {
      bool counts = false;
      double low = 0;
      double high = 0;
    };
    std::vector<Channel> channels{};
    // Whether the filter takes all signal out of the finest detail, as Denoise does in a cube. The
    // noise is then measured in what it removed, and otherwise in the input's calm cells.
    bool measures_removed = false;
  };

  Risk(Request request, Monitor& monitor);

  // `plain` and `nudged` are the trial's results.
  void Add(const Trial& trial, const Tensor& plain, const Tensor& nudged);

  struct Estimate {
    // Both in squares of the unit.
    double squared_error = 0;
    double standard_error = 0;
    // Of the samples that count, those that clipping did not rule out.
    double share = 0;
  };
  // `covered` is the share of the image that the trials took.
  Estimate Total(double covered) const;

 private:
  // Sums over the cells of one channel whose modelled variance is within an octave.
  struct Bin {
    double removed = 0;
    // Of variance * (2 * derivative - 1), by the model.
    double correction = 0;
    // Over the cells in which the noise is measured: their finest detail, and what the model says.
    double measured = 0;
    double modelled = 0;
    double cells = 0;
  };
  enum Row { kInput, kRemoved, kNudge, kResponse, kRows };

  void AddCell(const Trial& trial, const Box& cell, int64_t channel, const double* plain,
               const double* nudged);

  Request request_;
  Monitor& monitor_;
  Cells cells_;
  Planes transform_;
  Planes rows_;
  Planes coefficients_;
  std::map<std::pair<int64_t, int>, Bin> bins_;
  double samples_ = 0;
  double clipped_ = 0;
  // Of each trial: its samples, and the squares of its filter's response to the nudges.
  std::vector<std::pair<double, double>> trials_;
};

}  // namespace hdfilter::internal

#endif  // CORE_ASSESS_RISK_H_
