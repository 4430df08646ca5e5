#ifndef CORE_BASE_BLOCK_H_
#define CORE_BASE_BLOCK_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "core/base/planes.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

// A missing pixel has this in its first guide plane. That puts it so far from every valid pixel
// that its weight is 0, and so no kernel needs a mask.
inline constexpr float kFarAway = 1e18F;

// The logarithm that stands for a weight of 0.
inline constexpr float kNoWeight = -1e30F;

// The marks in Block::lacking, for a pixel that has no value of its own to start from.
inline constexpr float kMissing = 1;
inline constexpr float kWeightless = 2;

// The guide and the values of a box of pixels, as the kernels read them. All planes share the
// layout, and hold finite numbers between its rows and for a row and Planes::kSlack past its end.
struct Block {
  Layout layout{};
  RangeKernel kernel = RangeKernel::kGaussian;
  std::vector<const float*> guide{};
  std::vector<const float*> values{};
  // If not, no pixel is kFarAway.
  bool has_holes = false;
  Planes storage{};

  // Ordinarily each pixel that is no hole both gives to its neighbours and receives a result. In a
  // weighted block these planes tell which do what.
  //
  // What each pixel gives, over the most that any does, and the base-2 logarithm of that.
  const float* gives = nullptr;
  const float* log_gives = nullptr;
  // kFarAway where a pixel receives nothing. Each other has a giver in its window.
  const float* receives = nullptr;
  Planes weighing{};
  // Over all pixels: the share that gives, and the mean of `gives` and of its square.
  struct Giving {
    float share = 1;
    float mean = 1;
    float mean_square = 1;
  } giving{};
  // Set in the pass that fills. It marks the pixels that lack a value, for which `values` has 0.
  const float* lacking = nullptr;
  // If set, the givers are these pixels of a smaller input, and this block's own give nothing.
  std::unique_ptr<Block> coarse{};

  int64_t dims() const { return std::ssize(guide); }
  int64_t channels() const { return std::ssize(values); }
  bool self_guided() const { return guide == values; }
  bool IsHole(int64_t offset) const { return guide[0][offset] == kFarAway; }

  bool weighted() const { return receives != nullptr; }
  const Block& givers() const { return coarse ? *coarse : *this; }
  // A plane that is kFarAway where a pixel receives nothing, in any block.
  const float* receivers() const { return weighted() ? receives : guide[0]; }
  bool Receives(int64_t offset) const { return receivers()[offset] != kFarAway; }
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_BLOCK_H_
