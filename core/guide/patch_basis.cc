#include "core/guide/patch_basis.h"

#include <Eigen/Core>

#include "core/base/eigen.h"
#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using RowsMap = Eigen::Map<const Eigen::MatrixXf, 0, Eigen::OuterStride<>>;

// Above this many samples a patch, the covariance is too slow to decompose, and is applied to a
// few more vectors than are wanted, again and again.
constexpr int64_t kLargestDirect = 256;
constexpr int kSpareVectors = 8;
constexpr int kIterations = 5;

constexpr int64_t kSpotPixels = 64;
// Sums are split into a fixed number of parts, so that rounding does not depend on the threads.
constexpr int kParts = 8;

// A pass over the patches reads this many pixels. The direct way makes only one, so it reads all of
// an image that is not much larger.
constexpr int64_t kSampledPixels = 1 << 14;
constexpr int64_t kMostDirectPixels = 1 << 16;

// Small boxes that cover the image, of which `count` are used.
struct Spots {
  Spots(const Vec3& shape, bool direct)
      : size(SizeFor(shape)),
        all({Range{0, shape[kZ]}, Range{0, shape[kY]}, Range{0, shape[kX]}}, size) {
    const bool whole = Volume(shape) <= (direct ? kMostDirectPixels : kSampledPixels);
    count = whole ? all.count() : std::min(all.count(), kSampledPixels / kSpotPixels);
  }

  static Vec3 SizeFor(const Vec3& shape) {
    const int64_t width = std::min(shape[kX], shape[kY] == 1 ? kSpotPixels : kLanes);
    return {1, std::min(shape[kY], kSpotPixels / width), width};
  }

  // Spread evenly over the image.
  std::vector<Box> Choose(uint64_t seed) const {
    Random random(seed, 0);
    std::vector<Box> chosen;
    chosen.reserve(count);
    for (int64_t i = 0; i < count; ++i) {
      const int64_t first = all.count() * i / count;
      chosen.push_back(all[first + random.Below(all.count() * (i + 1) / count - first)]);
    }
    return chosen;
  }

  Vec3 size;
  Tiling all;
  int64_t count = 0;
};

// Sums over patches x of x and of x x' Q, where Q is the identity if it has no planes.
class Moments {
 public:
  Moments(int64_t samples, int64_t vectors, Monitor& monitor)
      : products(vectors, samples), sum(VectorXd::Zero(samples)) {
    InSlices(samples, vectors, monitor,
             [&](int64_t first, int64_t size) { products.middleCols(first, size).setZero(); });
  }

  void Add(const Scene& scene, std::span<const Box> spots, const Planes& q, Monitor& monitor) {
    const FlushSubnormals flush;
    Block block;
    Planes patches;
    int64_t pixels = 0;
    for (const Box& spot : spots) pixels += Volume(Size(spot));
    patches.Resize(std::min(pixels, kBatch + kSpotPixels), sum.size());
    int64_t held = 0;
    for (const Box& spot : spots) {
      monitor.Poll();
      scene.Load(spot, block);
      ForEachRow(spot, [&](const Vec3& row) {
        const int64_t first = block.layout.Offset(row);
        for (int64_t pixel = first; pixel < first + spot[kX].size(); ++pixel) {
          if (block.IsHole(pixel)) continue;
          float* patch = patches[held++];
          for (int64_t i = 0; i < sum.size(); ++i) patch[i] = block.guide[i][pixel];
        }
      });
      if (held >= kBatch || &spot == &spots.back()) {
        AddBatch(patches, std::exchange(held, 0), q, monitor);
      }
    }
  }

  MatrixXd products;  // Transposed.
  VectorXd sum;
  double count = 0;

  // Patches that are summed in float32 before going into the doubles.
  static constexpr int64_t kBatch = 128;

