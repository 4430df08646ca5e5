// Prints, as JSON, the machine's peak rate of fused multiply-adds, on one thread and on two.

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <functional>
#include <thread>
#include <vector>

#include "core/base/subnormals.h"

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

void Run() { std::printf(R"({"peak": %g, "peak_on_two": %g})", Peak(1), Peak(2)); }

}  // namespace
}  // namespace hdfilter::internal

int main() { hdfilter::internal::Run(); }
#endif
