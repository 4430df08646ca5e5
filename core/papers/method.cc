#include "core/papers/method.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/base/eigen.h"
#include "core/exact/far_pixels.h"
#include "core/exact/method.h"
#include "core/low_rank/check.h"
#include "core/low_rank/cost.h"
#include "core/low_rank/engine.h"
#include "core/papers/check_size.h"
#include "core/papers/kernels.h"
#include "core/papers/landmarks.h"
#include "core/tiles/run_tiles.h"
#include "core/tiles/tile_size.h"

namespace hdfilter::internal {
namespace {

// Keeps the grid's own error near 70 dB, below that of the landmarks.
constexpr double kGridTolerance = 0.01;

Planes ChooseLandmarks(const Job& job, GuideSample& sample) {
  const Options& options = job.options;
  if (options.method != Method::kNystrom) {
    const Split split = options.method == Method::kClustering ? Split::kDiameter : Split::kScatter;
    return BisectingKMeans(sample, options.landmarks, split, job.monitor);
  }
  Random random(options.seed, 3);
  return options.landmark_selection == LandmarkSelection::kUniform
             ? UniformLandmarks(sample, options.landmarks, random)
             : KMeans(sample, options.landmarks, random, job.monitor);
}

// The kernel between every two landmarks.
Eigen::MatrixXd KernelMatrix(const Planes& points, int64_t dims, RangeKernel kernel,
                             Monitor& monitor) {
  const int64_t count = points.count();
  Planes by_dim;
  by_dim.Resize(dims, count);
  std::vector<const float*> planes;
  for (int64_t dim = 0; dim < dims; ++dim) {
    for (int64_t k = 0; k < count; ++k) by_dim[dim][k] = points[k][dim];
    planes.push_back(by_dim[dim]);
  }
  Eigen::MatrixXd matrix(count, count);
  Eigen::VectorXf column(RoundUp(count, kLanes));
  for (int64_t k = 0; k < count; ++k) {
    monitor.Poll();
    EvaluateKernel(kernel, planes, 0, count, {{points[k], 0}, 1}, {column.data(), 0});
    matrix.col(k) = column.head(count).cast<double>();
  }
  return matrix;
}

// What all tiles share.
struct Approximation {
  explicit Approximation(const Job& job);

  Landmarks landmarks() const { return {AsRows(points), points.count()}; }

  // Whether a pixel takes the sums of its nearest landmark, and not a blend of all.
  bool hard;
  Planes points;
  // The identity if `hard`. Otherwise R, the square root of the pseudo-inverse of the landmarks'
  // kernel matrix. With b a pixel's kernels, "shiftable" and "nystrom" both come to b(x)' R R b(y),
  // and applying R to each side loses half as many digits as R R to one.
  Planes mix;
  std::vector<Range> bands;
};

Approximation::Approximation(const Job& job) : hard(job.options.method == Method::kClustering) {
  GuideSample sample = SampleGuide(job);
  points = ChooseLandmarks(job, sample);
  const int64_t count = points.count();
  mix.Resize(count, count);
  if (hard) {
    for (int64_t k = 0; k < count; ++k) {
      mix[k][k] = 1;
      bands.push_back({k, k + 1});
    }
    return;
  }
  const Spectrum spectrum =
      Decompose(KernelMatrix(points, sample.planes.count(), job.scene.spec().kernel, job.monitor));
  // Smaller eigenvalues are rounding error of the float32 kernels.
  const int64_t rank = (spectrum.values.array() > 2e-7 * spectrum.values[0]).count();
  const Eigen::MatrixXd half = spectrum.vectors.leftCols(rank) *
                               spectrum.values.head(rank).array().pow(-0.25).matrix().asDiagonal();
  for (int64_t k = 0; k < count; ++k) {
    job.monitor.Poll();
    const Eigen::VectorXd row = half * half.row(k).transpose();
    // Landmarks far apart must not be coupled by rounding, or one at an outlier spoils the rest.
    for (int64_t l = 0; l < count; ++l) {
      mix[k][l] = std::abs(row[l]) < 1e-9 ? 0 : static_cast<float>(row[l]);
    }
  }
}

// How the image is cut up and checked.
struct Schedule {
  Schedule(const Spec& spec, const Options& options)
      : steps(ChooseSteps(spec.window, kGridTolerance)),
        tile(LowRankTile(spec, steps, options.landmarks)),
        tiling(spec.region, tile),
        samples(SamplesPerTile(spec, tiling.count())) {}

