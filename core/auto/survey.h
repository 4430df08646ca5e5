// How much the values around each part of a tile differ. An error in a weight becomes an error in
// the result in proportion to that.

#ifndef CORE_AUTO_SURVEY_H_
#define CORE_AUTO_SURVEY_H_

#include <span>
#include <vector>

#include "core/auto/target.h"
#include "core/base/tiling.h"
#include "core/guide/scene.h"
#include "core/kernels/survey.h"

namespace hdfilter::internal {

// Over all pixels that give to a box. Where it matters every one is read, since a sample misses the
// rare outliers that can cause all of the error. Squares are in units of the working peak, and
// averaged over the channels.
struct Contrast {
  std::vector<float> mean{};
  float variance = 0;
  // See ChannelSums::detail.
  float detail = 0;
  float mean_gives = 0;
};

// Holds scratch memory, so each thread needs its own.
class Survey {
 public:
  Survey(const Scene& scene, const Target& target);

  // Starts on the givers of a tile. They are read when they are first asked for.
  void Begin(const Block& givers);
  // It lasts until the next call.
  const Contrast& Around(const Box& box);

  // These turn the squares of the value planes into such figures.
  std::span<const float> channel_weights() const { return channel_weights_; }
  // Where the input is part of its own guide, neighbours that differ by much more get no weight.
  float limit() const { return limit_; }

 private:
  const Window& window_;
  std::vector<float> channel_weights_;
  float most_detail_;
  float limit_ = 0;
  bool is_harmless_ = false;
  int64_t row_step_ = 1;
  const Block* givers_ = nullptr;
  // The givers are cut into squares. Each has a mass, or -1 until it is read, and its channels'
  // sums.
  Vec3 side_{};
  std::vector<float> masses_;
  std::vector<ChannelSums> sums_;
  std::vector<int64_t> near_;
  Box box_{};
  Contrast contrast_;
};

// The memory of a Survey, over that of its block.
inline constexpr double kSurveyShare = 0.05;

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_SURVEY_H_
