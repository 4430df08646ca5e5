// Prints, as JSON, the machine's peak rate of fused multiply-adds and that of the hottest loops.

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <functional>
#include <thread>
#include <vector>

#include "core/base/random.h"
#include "core/base/subnormals.h"
#include "core/kernels/exact.h"
#include "core/kernels/low_rank.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/loops.cc"
#include <hwy/foreach_target.h>

#include "core/kernels/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace hdfilter::internal::HWY_NAMESPACE {

// Returns how many it did.
double MultiplyAdds(float* sink) {
  constexpr int kChains = 12;
  constexpr int kRounds = 200'000;
  Vec sums[kChains];
  HDFILTER_EACH (i, kChains) sums[i] = Splat(*sink + i);
  for (int round = 0; round < kRounds; ++round) {
    HDFILTER_EACH (i, kChains) sums[i] = hn::MulAdd(sums[i], Splat(-0.99999F), Splat(0.3F));
  }
  HDFILTER_EACH (i, kChains) *sink = Sum(sums[i]) + *sink / 2;
  *sink /= 1000;
  return 1.0 * kChains * kRounds * kWidth;
}

}  // namespace hdfilter::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace hdfilter::internal {
namespace {

HWY_EXPORT(MultiplyAdds);

// The median, per second, of what `work` returns.
double Rate(const std::function<double()>& work) {
  const FlushSubnormals flush;
  std::vector<double> rates(21);
  for (double& rate : rates) {
    const auto start = std::chrono::steady_clock::now();
    rate = work();
    rate /= std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  std::ranges::sort(rates);
  return rates[rates.size() / 2];
}

double Peak(int threads) {
  return Rate([&] {
    // Long enough for new threads to find cores of their own.
    constexpr int kRepeats = 150;
    std::vector<double> done(threads);
    std::vector<std::jthread> workers;
    workers.reserve(threads);
    for (double& count : done) {
      workers.emplace_back([&count] {
        float sink = 0;
        for (int i = 0; i < kRepeats; ++i) count += HWY_DYNAMIC_DISPATCH(MultiplyAdds)(&sink);
      });
    }
    workers.clear();
    return done[0] * threads;
  });
}

void Run() {
  // A colour tile with sigma_space 5.
  constexpr int64_t kRadius = 15;
  constexpr int64_t kTaps = 2 * kRadius + 1;
  constexpr int64_t kTile = 128;
  constexpr int64_t kStride = 160;
  constexpr int kRepeats = 400;
  Block block;
  block.storage.Resize(3, kStride * (kTaps + 2));
  Random random(0, 0);
  for (int c = 0; c < 3; ++c) {
    std::generate_n(block.storage[c], block.storage.stride(), [&] { return random.Uniform(); });
    block.guide.push_back(block.storage[c]);
  }
  block.values = block.guide;
  std::vector<NeighbourRow> rows(kTaps);
  for (int64_t y = 0; y < kTaps; ++y) rows[y].offset = y * kStride;
  const std::vector<float> taps(kTaps, -1);
  Planes out;
  out.Resize(12, 8 * kStride);
  const int64_t centre = kRadius * kStride + kRadius;
  const std::array<int64_t, 2> centres = {centre, centre + kStride};

  // Per landmark, pixel and sum: one for each of two nodes.
  const double gather = Rate([&] {
    const std::vector<float> upper(8, 0.5F);
    const Cell cell = {
        {out[8], out.stride()}, kLandmarkGroup, block.values, 0, kStride, kStride, upper};
    for (int i = 0; i < 20 * kRepeats; ++i) GatherCell(cell, false, AsRows(out));
    return 2.0 * 20 * kRepeats * kLandmarkGroup * 8 * kStride * 4;
  });
  // Per tap: 3 for the distance and 3 for the sums.
  std::vector<RoughTap> listed(kTaps * kTaps);
  for (int64_t i = 0; i < kTaps * kTaps; ++i) {
    listed[i] = {static_cast<int32_t>(i / kTaps * kStride + i % kTaps - centre), -1};
  }
  const double rough = Rate([&] {
    for (int i = 0; i < 2 * kRepeats; ++i) FilterRoughly(block, centre, kTile, listed, AsRows(out));
    return 6.0 * kRepeats * 2 * kTile * kTaps * kTaps;
  });
  // Per pair of pixels: 3 for the distance, 4 for the exponential and 3 for each one's sums.
  const double exact = Rate([&] {
    Planes scratch;
    for (int i = 0; i < 20 * kRepeats; ++i) {
      AddMutualSums(block, centres, kTile, rows[2], taps, AsRows(out), {out[8], out.stride()},
                    scratch);
    }
    return 13.0 * 20 * kRepeats * 2 * kTile * kTaps;
  });
  std::printf(R"({"peak": %g, "peak_on_two": %g, "GatherCell": %g, "FilterRoughly": %g, )"
              R"("AddMutualSums": %g})",
              Peak(1), Peak(2), gather, rough, exact);
}

}  // namespace
}  // namespace hdfilter::internal

int main() { hdfilter::internal::Run(); }
#endif
