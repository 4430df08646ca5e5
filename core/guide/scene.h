// The tensors of a request, ready to be read block by block. No float copy of the whole image or
// its guide is ever made.

#ifndef CORE_GUIDE_SCENE_H_
#define CORE_GUIDE_SCENE_H_

#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "core/base/block.h"
#include "core/base/monitor.h"
#include "core/guide/confidence.h"
#include "core/guide/scales.h"
#include "core/io/source.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// The centres around which a block is loaded. An empty frame has those of the whole image, and
// blocks can be compared only if they share their frame.
struct Frame {
  Centres input{};
  Centres guide{};
  Centres extra_guide{};
};

// Thread-safe. Everything that it is given must outlive it.
class Scene {
 public:
  // Scans the tensors and learns what belongs to the whole image, or takes that from the options.
  static absl::StatusOr<Scene> Open(const Inputs& inputs, const Options& options, const Spec& spec,
                                    Monitor& monitor, StageClock& clock);

  // Whether some pixels are left to a second pass, which fills them.
  bool needs_filling(const Options& options) const {
    return input_.planes() > 0 && (fills_weightless_ || (options.fill && input_.scan().has_holes));
  }
  // Whether that pass can take the valid pixels too, and be the only one.
  bool can_fill_all(const Options& options) const;
  // The scene of that pass, whose spec is SpecForHoles. Its blocks have `lacking`.
  Scene ForFilling(const Spec& spec, const Options& options, bool all) const;

  const Spec& spec() const { return spec_; }
  Monitor& monitor() const { return monitor_; }
  const Source& input() const { return input_; }
  const Source& guide() const { return guide_ ? *guide_ : input_; }
  // Whether pixels that differ in the input are sure to differ as much in the guide.
  bool guide_holds_input() const { return !guide_ && spec_.pca_dims == 0 && !spec_.weighted; }
  const std::optional<Source>& extra_guide() const { return extra_guide_; }
  const Calibration& calibration() const { return calibration_; }
  double peak() const { return calibration_.peak; }
  // The unit of errors until they are reported: see WorkingPeak.
  double working_peak() const { return working_peak_; }

  // The samples in a patch, before any projection.
  int64_t patch_samples() const { return guide().planes() * spec_.patch_pixels(); }

  // Whether the values span so much that no one frame resolves every pixel.
  bool has_far_pixels() const;
  // A frame that resolves most of `box`, and all of it if it is one pixel.
  Frame FrameOf(const Box& box) const;
  // Whether float32 keeps what tells this pixel from those like it.
  bool Resolves(const Frame& frame, const Vec3& pixel) const;

  // `box` is a part of the image, grown by the same distance on both sides or not past the border.
  void Load(const Box& box, Block& block, const Frame& frame = {}) const;

 private:
  Scene(const Spec& spec, Monitor& monitor, Source input);

  // Loads the guide, and unless `guide_only` the values and `lacking`.
  void LoadPlanes(const Box& box, const Frame& frame, bool guide_only, Block& block) const;

  // Loads the pixels of an upsampled input that give to `box`.
  void LoadCoarse(const Box& box, const Frame& frame, Block& block) const;

  // Marks the pixels whose weight is 0 in `marks`. `scratch` is another plane.
  void MarkWeightless(const Layout& layout, float* scratch, float* marks) const;

  // Sets block.guide to the patches around its pixels, projected into `out` if there is a basis.
  // `planes` are the guide's own, at the block's first pixel.
  void AddPatches(const float* planes, float* out, Block& block) const;

  // Gives the pixels that are missing or clipped a guide of kFarAway in `out`.
  void HideHoles(const float* holes, float* out, Block& block) const;

  const Spec& spec_;
  Monitor& monitor_;
  Source input_;
  std::optional<Source> guide_;
  std::optional<Source> extra_guide_;
  // If the input is upsampled, input_ is enlarged and this is not.
  std::optional<Source> coarse_input_;
  std::optional<Confidence> confidence_;
  // Whether pixels of weight 0 count as holes, to be filled whatever the options say.
  bool fills_weightless_ = false;
  // In the pass that fills, the least mark of the pixels that it fills.
  std::optional<float> least_filled_;
  Calibration calibration_;
  double working_peak_ = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_GUIDE_SCENE_H_