 private:
  void AddBatch(const Planes& patches, int64_t held, const Planes& q, Monitor& monitor) {
    const int64_t samples = sum.size();
    const int64_t columns = RoundUp(products.rows(), kLanes);
    const Planes* right = &patches;
    if (q.count() > 0) {
      projected_.Resize(held, columns);
      InSlices(held, samples * columns, monitor, [&](int64_t first, int64_t size) {
        Multiply({.rows = size,
                  .depth = samples,
                  .columns = columns,
                  .left = {patches[first], patches.stride()},
                  .right = AsRows(q),
                  .out = {projected_[first], projected_.stride()}});
      });
      right = &projected_;
    }
    InSlices(samples, held * columns, monitor, [&](int64_t first, int64_t size) {
      // The covariance itself is symmetric, and only its lower triangle is read.
      const int64_t step = q.count() > 0 ? size : 2 * kLanes;
      for (int64_t row = first; row < first + size; row += step) {
        const int64_t rows = std::min(step, first + size - row);
        const int64_t skipped = q.count() > 0 ? 0 : row - row % kLanes;
        const int64_t kept = products.rows() - skipped;
        batch_.Resize(rows, columns);
        Multiply({.rows = rows,
                  .depth = held,
                  .columns = columns - skipped,
                  .left = {patches[0] + row, 1},
                  .right = {(*right)[0] + skipped, right->stride()},
                  .out = AsRows(batch_),
                  .left_step = patches.stride()});
        products.block(skipped, row, kept, rows) +=
            RowsMap(batch_[0], kept, rows, batch_.stride()).cast<double>();
      }
      sum.segment(first, size) +=
          RowsMap(patches[0] + first, size, held, patches.stride()).rowwise().sum().cast<double>();
    });
    count += static_cast<double>(held);
  }

  Planes projected_;
  Planes batch_;
};

// The patches' covariance times `vectors`, or its own lower triangle if `vectors` is empty.
MatrixXd ApplyCovariance(const Scene& scene, std::span<const Box> spots, const MatrixXd& vectors,
                         Monitor& monitor) {
  const int64_t samples = scene.patch_samples();
  const bool direct = vectors.size() == 0;
  Planes q;
  q.Resize(vectors.rows(), vectors.cols());
  for (int64_t i = 0; i < vectors.rows(); ++i) {
    if (i % 1024 == 0) monitor.Poll();
    for (int64_t j = 0; j < vectors.cols(); ++j) q[i][j] = static_cast<float>(vectors(i, j));
  }
  std::vector<Moments> parts;
  parts.reserve(kParts);
  for (int part = 0; part < kParts; ++part) {
    parts.emplace_back(samples, direct ? samples : vectors.cols(), monitor);
  }
  ParallelFor(kParts, [&](int64_t part, int /*worker*/) {
    const size_t first = spots.size() * part / kParts;
    parts[part].Add(scene, spots.subspan(first, spots.size() * (part + 1) / kParts - first), q,
                    monitor);
  });
  Moments& all = parts[0];
  for (int part = 1; part < kParts; ++part) {
    InSlices(samples, all.products.rows(), monitor, [&](int64_t first, int64_t size) {
      all.products.middleCols(first, size) += parts[part].products.middleCols(first, size);
    });
    all.sum += parts[part].sum;
    all.count += parts[part].count;
  }
  const double count = std::max(all.count, 1.0);
  const VectorXd mean = all.sum / count;
  const VectorXd projected_mean = direct ? mean : VectorXd(vectors.transpose() * mean);
  MatrixXd result(samples, all.products.rows());
  InSlices(samples, 4 * result.cols(), monitor, [&](int64_t first, int64_t size) {
    result.middleRows(first, size) = all.products.middleCols(first, size).transpose() / count -
                                     mean.segment(first, size) * projected_mean.transpose();
  });
  if (direct) result.transposeInPlace();
  return result;
}

int64_t IteratedVectors(int64_t samples, int dims) {
  return std::min<int64_t>(samples, dims + kSpareVectors);
}