  Steps steps;
  Vec3 tile;
  Tiling tiling;
  int64_t samples;
};

class PaperTiles : public TileFilter, RowMethod {
 public:
  // Each tile writes its entry of `quantization`, in the units of Block::guide.
  PaperTiles(const Job& job, const Schedule& schedule, const Approximation& approximation,
             BlurCache& blurs, std::vector<double>& quantization)
      : job_(job),
        schedule_(schedule),
        approximation_(approximation),
        blurs_(blurs),
        quantization_(quantization),
        engine_(job.monitor),
        exact_(job.scene.spec().window, job.monitor),
        check_(job.scene, exact_),
        far_(job.scene, exact_) {
    for (const AxisWindow& axis : job.scene.spec().window) own_weight_ /= axis.total();
  }

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override {
    const Box& tile = changes.layout.box;
    job_.scene.Load(Sources(job_.scene.spec().window, tile), block_);
    clock.Lap("guide");
    const Landmarks landmarks = approximation_.landmarks();
    changes_ = &changes;
    tile_quantization_ = 0;
    features_.Resize(landmarks.count, changes.layout.row_stride);
    nearest_.Resize(2, changes.layout.row_stride);
    risks_.Resize(1, changes.layout.length());
    engine_.Start(block_, tile, blurs_.Get(tile, schedule_.steps));
    engine_.Filter(
        landmarks,
        {AsRows(approximation_.mix), approximation_.hard ? approximation_.bands.data() : nullptr},
        *this);
    far_.Refilter(block_, {}, changes, risks_[0]);
    quantization_[index] = tile_quantization_;
    clock.Lap("filter");
    Random random(job_.options.seed, index);
    const SampledError error =
        check_.Measure(block_, changes, risks_[0], schedule_.samples, random);
    clock.Lap("check");
    return {.valid_pixels = CountValid(block_, tile),
            .approximated_tiles = 1,
            .landmarks = landmarks.count,
            .error = error};
  }

 private:
  Rows<const float> Features(const Vec3& start, Rows<const float> kernels) override {
    const Landmarks landmarks = approximation_.landmarks();
    const int64_t first = block_.layout.Offset(start);
    const int64_t width = changes_->layout.row_stride;
    FindNearest(block_.guide, first, width, landmarks, nearest_[0], nearest_[1]);
    for (int64_t x = 0; x < changes_->layout.box[kX].size(); ++x) {
      tile_quantization_ += block_.IsHole(first + x) ? 0 : nearest_[1][x];
    }
    if (approximation_.hard) {
      MakeOneHot(nearest_[0], width, landmarks.count, AsRows(features_));
    } else {
      Multiply({landmarks.count, landmarks.count, width, AsRows(approximation_.mix), kernels,
                AsRows(features_)});
    }
    kernels_ = kernels;
    return AsRows(features_);
  }

  void Finish(const Vec3& start, Rows<const float> features, Rows<float> sums) override {
    const int64_t out = changes_->layout.Offset(start);
    DivideWithGuard({.features = features,
                     .mixed_kernels = approximation_.hard ? kernels_ : features,
                     .count = features_.count(),
                     .sums = sums,
                     .channels = block_.channels(),
                     .own_weight = static_cast<float>(own_weight_),
                     .first_guide = block_.guide[0] + block_.layout.Offset(start),
                     .width = changes_->layout.box[kX].size()},
                    {changes_->planes[0] + out, changes_->planes.stride()}, risks_[0] + out);
  }

  const Job& job_;
  const Schedule& schedule_;
  const Approximation& approximation_;
  BlurCache& blurs_;
  std::vector<double>& quantization_;
  double own_weight_ = 1;
  LowRankEngine engine_;
  ExactFilter exact_;
  ErrorCheck check_;
  FarPixels far_;
  Block block_;
  Changes* changes_ = nullptr;
  double tile_quantization_ = 0;
  Rows<const float> kernels_;
  Planes features_;
  Planes nearest_;
  Planes risks_;
};

}  // namespace

Cost PaperCost(const Spec& spec, const Options& options) {
  const Schedule schedule(spec, options);
  const double count = options.landmarks;
  const auto sampled = static_cast<double>(SamplePixels(options.landmarks));
  const auto dims = static_cast<double>(spec.guide_planes);
  const double tile_work = LowRankWork(spec, schedule.tile, schedule.steps, options.landmarks) +
                           static_cast<double>(Volume(schedule.tile)) *
                               (3 * LoadWork(spec) + count * (3 * dims + count)) +
                           static_cast<double>(schedule.samples) * ExactPixelWork(spec);
  const auto tiles = static_cast<double>(schedule.tiling.count());
  const double landmark_work =
      sampled * (8 * LoadWork(spec) + 60 * dims * (count + 16)) +
      (options.method == Method::kClustering ? 0 : 50 * std::pow(count, 3));
  return {.work = tiles * tile_work + landmark_work,
          .bytes_per_thread = LowRankBytes(spec, schedule.tile, schedule.steps, options.landmarks) +
                              FarPixelBytes(spec, schedule.tile),
          .shared_bytes = 8 * sampled * (dims + 4) + count * (40 * count + 24 * dims) + 8 * tiles +
                          BlurCache::kMostBorderBytes +
                          KeptBlurBytes(spec, schedule.tile, schedule.steps)};
}

void RunPaper(const Job& job, Report& report) {
  const Spec& spec = job.scene.spec();
  const Schedule schedule(spec, job.options);
  const Approximation approximation(job);
  job.clock.Lap("landmarks");
  BlurCache blurs(spec.window);
  std::vector<double> quantization(schedule.tiling.count());
  const int64_t planes = job.scene.input().planes();
  const Tally tally = RunTiles(
      schedule.tiling, planes,
      [&] {
        return std::make_unique<PaperTiles>(job, schedule, approximation, blurs, quantization);
      },
      job.sink, job.monitor, job.clock);
  Summarize(tally, job.scene, report);
  report.error.quantization = std::accumulate(quantization.begin(), quantization.end(), 0.0) /
                              std::pow(GuideScale(spec.kernel), 2);
}

}  // namespace hdfilter::internal
