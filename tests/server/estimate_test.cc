// Admission trusts Plan. This draws extreme requests, runs each for a moment, and holds its real
// memory, CPU time and time to cancel against the estimate. HDFILTER_DRAWS asks for more of them.

#include <malloc.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <ctime>
#include <iostream>
#include <new>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "hdfilter/filter.h"
#include "proto/convert.h"
#include "tbb/task_arena.h"

namespace {

std::atomic<int64_t> heap_bytes = 0;
std::atomic<int64_t> peak_heap_bytes = 0;

void* Counted(void* block) {
  const int64_t now = heap_bytes += malloc_usable_size(block);
  if (now > peak_heap_bytes) peak_heap_bytes = now;
  return block;
}

}  // namespace

// The linker sends this program's calls here, those of Eigen among them.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
void* __real_malloc(size_t size);
void* __real_calloc(size_t count, size_t size);
void __real_free(void* block);
void* __wrap_malloc(size_t size) { return Counted(__real_malloc(size)); }
void* __wrap_calloc(size_t count, size_t size) { return Counted(__real_calloc(count, size)); }
void __wrap_free(void* block) {
  heap_bytes -= malloc_usable_size(block);
  __real_free(block);
}
}
// NOLINTEND(bugprone-reserved-identifier)

void* operator new(size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return __wrap_malloc(size);
}
void* operator new(size_t size) {
  if (void* block = __wrap_malloc(size)) return block;
  throw std::bad_alloc();
}
void operator delete(void* block) noexcept { __wrap_free(block); }
void operator delete(void* block, size_t /*size*/) noexcept { __wrap_free(block); }

namespace hdfilter {
namespace {

constexpr int kDraws = 120;
constexpr double kMostSamples = 1 << 21;
constexpr size_t kMostScratchBytes = 300 << 20;
// Each request is cancelled after this much CPU time.
constexpr double kSecondsEach = 0.15;

// Times are CPU times, with room for a machine that is old and shared. They catch a stage that was
// forgotten, not one whose price is a little off.
constexpr double kWorkPerSecond = 3e10;
constexpr double kSlowdownAllowed = 20;
constexpr double kUnpricedSeconds = 0.05;
constexpr double kSecondsToCancel = 0.25;
// Clearing new memory is neither priced nor interrupted. The budget bounds it.
constexpr double kSecondsPerNewByte = 4e-9;

class Draw {
 public:
  explicit Draw(int seed) : random_(seed) {
    TensorInfo input = {.type = OneOf({DataType::kUint8, DataType::kInt16, DataType::kFloat64}),
                        .channels = OneIn(2) ? OneOf({1, 3}) : Count(3000)};
    double room = kMostSamples / input.channels;
    for (int axes = OneOf({1, 2, 2, 3}); axes > 0; --axes) {
      input.shape.push_back(OneIn(3) ? std::lround(std::pow(room, 1.0 / axes)) : Count(room));
      room = std::max(room / input.shape.back(), 1.0);
    }
    std::ranges::shuffle(input.shape, random_);
    if (OneIn(4)) input.nodata = 0;
    inputs.input.info = input;
    options.border = OneOf({Border::kReflect, Border::kReplicate, Border::kClip, Border::kWrap});
    options.calibrate_only = OneIn(8);
    if (OneIn(6)) options.region = {std::vector<int64_t>(input.shape.size()), Part(input.shape)};
    if (OneIn(5)) {
      const Denoise denoise = {
          .noise_model = OneOf({NoiseModel::kAuto, NoiseModel::kCorrelated, NoiseModel::kSpeckle}),
          .despike = OneIn(2)};
      options = {.operation = denoise, .region = options.region};
    } else {
      DrawKernelFilter();
      if (OneIn(3)) DrawGivers();
    }
  }

  // Gives the tensors noise, of which a random share is 0.
  void Fill() {
    for (TensorView* view : {&inputs.input, inputs.guide ? &*inputs.guide : nullptr,
                             inputs.weights ? &*inputs.weights : nullptr}) {
      if (view == nullptr) continue;
      Tensor& tensor = tensors_.emplace_back(Tensor::Allocate(view->info).value());
      const auto zeros = OneOf<uint32_t>({0, 1, 250});
      const auto fill = [&]<class T>(T /*type*/) {
        for (T& sample : std::span(reinterpret_cast<T*>(tensor.bytes().data()),
                                   tensor.bytes().size() / sizeof(T))) {
          const uint32_t bits = random_();
          sample = static_cast<T>((bits >> 8) % 256 < zeros ? 0 : 1 + bits % 255);
        }
      };
      if (view->info.type == DataType::kUint8) fill(uint8_t{});
      if (view->info.type == DataType::kInt16) fill(int16_t{});
      if (view->info.type == DataType::kFloat64) fill(double{});
      view->bytes = tensor.bytes();
    }
  }

  std::string Describe() const {
    return absl::StrCat(
        proto::ToProto(inputs.input.info).ShortDebugString(),
        " guide: ", inputs.guide ? proto::ToProto(inputs.guide->info).ShortDebugString() : "none",
        inputs.weights ? " with weights " : " ", proto::ToProto(options).ShortDebugString());
  }

  Inputs inputs;
  Options options;

