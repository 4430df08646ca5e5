#include "core/methods.h"

#include <algorithm>
#include <array>

#include "core/auto/method.h"
#include "core/denoise/bayer.h"
#include "core/denoise/denoise.h"
#include "core/exact/method.h"
#include "core/kernel_filter.h"
#include "core/monte_carlo/search_window.h"
#include "core/monte_carlo/whole_image.h"
#include "core/papers/method.h"

namespace hdfilter::internal {
namespace {

bool IsDenoise(const Options& options) {
  return std::holds_alternative<Denoise>(options.operation);
}

bool IsBayer(const Options& options) {
  return IsDenoise(options) && std::get<Denoise>(options.operation).bayer;
}

template <Method... kMethods>
bool IsOneOf(const Options& options) {
  return ((options.method == kMethods) || ...);
}

bool SearchesWholeImage(const Options& options) {
  return options.method == Method::kMonteCarlo && options.monte_carlo.whole_image;
}

// The entry of a way to compute Bilateral and Nlm.
template <KernelCost kCost, KernelRun kRun>
constexpr MethodEntry KernelMethod(bool (*serves)(const Options&)) {
  return {serves,
          [](const Inputs& inputs, const Options& options, int threads) {
            return KernelFilterCost(kCost, inputs, options, threads);
          },
          [](const Call& call) { return RunKernelFilter(kRun, call); }};
}

// The first entry that serves a request gets it.
constexpr std::array kMethods = {
    MethodEntry{IsBayer, BayerCost, RunBayer},
    MethodEntry{IsDenoise, DenoiseCost, RunDenoise},
    KernelMethod<AutoCost, RunAuto>(IsOneOf<Method::kAuto>),
    KernelMethod<ExactCost, RunExact>(IsOneOf<Method::kExact>),
    KernelMethod<PaperCost, RunPaper>(
        IsOneOf<Method::kClustering, Method::kShiftable, Method::kNystrom>),
    KernelMethod<WholeImageCost, RunWholeImage>(SearchesWholeImage),
    KernelMethod<SampledWindowCost, RunSampledWindow>(IsOneOf<Method::kMonteCarlo>)};

}  // namespace

const MethodEntry& FindMethod(const Options& options) {
  return *std::ranges::find_if(kMethods,
                               [&](const MethodEntry& entry) { return entry.serves(options); });
}

}  // namespace hdfilter::internal
