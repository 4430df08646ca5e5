// A box of the input with its surroundings, copied so that it can be nudged and filtered again.

#ifndef CORE_ASSESS_TRIAL_H_
#define CORE_ASSESS_TRIAL_H_

#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "core/base/geometry.h"
#include "hdfilter/filter.h"

namespace hdfilter::internal {

// Boxes that cover a region, or are spread over it if that would be too much.
struct BoxSample {
  std::vector<Box> boxes{};
  // Of the region's pixels.
  double share = 1;
};

BoxSample SampleBoxes(const Box& region, int64_t channels, int64_t most_pixels);

// What a trial on `box` copies of the image, for the filter that `options` give.
Box Surroundings(const Inputs& inputs, const Options& options, const Box& box);

// The tensors of such a trial, without their samples.
Inputs TrialInputs(const Inputs& inputs, const Box& surroundings);

// What tells the noise at each sample: the options of a Denoise, with its calibration.
struct NoiseSource {
  Options options{};
  Parameters found{};
};

class Trial {
 public:
  // Each sample is nudged up or down by this many deviations of its noise. It is small beside the
  // steps of a filter's response, and large beside the errors of its approximations.
  static constexpr double kNudge = 0.2;

  // `options` are those of the filter that will be tried. `hook` must outlive the trial.
  static absl::StatusOr<Trial> Make(const Inputs& inputs, const Options& options, const Box& box,
                                    const NoiseSource& noise, const ProgressHook& hook);

  // The result for the box, as float64.
  absl::StatusOr<Tensor> Filter(Options options, bool nudged) const;

  // The box's own shape and channels.
  const Vec3& shape() const { return shape_; }
  int64_t channels() const { return inputs_.input.info.channels; }

  // Of a sample of the box. A missing one is NaN.
  struct Sample {
    double value;
    double nudge;
    double noise;
  };
  Sample At(const Vec3& pixel, int64_t channel) const;

 private:
  Trial() = default;

  const ProgressHook* hook_ = nullptr;
  Vec3 shape_{};
  // Of the copy, and where the box begins in it.
  Vec3 size_{};
  Vec3 corner_{};
  Inputs inputs_;
  std::vector<double> values_;
  std::vector<double> nudged_;
  std::vector<std::vector<std::byte>> companions_;
  Tensor noise_;
};

}  // namespace hdfilter::internal

#endif  // CORE_ASSESS_TRIAL_H_