// Subspace iteration: random vectors turn towards the leading components each time that the
// covariance is applied, and the covariance within their span then sorts them.
MatrixXd IterateComponents(const Scene& scene, std::span<const Box> spots, uint64_t seed,
                           Monitor& monitor) {
  const int64_t samples = scene.patch_samples();
  const int64_t count = IteratedVectors(samples, scene.spec().pca_dims);
  Random random(seed, 1);
  MatrixXd image(samples, count);
  for (auto column : image.colwise()) {
    monitor.Poll();
    for (double& value : column) value = random.Uniform() - 0.5;
  }
  MatrixXd vectors;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    vectors = Orthonormalize(std::move(image), monitor);
    image = ApplyCovariance(scene, spots, vectors, monitor);
  }
  MatrixXd within = MatrixXd::Zero(count, count);
  InSlices(samples, count * count, monitor, [&](int64_t first, int64_t size) {
    within += vectors.middleRows(first, size).transpose() * image.middleRows(first, size);
  });
  const MatrixXd rotation = Decompose(within).vectors;
  InSlices(samples, count * count, monitor, [&](int64_t first, int64_t size) {
    image.middleRows(first, size) = vectors.middleRows(first, size) * rotation;
  });
  return image;
}

}  // namespace

std::vector<float> FindPatchBasis(const Scene& scene, uint64_t seed, Monitor& monitor) {
  const int64_t samples = scene.patch_samples();
  const int dims = scene.spec().pca_dims;
  const bool direct = samples <= kLargestDirect;
  const std::vector<Box> spots = Spots(scene.spec().shape, direct).Choose(seed);
  const MatrixXd components = direct ? Decompose(ApplyCovariance(scene, spots, {}, monitor)).vectors
                                     : IterateComponents(scene, spots, seed, monitor);
  std::vector<float> basis(samples * dims);
  Eigen::MatrixXf::Map(basis.data(), samples, dims) = components.leftCols(dims).cast<float>();
  return basis;
}

PatchBasisCost CostOfPatchBasis(const Spec& spec, int threads) {
  if (spec.pca_dims == 0) return {};
  const bool direct = spec.patch_samples <= kLargestDirect;
  const Spots spots(spec.shape, direct);
  const auto samples = static_cast<double>(spec.patch_samples);
  const double vectors = direct ? samples : IteratedVectors(spec.patch_samples, spec.pca_dims);
  const double columns = RoundUp(static_cast<int64_t>(vectors), kLanes);

  // A spot is loaded with its patches, and as much again around them to fill holes from.
  double block = spec.stored_planes + 1.0;
  for (const int axis : {kZ, kY, kX}) {
    block *= spots.size[axis] + 4.0 * spec.patch[axis] + (axis == kX ? kLanes : axis == kY);
  }
  // The work of moving one number without wide vectors, or of loading it.
  constexpr double kMove = 20;
  const double per_sample = kMove + (direct ? 2 : 4) * columns + kMove * columns / Moments::kBatch;
  const double per_spot = kMove * (block + 4 * samples) + Volume(spots.size) * samples * per_sample;
  // Each part's sums are cleared and added up, in memory that is new.
  const double pass = spots.count * per_spot + 8 * kMove * kParts * samples * vectors;
  const double passes = direct ? pass : kIterations * (pass + OrthonormalizeWork(samples, vectors));

  const double patches = (Moments::kBatch + kSpotPixels) * (samples + columns + 4 * kLanes);
  // A block lists where each sample of a patch lies, in lists that may be half empty.
  const double per_thread = sizeof(float) * (block + patches + samples * columns) + 64 * samples;
  return {.work = passes + DecomposeWork(vectors),
          .bytes = samples * columns * (kParts + 5) * sizeof(double) + spots.count * sizeof(Box) +
                   std::min(threads, kParts) * per_thread};
}

}  // namespace hdfilter::internal