 private:
  void DrawKernelFilter() {
    const TensorInfo& input = inputs.input.info;
    if (OneIn(4)) {
      inputs.guide = {{.shape = input.shape, .channels = Count(kMostSamples / input.pixels())}};
    }
    const std::vector<double> sigma_range = {Real(1, 1e4)};
    options.method = OneOf({Method::kAuto, Method::kAuto, Method::kAuto, Method::kExact,
                            Method::kClustering, Method::kShiftable, Method::kNystrom});
    options.landmarks = Count(256);
    options.target_psnr_db = Real(20, 90);
    if (OneIn(2)) {
      Bilateral bilateral = {.sigma_space = {Real(0.3, OneIn(2) ? 30 : 1e5)},
                             .sigma_range = sigma_range};
      if (OneIn(3)) bilateral.radius = {Count(300'000)};
      options.operation = bilateral;
      return;
    }
    options.operation = Nlm{.sigma_range = sigma_range,
                            .patch_radius = Count(30) - 1,
                            .search_radius = Count(OneIn(2) ? 10 : 3000),
                            .pca_dims = OneIn(4) ? 0 : Count(256)};
    if (OneIn(3)) options.method = Method::kMonteCarlo;
    options.monte_carlo = {.sample_ratio = Real(1e-4, 1), .whole_image = OneIn(3)};
  }

  void DrawGivers() {
    TensorInfo& input = inputs.input.info;
    options.method = OneOf({Method::kAuto, Method::kAuto, Method::kExact});
    options.fill = OneIn(2);
    if (options.fill) input.nodata = 0;
    options.upsample = std::holds_alternative<Bilateral>(options.operation) && OneIn(2);
    if (options.upsample) {
      inputs.guide = {{.shape = input.shape, .channels = OneOf({1, 3})}};
      input.shape = Part(input.shape);
    }
    if (OneIn(2)) inputs.weights = {{.shape = input.shape, .channels = 1}};
  }

  bool OneIn(int count) { return random_() % count == 0; }
  template <class T>
  T OneOf(std::initializer_list<T> values) {
    return values.begin()[random_() % values.size()];
  }
  // Every order of magnitude is as likely as any other.
  double Real(double least, double most) {
    return least * std::pow(most / least, static_cast<double>(random_()) / 0x1p32);
  }
  int Count(double most) { return static_cast<int>(Real(1, std::max(most, 1.0) + 1)); }
  std::vector<int64_t> Part(std::vector<int64_t> shape) {
    for (int64_t& extent : shape) extent = Count(extent);
    return shape;
  }

  std::mt19937 random_;
  std::vector<Tensor> tensors_;
};

struct Usage {
  int64_t bytes = 0;
  double seconds = 0;
  // The most that a cancel would have had to wait.
  double longest_silence = 0;
  double announced_work = 0;
};

Usage Measure(const Draw& draw, std::span<std::byte> output) {
  const auto clock = [] { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; };
  Usage usage;
  const double start = clock();
  const auto note = [&] {
    const double before = std::exchange(usage.seconds, clock() - start);
    usage.longest_silence = std::max(usage.longest_silence, usage.seconds - before);
  };
  const ProgressHook hook = [&](const Progress& progress) {
    note();
    usage.announced_work = progress.work;
    return usage.seconds < kSecondsEach;
  };
  const int64_t before = peak_heap_bytes = heap_bytes.load();
  const absl::Status status = FilterInto(draw.inputs, draw.options, output, hook).status();
  note();
  EXPECT_TRUE(status.ok() || absl::IsCancelled(status)) << status;
  usage.bytes = peak_heap_bytes - before;
  return usage;
}

TEST(Estimate, HoldsForExtremeRequests) {
  const char* asked = std::getenv("HDFILTER_DRAWS");
  const int draws = asked != nullptr ? std::stoi(asked) : kDraws;
  const bool timed = std::getenv("HDFILTER_SANITIZED") == nullptr;
  tbb::task_arena one_thread(1);
  double worst_memory = 0;
  double worst_silence = 0;
  for (int seed = 0, ran = 0; ran < draws; ++seed) {
    Draw draw(seed);
    const absl::StatusOr<Estimate> estimate = Plan(draw.inputs, draw.options, 1);
    if (!estimate.ok() || estimate->scratch_bytes > kMostScratchBytes) continue;
    ++ran;
    SCOPED_TRACE(absl::StrCat("seed ", seed, ": ", draw.Describe()));
    draw.Fill();
    std::vector<std::byte> output(estimate->output_bytes);
    const Usage usage = one_thread.execute([&] { return Measure(draw, output); });

    EXPECT_GT(usage.bytes, 0);
    EXPECT_LE(usage.bytes, estimate->scratch_bytes);
    worst_memory = std::max(worst_memory, 1.0 * usage.bytes / estimate->scratch_bytes);
    worst_silence = std::max(worst_silence, usage.longest_silence);
    if (!timed) continue;
    const double priced_seconds = (estimate->work + usage.announced_work) / kWorkPerSecond;
    const double clearing = kSecondsPerNewByte * usage.bytes;
    EXPECT_LE(usage.seconds, kUnpricedSeconds + clearing + kSlowdownAllowed * priced_seconds);
    EXPECT_LE(usage.longest_silence, kSecondsToCancel + clearing);
  }
  std::cout << "At most " << worst_memory << " of the estimated memory, and " << worst_silence
            << " s to cancel\n";
}

}  // namespace
}  // namespace hdfilter
